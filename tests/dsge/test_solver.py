"""Models written in Python, whose solutions are known in closed form."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mtsmc import dsge, examples
from mtsmc.dsge import Model, SolutionError, Status
from mtsmc.runtime.staging import compiled

DATA = np.random.default_rng(0).normal(0.2, 0.01, (12, 1))


@functools.cache
def growth():
    """Log utility and full depreciation, so that k = alpha beta exp(z) k(-1)^alpha."""

    def equations(past, now, future, e, p):
        return {
            "Euler": 1 / now.c
            - p.beta * p.alpha * jnp.exp(future.z) * now.k ** (p.alpha - 1) / future.c,
            "budget": now.c + now.k - jnp.exp(now.z) * past.k**p.alpha,
            "technology": now.z - p.rho * past.z - e.e,
        }

    return Model(
        equations,
        variables=["k", "c", "z"],
        shocks={"e": "sigma"},
        parameters={"alpha": 0.35, "beta": 0.96, "rho": 0.8, "sigma": 0.05},
        guess={"k": 2.0, "c": 3.0},
        observed={"k": 0.01},
    )


@functools.cache
def roots():
    """x has the backward root `back`, and y is the sum of its future discounted by `forth`."""
    return Model(
        lambda past, now, future, e, p: [
            now.x - p.back * past.x - e.e,
            now.y - p.forth * future.y - now.x,
        ],
        variables=["x", "y"],
        shocks=["e"],
        parameters={"back": 0.5, "forth": 0.5},
        steady_state=lambda p: {"x": 0.0, "y": 0.0},
        observed={"y": 0.1},
    )


@pytest.mark.parametrize("alpha", [0.1, 0.35, 0.8])
def test_a_searched_steady_state_and_both_orders_match_the_exact_rule(alpha):
    level = (alpha * 0.96) ** (1 / (1 - alpha))
    solution = growth().solve(2, theta={"alpha": alpha})
    # The log of the exact rule is linear in z and e, and alpha log k in k.
    slopes = np.array([alpha / level, 0.8, 1.0])
    curvature = np.outer(slopes, slopes) - np.diag([alpha / level**2, 0, 0])
    assert solution.steady_state["k"] == pytest.approx(level, rel=1e-11)
    np.testing.assert_allclose(solution.rule[0], level * slopes, rtol=1e-9)
    np.testing.assert_allclose(solution.hessians[0], level * curvature, rtol=1e-9)
    np.testing.assert_allclose(solution.shift, 0, atol=1e-12)


def test_the_risk_term_with_correlated_shocks():
    model = Model(
        lambda past, now, future, e, p: [now.x - e.a - e.b, now.price - jnp.exp(future.x)],
        variables=["x", "price"],
        shocks={"a": 0.3, "b": lambda p: 0.4},
        correlations={("a", "b"): "rho"},
        parameters={"rho": 0.5},
        steady_state=lambda p: {"x": 0.0, "price": 1.0},
    )
    assert model.solve(2).shift[1] == pytest.approx((0.09 + 0.16 + 0.12) / 2)
    with pytest.raises(SolutionError, match="no valid covariance"):
        model.solve(2, theta={"rho": 1.5})


@pytest.mark.parametrize(
    ("back", "forth", "status", "message"),
    [
        (1.01, 0.5, Status.NO_STABLE_SOLUTION, "No stable solution"),
        (-3.0, 0.1, Status.NO_STABLE_SOLUTION, "No stable solution"),
        (0.5, 1.01, Status.INDETERMINATE, "Indeterminacy"),
        (0.5, -4.0, Status.INDETERMINATE, "Indeterminacy"),
        # The count of explosive roots is right, but the wrong variable has it.
        (1.5, 1.5, Status.NO_STABLE_SOLUTION, "No stable solution"),
    ],
)
def test_failures_are_told_apart(back, forth, status, message):
    theta = {"back": back, "forth": forth}
    with pytest.raises(SolutionError, match=message) as caught:
        roots().solve(theta=theta)
    assert caught.value.status == status


def test_failures_are_zero_likelihoods_that_spare_the_rest_of_a_batch():
    theta = {"back": np.array([0.5, 1.01, 0.5, 1.0, np.nan]), "forth": np.full(5, 0.5)}
    theta["forth"][2] = 1.01
    problem = roots().problem(DATA)

    def evaluate(theta):
        estimate = problem.target(theta, jax.random.key(0))
        return roots().solve(theta=theta).status, problem.approx(theta), estimate

    status, exact, estimate = compiled(jax.vmap(evaluate))(theta)
    assert status[:4].tolist() == [0, Status.NO_STABLE_SOLUTION, Status.INDETERMINATE, 0]
    assert np.isfinite(exact[0]) and estimate[0] == pytest.approx(float(exact[0]), abs=1e-6)
    assert exact[1:].tolist() == estimate[1:].tolist() == [-np.inf] * 4


def test_a_unit_root_has_a_solution_but_no_stationary_start(read):
    model = read("var x y; varexo e; model; x = x(-1) + e; y = y(+1)/2 + x; end; varobs y;"
                 "shocks; var e = 1; end;")  # fmt: skip
    np.testing.assert_allclose(model.solve().simulate({"e": [1.0, 0.0]})["y"], [2, 2])
    with pytest.raises(ValueError, match=r"unit root.*lik_init=2"):
        model.problem(DATA, order=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[name='odd'] x^2 + 1 = e; y = x;", r"No steady state.*Equation 1 \(odd, model.mod:1\)"),
        ("x + y = e; 2*x + 2*y = 2*e;", "do not pin down"),
    ],
)
def test_ill_posed_models_are_explained(read, text, message):
    with pytest.raises(SolutionError, match=message):
        read(f"var x y; varexo e; model; {text} end;").solve()


@pytest.mark.slow
def test_the_gradient_passes_through_the_search_and_the_solution():
    likelihood = growth().problem(DATA, order=1, check=False).target
    theta = {name: float(value) for name, value in growth().parameters.items()}
    gradient = compiled(jax.grad(likelihood))(theta)
    for name, value in theta.items():
        above, below = (likelihood(theta | {name: value + step}) for step in (1e-6, -1e-6))
        assert gradient[name] == pytest.approx(float(above - below) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("name", ["searched", "new_keynesian", "multicountry"])
@pytest.mark.filterwarnings("ignore::mtsmc.dsge.ModFileNotice")
def test_batches_lower_for_cuda_without_host_callbacks(name):
    model = growth() if name == "searched" else dsge.read_mod(examples.path(name), defines={"N": 4})
    problem = model.problem(np.zeros((200, len(model.observed))), order=2, check=False)
    batch = jax.vmap(lambda theta, key: problem.approx(theta) + problem.target(theta, key))
    theta = {name: np.full(3, value) for name, value in model.parameters.items()}
    keys = jax.random.split(jax.random.key(0), 3)
    exported = jax.export.export(jax.jit(batch), platforms=["cuda"])(theta, keys)
    assert exported.out_avals[0].shape == (3,)
    assert not re.search(r"custom_call @\w*callback", exported.mlir_module())


def one_equation(residual, **changes):
    arguments = {"variables": ["x"], "shocks": ["e"], "parameters": {"a": 0.5}} | changes
    return Model(lambda past, now, future, e, p: residual(now, p), **arguments)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: one_equation(lambda now, p: [now.x, now.x]), "1 variables but 2 equations"),
        (lambda: one_equation(lambda now, p: [now.x == p.a]), "left - right"),
        (lambda: one_equation(lambda now, p: [now.x - p.b]), "no parameter 'b'"),
        (lambda: one_equation(lambda now, p: [p.a]), "No equation uses these variables: x"),
        (lambda: one_equation(lambda now, p: [now.x], observed=["y"]), "'y' is observed"),
        (lambda: one_equation(lambda now, p: [now.x], variables="x"), "list of names"),
        (lambda: one_equation(lambda now, p: [now.x], steady_state=lambda p: {}), "no value for x"),
        (lambda: one_equation(lambda now, p: [now.x]).problem(DATA), "no observed variables"),
        (lambda: roots().solve(3), "order must be 1 or 2"),
        (lambda: roots().solve(theta={"bakc": 1}), "no parameter 'bakc'"),
        (lambda: roots().solve().simulate({"u": [1]}), "No shock 'u'"),
        (lambda: roots().problem(DATA, filter="best"), "'guided' or 'bootstrap'"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((ValueError, TypeError, NameError), match=message):
        mistake()
