"""From parameter values to a solution: steady state, derivatives, perturbation, verdict."""

import copy
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.dsge import perturbation
from mtsmc.dsge.disturbances import Disturbances
from mtsmc.dsge.equations import Conditions, Equations, Values
from mtsmc.dsge.roots import Eigenvalues
from mtsmc.dsge.size import Size
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.status import SolutionError, Status
from mtsmc.dsge.steady_state import find_root, pseudo_inverse
from mtsmc.priors.joint import Theta
from mtsmc.runtime.staging import compiled, compiler_options

Formulas = Callable[[Values], Mapping[str, Any]]

# A residual may be this large at a steady state, relative to the terms of its equation.
_STEADY_STATE_TOLERANCE = 1e-6


class Linearisation(NamedTuple):
    residuals: Array
    jacobian: Array
    holds: Array  # whether each equation does, at the steady state


class Method(NamedTuple):
    """How to solve a model. Each has its own compiled program."""

    order: int
    pruning: bool = False
    unit_roots: bool = False  # take the slower steps that cope with any unit roots
    drift: bool = False  # variables with a unit root need not be at rest


class Solver:
    """Calling it with a `Method` gives the compiled function that solves the model.

    Its calibration is a constant of those programs, so another calibration needs another solver.
    """

    def __init__(
        self,
        conditions: Conditions,
        variables: tuple[str, ...],
        auxiliary: tuple[str, ...],
        shocks: Disturbances,
        parameters: Mapping[str, Any],
        steady_state: Formulas | None,
        guess: Mapping[str, Any] | Formulas | None,
    ) -> None:
        self._variables, self._auxiliary, self._names = variables, auxiliary, variables + auxiliary
        self._shocks, self._parameters = shocks, _copied(parameters)
        self._formulas = steady_state
        self._guess = _copied(guess) if isinstance(guess, Mapping) else guess
        self._is_numerical = steady_state is None or guess is not None
        everything = jax.eval_shape(lambda: self._starting_point({})[0])
        self.equations = Equations(conditions, self._names, shocks.names, everything)
        self.states = tuple(self._names[i] for i in self.equations.timing.states)
        self.size = Size(*map(len, (self._names, *self.equations.timing, shocks.names)))
        self._programs: dict[Method, Any] = {}

    def __call__(self, method: Method) -> Callable[[Theta], tuple[Solution, Linearisation, Theta]]:
        if method not in self._programs:
            self.size.require_solution(method.order)
            self._programs[method] = compiled(functools.partial(self._solve, method))
        return self._programs[method]

    def calibrated(self, parameters: Mapping[str, Any]) -> "Solver":
        """This solver if it has these values, or else one that does."""
        self.check_known(parameters)
        if missing := [name for name in self._parameters if name not in parameters]:
            raise ValueError(f"The model's parameters have no value for {', '.join(missing)}.")
        parameters, own = _copied(parameters), self._parameters
        if all(np.array_equal(parameters[name], own[name], equal_nan=True) for name in own):
            return self
        other = copy.copy(self)
        other._parameters, other._programs = parameters, {}
        vars(other).pop("_guess_error", None)
        return other

    def with_parameters(self, added: Mapping[str, Any]) -> "Solver":
        """One that also knows these parameters, which the equations do not use."""
        other = copy.copy(self)
        other._parameters, other._programs = self._parameters | _copied(added), {}
        return other

    def check_known(self, names: Iterable[str]) -> None:
        if unknown := [name for name in names if name not in self._parameters]:
            raise ValueError(
                f"The model has no parameter {unknown[0]!r}. It has: {', '.join(self._parameters)}."
            )

    def failure(self, solution: Solution, linearisation: Linearisation) -> SolutionError:
        """The error that explains a status other than `SOLVED`."""
        status = Status(int(solution.status))
        residuals, jacobian, _ = map(np.asarray, linearisation)
        if status == Status.NO_STEADY_STATE:
            worst = np.argmax(np.where(np.isfinite(residuals), np.abs(residuals), np.inf))
            label = self.equations.labels[worst]
            return SolutionError(status, f"Equation {label} is off by {residuals[worst]:.3g}.")
        roots, detail = self.eigenvalues(linearisation), ""
        if status in (Status.NO_STABLE_SOLUTION, Status.INDETERMINATE):
            status = perturbation.count_roots(jacobian, self.equations.timing)
            detail = f"{roots.verdict} {roots.nearest_to_one()}".strip()
        if status == Status.SOLVED:
            status = Status.NO_STABLE_SOLUTION
            detail += " The count is right, but the explosive ones belong to other variables."
        return SolutionError(status, detail, solution.steady_state, roots)

    def eigenvalues(self, linearisation: Linearisation) -> Eigenvalues:
        return Eigenvalues.of(np.asarray(linearisation.jacobian), *self.equations.timing)

    def misjudged(self, solution: Solution, linearisation: Linearisation) -> bool:
        """Whether a solution was called explosive though its roots are right in number."""
        if int(solution.status) != Status.NO_STABLE_SOLUTION:
            return False
        jacobian = np.asarray(linearisation.jacobian)
        return perturbation.count_roots(jacobian, self.equations.timing) == Status.SOLVED

    def _solve(self, method: Method, theta: Theta) -> tuple[Solution, Linearisation, Theta]:
        """The solution, the equations at its steady state, and all parameters."""
        parameters, levels = self._starting_point(theta)
        if self._is_numerical:
            guess = levels + self._guess_error if theta else levels
            levels = self._search(parameters, guess, unique=not method.unit_roots)
        equations = functools.partial(self.equations, parameters=parameters, levels=levels)
        point, timing = self.equations.at_rest(levels), self.equations.timing
        jacobian, residuals = jax.jacfwd(lambda v: (equations(v),) * 2, has_aux=True)(point)
        linear = perturbation.first_order(jacobian, timing, method.unit_roots)
        factor = self._shocks.factor(Values("parameter", parameters))
        hessians, shift = None, jnp.zeros_like(levels)
        status = jnp.where(jnp.isfinite(factor).all(), linear.status, Status.INVALID_SHOCKS)
        if method.order == 2:
            hessians, shift = perturbation.second_order(equations, point, linear, factor, timing)
            smooth = jnp.isfinite(hessians.sum() + shift.sum())
            status = jnp.where((status == Status.SOLVED) & ~smooth, Status.SINGULAR, status)

        terms = jnp.sum(jnp.nan_to_num(jnp.abs(jacobian), posinf=0) * (1 + jnp.abs(point)), axis=1)
        holds = jnp.abs(residuals) <= _STEADY_STATE_TOLERANCE * terms + 1e-14
        linearisation = Linearisation(residuals, jacobian, holds)
        if method.drift and not self._is_numerical:
            holds |= self._may_drift(lax.stop_gradient(jacobian)) & jnp.isfinite(residuals)
        status = jnp.where(holds.all() & jnp.isfinite(levels).all(), status, Status.NO_STEADY_STATE)
        rule = jnp.where(status == Status.SOLVED, linear.rule, jnp.nan)
        names = (self._variables, self.states, self._shocks.names)
        solution = Solution(
            *names, method.pruning, levels, shift, rule, hessians, factor, status, self._auxiliary
        )
        return solution, linearisation, parameters

    def _may_drift(self, jacobian: Array) -> Array:
        """Which equations have a variable whose steady state the model leaves open."""
        size = len(jacobian)
        at_rest = jax.vmap(self.equations.at_rest, out_axes=1)(jnp.eye(size))
        scaled = jacobian / jnp.abs(jacobian).max(axis=1, keepdims=True)
        static = scaled @ at_rest
        is_open = jnp.diag(jnp.eye(size) - pseudo_inverse(static) @ static) > 1e-10
        return jnp.abs(scaled) @ at_rest @ is_open > 0

    def _starting_point(self, theta: Theta) -> tuple[Theta, Array]:
        """All parameters, and the steady state or the guess at it."""
        self.check_known(theta)
        parameters = {name: jnp.asarray(v) for name, v in {**self._parameters, **theta}.items()}
        p = Values("parameter", parameters)
        guess = self._guess(p) if callable(self._guess) else self._guess or {}
        if unknown := [name for name in guess if name not in self._names]:
            raise ValueError(f"`guess` names {', '.join(unknown)}, which is not a variable.")
        given = {**guess, **(self._formulas(p) if self._formulas else {})}
        if missing := [v for v in self._names if v not in given and not self._is_numerical]:
            raise ValueError(
                f"`steady_state` gives no value for {', '.join(missing)}. To solve for them "
                "numerically, add a `guess`."
            )
        levels = jnp.array([given.pop(name, 0.0) for name in self._names], float)
        return parameters | {name: jnp.asarray(v, float) for name, v in given.items()}, levels

    def _search(self, parameters: Theta, guess: Array, unique: bool = True) -> Array:
        equations = self.equations
        return find_root(lambda y: equations(equations.at_rest(y), parameters, y), guess, unique)

    @functools.cached_property
    def _guess_error(self) -> np.ndarray:
        """How far the guess is from the steady state at the model's own parameters.

        A search that fails counts as a zero likelihood, and would cut a hole in the posterior. So
        every search starts from a guess that is corrected by this much, however rough it was.
        """

        def error() -> Array:
            parameters, guess = self._starting_point({})
            levels = self._search(parameters, guess)
            residuals = self.equations(self.equations.at_rest(levels), parameters, levels)
            return jnp.where(jnp.abs(residuals).max() < 1e-6, levels - guess, 0.0)

        with jax.core.eval_context():
            return np.asarray(jax.jit(error, compiler_options=compiler_options())())


def _copied(values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.array(value, float) for name, value in values.items()}
