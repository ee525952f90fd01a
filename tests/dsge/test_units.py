"""Answers that must not depend on the units of a model's variables or equations."""

import functools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from mtsmc.dsge import Estimation, Model, SolutionError, Status, analysis
from mtsmc.dsge.perturbation import Timing, first_order
from mtsmc.dsge.state_space import Solved, StateSpace
from mtsmc.filters import LinearModel, diffuse_filter, guided_filter, kalman_filter
from mtsmc.filters.kalman import stationary_covariance
from mtsmc.runtime.staging import compiled_quickly

ALPHA, BETA, RHO, SD, NOISE = 0.35, 0.96, 0.8, 0.05, 0.01
K = (ALPHA * BETA) ** (1 / (1 - ALPHA))
LEVELS = {"k": K, "c": K**ALPHA - K, "z": 0.0, "waste": 0.0, "price": 1.0}
DATA = K + np.random.default_rng(0).normal(0, 0.01, (6, 1))


def growth(past, now, future, e, rounding=0.1 + 0.2 - 0.3):
    """With log utility and full depreciation, k = alpha beta exp(z − waste) k(-1)^alpha.

    The slope of `waste` on `k` is zero but for rounding, as is that of price dispersion.
    """
    return [
        1 / now.c
        - BETA * ALPHA * jnp.exp(future.z - future.waste) * now.k ** (ALPHA - 1) / future.c,
        now.c + now.k - jnp.exp(now.z - now.waste) * past.k**ALPHA,
        now.z - RHO * past.z - e.e,
        now.waste - 0.5 * past.waste - rounding * (past.k - K) - now.z**2,
        now.price - jnp.exp(future.z),
    ]


def rescaled(equations, levels, searched=False, **arguments):
    """The model whose variables and equations are multiplied by two vectors of parameters."""

    def conditions(past, now, future, e, p):
        dated = (
            _Divided(values, dict(zip(levels, p.of_variables, strict=True)))
            for values in (past, now, future)
        )
        return [x * size for x, size in zip(equations(*dated, e), p.of_equations, strict=True)]

    def at_rest(p):
        pairs = zip(levels.items(), p.of_variables, strict=True)
        return {name: (level + p.error) * unit for (name, level), unit in pairs}

    ones = np.ones(len(levels))
    parameters = {"of_variables": ones, "of_equations": ones, "error": 0.0}
    start = {"guess" if searched else "steady_state": at_rest}
    return Model(conditions, variables=list(levels), parameters=parameters, **start, **arguments)


class _Divided:
    def __init__(self, values, units):
        self.values, self.units = values, units

    def __getattr__(self, name):
        return self.values[name] / self.units[name]


def random_units(size, count=12):
    rng = np.random.default_rng(0)
    for _ in range(count):
        variables, equations = 10 ** rng.uniform(-12, 12, (2, size))
        yield {"of_variables": variables, "of_equations": equations}


@functools.cache
def growth_model():
    observed = {"k": lambda p: NOISE * p.of_variables[0]}
    return rescaled(growth, LEVELS, shocks={"e": SD}, observed=observed)


def test_both_orders_in_any_units():
    # With z' = rho z + e, the log of k is alpha log k(-1) + z' − waste(-1)/2 − z'².
    on_z = np.array([0, RHO, 0, 1.0])
    slopes = np.array([ALPHA / K, 0, -0.5, 0]) + on_z
    curvature = np.outer(slopes, slopes) - np.diag([ALPHA / K**2, 0, 0, 0])
    curvature -= 2 * np.outer(on_z, on_z)
    for theta in random_units(5):
        solution, units = growth_model().solve(2, theta=theta), theta["of_variables"]
        of_z = np.append(units[[0, 2, 3]], 1.0)
        assert_allclose(solution.rule[0] * of_z / units[0], K * slopes, rtol=1e-9)
        hessian = solution.hessians[0] * np.outer(of_z, of_z) / units[0]
        assert_allclose(hessian, K * curvature, rtol=1e-8)
        assert solution.shift[4] / units[4] == pytest.approx(SD**2 / 2, rel=1e-9)


def test_a_wrong_steady_state_is_refused_in_any_units():
    for theta in random_units(5):
        with pytest.raises(SolutionError) as caught:
            growth_model().solve(2, theta=theta | {"error": 1e-3})
        assert caught.value.status == Status.NO_STEADY_STATE


def test_the_search_in_any_units():
    model = rescaled(functools.partial(growth, rounding=0.0), LEVELS, searched=True, shocks=["e"])
    for theta in random_units(5):
        solution = model.solve(theta=theta | {"error": 0.2})
        found = solution.levels / theta["of_variables"]
        assert_allclose(found, list(LEVELS.values()), atol=1e-10)


