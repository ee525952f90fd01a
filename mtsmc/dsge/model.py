"""A DSGE model, written as a Python function of named variables."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.config import require_float64
from mtsmc.data import Dataset, read
from mtsmc.dsge import perturbation
from mtsmc.dsge.disturbances import Disturbances, Quantity
from mtsmc.dsge.equations import Conditions, Equations, Values
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.status import SolutionError, Status
from mtsmc.dsge.steady_state import find_root
from mtsmc.filters import (
    LinearModel,
    QuadraticModel,
    guided_filter,
    kalman_filter,
    quadratic_bootstrap_filter,
)
from mtsmc.priors.joint import Theta, as_prior
from mtsmc.problem import Exact, Filtered, Problem, filter_size
from mtsmc.staging import compiled, is_tracing

_FILTERS = {"guided": guided_filter, "bootstrap": quadratic_bootstrap_filter}
# A residual may be this large at a steady state, relative to the terms of its equation.
_STEADY_STATE_TOLERANCE = 1e-6


class Model:
    """Equilibrium conditions `E f(past, now, future, shocks, parameters) = 0`.

    Args:
        equations: a function of those five arguments that returns one residual for each
            variable. Each argument holds its values by name: `now.k`, `p.alpha`.
        variables: the names of the endogenous variables.
        shocks: their names, for unit variances, or a dict from names to standard deviations.
            Here and below, a quantity is a number, a parameter's name or a function of `p`.
        parameters: a value for each parameter. Those in the prior are estimated.
        steady_state: a function from `p` to a dict of every variable's value. It may also set
            parameters that follow from the others.
        guess: without `steady_state`, where Newton's method starts: a dict, or a function of `p`
            that returns one. Variables left out start at zero.
        observed: the variables in the data: their names, or a dict from names to the standard
            deviations of their measurement errors.
        correlations: a dict from pairs of shocks, or of observed variables, to correlations.
        prior: the prior of the estimated parameters.
    """

    def __init__(
        self,
        equations: Conditions,
        *,
        variables: Sequence[str],
        shocks: Sequence[str] | Mapping[str, Quantity],
        parameters: Mapping[str, Any],
        steady_state: Callable[[Values], Mapping[str, Any]] | None = None,
        guess: Mapping[str, Any] | Callable[[Values], Mapping[str, Any]] | None = None,
        observed: Sequence[str] | Mapping[str, Quantity] = (),
        correlations: Mapping[tuple[str, str], Quantity] | None = None,
        prior: Any = None,
    ) -> None:
        require_float64()
        _check_names(variables, shocks, observed)
        self._shocks = Disturbances(shocks, 1.0, correlations or {})
        self._errors = Disturbances(observed, 0.0, correlations or {})
        for pair in correlations or {}:
            if pair not in self._shocks.correlations and pair not in self._errors.correlations:
                raise ValueError(f"{pair} is neither two shocks nor two observed variables.")
        self.variables, self.shocks = tuple(variables), self._shocks.names
        self.observed, self.prior = self._errors.names, prior
        self.parameters = {name: np.asarray(value, float) for name, value in parameters.items()}
        self._steady_state, self._guess = steady_state, guess or {}
        everything = jax.eval_shape(lambda: self._starting_point({})[0])
        self._equations = Equations(equations, self.variables, self.shocks, everything)
        self.states = tuple(self.variables[i] for i in self._equations.timing.states)

    def solve(
        self, order: int = 1, pruning: bool = False, *, theta: Mapping[str, Any] | None = None
    ) -> Solution:
        """The perturbation solution, with `theta` in place of some of the parameters.

        A model with no unique stable solution raises `SolutionError`. Under `jit` and `vmap`,
        where nothing can be raised, see the solution's `status`.
        """
        require_float64()
        _check_order(order)
        values = {name: jnp.asarray(value, float) for name, value in (theta or {}).items()}
        solution, residuals, _ = self._solver(order, bool(pruning))(values)
        if not is_tracing() and (status := Status(int(solution.status))) != Status.SOLVED:
            worst = np.argmax(np.where(np.isfinite(residuals), np.abs(residuals), np.inf))
            detail = f"Equation {worst + 1} is off by {residuals[worst]:.3g}."
            raise SolutionError(status, detail if status == Status.NO_STEADY_STATE else "")
        return solution

    def problem(
        self,
        data: Any,
        order: int = 2,
        *,
        pruning: bool = False,
        filter: str = "guided",
        num_particles: int | None = None,
    ) -> Problem:
        """The prior and the likelihoods of `data`: an array, a DataFrame or a file's path.

        At order 2 the target is a particle filter's estimate, "guided" or "bootstrap", and the
        approximation is the Kalman likelihood of the first-order solution. At order 1 the latter
        is the target. Without `num_particles`, the sampler chooses the guided filter's size.
        """
        _check_order(order)
        size, adjustable = filter_size(filter, num_particles, guided=8, bootstrap=2000)
        self._check_estimable(order)
        dataset = self._dataset(data)

        def linear(theta: Theta) -> Array:
            return kalman_filter(self._linear_model(theta), dataset.values)

        def quadratic(theta: Theta, key: Array, size: int) -> Array:
            model = self._quadratic_model(theta, bool(pruning))
            return _FILTERS[filter](key, model, dataset.values, size)

        kalman = Exact(linear, dataset.dates)
        if order == 1:
            return Problem(self.prior, kalman, None)
        return Problem(self.prior, Filtered(quadratic, size, adjustable, dataset.dates), kalman)

    def _dataset(self, data: Any) -> Dataset:
        return read(data, self.observed)

    def _linear_model(self, theta: Theta) -> LinearModel:
        solution, _, parameters = self._solver(1, False)(theta)
        noise = self._errors.covariance(Values("parameter", parameters))
        return solution.linear_model(self.observed, noise)

    def _quadratic_model(self, theta: Theta, pruning: bool) -> QuadraticModel:
        solution, _, parameters = self._solver(2, pruning)(theta)
        errors = self._errors
        describe = errors.covariance if errors.correlations else errors.standard_deviations
        return solution.quadratic_model(self.observed, describe(Values("parameter", parameters)))

    def _check_estimable(self, order: int) -> None:
        if not self.observed:
            raise ValueError("The model has no observed variables, so it has no likelihood.")
        if self.prior is not None:
            self._check_known(jax.eval_shape(as_prior(self.prior).sample, jax.random.key(0)))
        exact = [name for name, sd in self._errors.sds.items() if sd == 0]
        if order == 2 and exact:
            raise ValueError(
                f"A particle filter needs measurement error, and {', '.join(exact)} has none. "
                "Give each observed variable a standard deviation, or use order=1."
            )
        if len(exact) > len(self.shocks):
            raise ValueError(
                f"The model is stochastically singular: {len(exact)} series are observed without "
                f"error, but it has only {len(self.shocks)} shocks. Add measurement errors."
            )

    def _check_known(self, theta: Mapping[str, Any]) -> None:
        if unknown := [name for name in theta if name not in self.parameters]:
            raise ValueError(
                f"The model has no parameter {unknown[0]!r}. It has: {', '.join(self.parameters)}."
            )

    def _starting_point(self, theta: Theta) -> tuple[Theta, Array]:
        """All parameters, and the steady state or the guess at it."""
        self._check_known(theta)
        parameters = {name: jnp.asarray(v) for name, v in {**self.parameters, **theta}.items()}
        source = self._steady_state or self._guess
        given = dict(source(Values("parameter", parameters)) if callable(source) else source)
        if missing := [v for v in self.variables if self._steady_state and v not in given]:
            raise ValueError(f"`steady_state` gives no value for {', '.join(missing)}.")
        levels = jnp.array([given.pop(name, 0.0) for name in self.variables], float)
        if given and not self._steady_state:
            raise ValueError(f"`guess` names {', '.join(given)}, which is not a variable.")
        return parameters | {name: jnp.asarray(v, float) for name, v in given.items()}, levels

    @functools.cached_property
    def _solver(self) -> Callable[[int, bool], Callable[[Theta], tuple[Solution, Array, Theta]]]:
        return functools.cache(lambda *options: compiled(functools.partial(self._solve, *options)))

    def _solve(self, order: int, pruning: bool, theta: Theta) -> tuple[Solution, Array, Theta]:
        """The solution, the residuals at its steady state, and all parameters."""
        parameters, levels = self._starting_point(theta)
        equations = functools.partial(self._equations, parameters=parameters)
        if self._steady_state is None:
            levels = find_root(lambda values: equations(self._equations.at_rest(values)), levels)
        point, timing = self._equations.at_rest(levels), self._equations.timing
        jacobian, residuals = jax.jacfwd(lambda v: (equations(v),) * 2, has_aux=True)(point)
        linear = perturbation.first_order(jacobian, timing)
        factor = self._shocks.factor(Values("parameter", parameters))
        hessians, shift = None, jnp.zeros_like(levels)
        if order == 2:
            hessians, shift = perturbation.second_order(equations, point, linear, factor, timing)

        terms = jnp.sum(jnp.nan_to_num(jnp.abs(jacobian), posinf=0) * (1 + jnp.abs(point)), axis=1)
        at_rest = jnp.all(jnp.abs(residuals) <= _STEADY_STATE_TOLERANCE * terms + 1e-14)
        status = jnp.where(jnp.isfinite(factor).all(), linear.status, Status.INVALID_SHOCKS)
        status = jnp.where(at_rest, status, Status.NO_STEADY_STATE)
        rule = jnp.where(status == Status.SOLVED, linear.rule, jnp.nan)
        names = (self.variables, self.states, self.shocks)
        solution = Solution(*names, pruning, levels, shift, rule, hessians, factor, status)
        return solution, residuals, parameters


def _check_order(order: int) -> None:
    if order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, not {order!r}.")


def _check_names(variables: Any, shocks: Any, observed: Any) -> None:
    for kind, names in (("variables", variables), ("shocks", shocks), ("observed", observed)):
        if isinstance(names, str):
            raise TypeError(f"{kind} must be a list of names, such as {names.split()}.")
        if repeated := {name for name in names if list(names).count(name) > 1}:
            raise ValueError(f"{kind} names {', '.join(sorted(repeated))} more than once.")
    if unknown := [name for name in observed if name not in variables]:
        raise ValueError(f"{unknown[0]!r} is observed, but is not a variable of the model.")