def test_the_likelihoods_in_any_units():
    """Each observation's density gains the log of its unit."""

    @compiled_quickly
    def likelihoods(theta):
        unit, space = (
            theta["of_variables"][0],
            StateSpace(growth_model(), Solved.of(growth_model(), theta, 2), DATA),
        )
        kalman = kalman_filter(space.first_order().linear, unit * DATA)
        guided = guided_filter(jax.random.key(0), space.second_order()[0], unit * DATA, 500)
        return jnp.array([kalman, guided]) + len(DATA) * jnp.log(unit)

    # To first order, k is an AR(2) with the roots alpha and rho.
    weights = (RHO ** np.arange(1, 300) - ALPHA ** np.arange(1, 300)) / (RHO - ALPHA)
    moments = [(K * SD) ** 2 * weights[lag:] @ weights[: 299 - lag] for lag in range(len(DATA))]
    covariance = linalg.toeplitz(moments) + NOISE**2 * np.eye(len(DATA))
    exact = stats.multivariate_normal.logpdf(DATA[:, 0] - K, cov=covariance)
    usual = likelihoods({"of_variables": np.ones(5), "of_equations": np.ones(5)})
    for theta in random_units(5):
        kalman, guided = likelihoods(theta)
        assert kalman == pytest.approx(exact, abs=1e-8)
        assert guided == pytest.approx(float(usual[1]), abs=0.02)


def trends(past, now, future, e):
    """Two random walks, and a gap that only one series has."""
    return [
        now.a - past.a - e.a,
        now.b - past.b - e.b,
        now.gap - 0.7 * past.gap - e.gap,
        now.y - now.a - now.gap,
        now.x - now.a - future.b,
    ]


def test_the_diffuse_likelihood_and_its_checks_in_any_units():
    levels = dict.fromkeys(["a", "b", "gap", "y", "x"], 0.0)
    options = Estimation(order=1, diffuse_filter=True)
    model = rescaled(
        trends, levels, shocks=["a", "b", "gap"], observed=["y", "x"], estimation=options
    )
    data, changes = np.random.default_rng(0).normal(size=(8, 2)), np.diff(np.eye(8), axis=0)
    covariance = np.kron([[1, 1], [1, 2]], np.eye(7))
    covariance[:7, :7] += changes @ linalg.toeplitz(0.7 ** np.arange(8)) @ changes.T / 0.51
    exact = stats.multivariate_normal.logpdf((changes @ data).T.ravel(), cov=covariance)

    @compiled_quickly
    def likelihoods(theta):
        form = StateSpace(model, Solved.of(model, theta), data).first_order()
        start, values = (
            (form.linear.initial_covariance, form.diffuse),
            data * theta["of_variables"][3:],
        )
        return diffuse_filter(form.linear, values, start=start)

    for theta in random_units(5):
        theta["of_variables"] **= 0.5  # The two trends' units may still be 1e12 apart.
        a, b, _, y, x = np.log(theta["of_variables"])
        # The start is flat in the trends' own units.
        constant = a + b - 8 * (y + x) - np.log(2 * np.pi)
        assert likelihoods(theta) == pytest.approx(exact + constant, abs=1e-6)

    model.parameters["of_variables"] = units = np.array([1e7, 1e-3, 1e-7, 1e7, 1e-9])
    assert not model.problem(data * units[3:]).target.sample.warnings  # It is not singular.
    point = SimpleNamespace(particles={"error": [0.0]}, weights=[1.0])
    shares = analysis.variance_decomposition(model, point, [1, np.inf], num_draws=1)["gap"]
    assert_allclose(shares["y"][0], [0.5, np.nan])
    assert_allclose(shares["gap"][0], [1, 1])


def test_matrices_by_hand_with_a_large_loading_on_the_gap():
    transition, impact = np.diag([1.0, 0.7]), np.diag([1.0, 1e-12])
    model = LinearModel.observing_state(transition, impact, np.array([[1, 1e12]]), np.zeros((1, 1)))
    exact = stats.norm.logpdf(1.5, 0, np.sqrt(1 + 2 / 1.7)) - np.log(2 * np.pi) / 2
    likelihood = compiled_quickly(diffuse_filter)(model, np.array([[3.0], [4.5]]))
    assert likelihood == pytest.approx(exact, abs=1e-9)


def test_a_lag_in_small_units_has_its_variance():
    covariance = stationary_covariance(np.array([[0, 0], [1e-12, 0]]), np.array([[1.0], [0]]))
    assert_allclose(covariance, np.diag([1, 1e-24]))


def test_the_solver_recovers_where_its_arbitrary_guess_makes_the_system_singular():
    """The guess is that `u[t+1] = 0.1 sin(1) x[t]`. Here `x` responds to `u[t+1]` in turn."""

    @compiled_quickly
    def solve(pull):
        # u = u(+1)/2 + x(-1)/100 and x = x(-1)/10 + pull u(+1), in the columns (u', u, x, x(-1)).
        jacobian = jnp.array([[-0.5, 1, 0, -0.01], [-pull, 0, 1, -0.1]])
        return first_order(jacobian, Timing(states=(1,), leads=(0,)), jnp.ones(()))

    for pull in (1 + np.array([0, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3])) / (0.1 * np.sin(1)):
        slope = np.roots([pull, 0.05 - 1 - 0.01 * pull, 0.01]).min()
        solution = solve(pull)
        assert solution.status == Status.SOLVED
        assert solution.rule[0, 0] == pytest.approx(slope, rel=1e-8)
