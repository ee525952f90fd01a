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
from mtsmc.dsge.linearisation import Linearisation
from mtsmc.dsge.roots import Eigenvalues
from mtsmc.dsge.size import Size
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.status import SolutionError, Status
from mtsmc.numerics.fallback import unless_sound
from mtsmc.numerics.newton import find_root
from mtsmc.numerics.subspaces import orthonormalised
from mtsmc.priors.joint import Theta
from mtsmc.runtime.staging import compiled_quickly, options_for_one_use

Formulas = Callable[[Values], Mapping[str, Any]]


class Settings(NamedTuple):
    """How to solve a model. Each has its own compiled program."""

    order: int
    pruning: bool = False
    unit_roots: bool = False  # take the slower steps that cope with any unit roots
    drift: bool = False  # variables with a unit root need not be at rest
    checked: bool = True  # whether a steady state from formulas must satisfy the equations


class Solver:
    """Calling it with `Settings` gives the compiled function that solves the model.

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
        self.equations = Equations(conditions, self._names, shocks.names, self.all_parameters)
        self.states = tuple(self._names[i] for i in self.equations.timing.states)
        self.size = Size(*map(len, (self._names, *self.equations.timing, shocks.names)))
        self._programs: dict[Settings, Any] = {}

    def __call__(
        self, settings: Settings
    ) -> Callable[[Theta], tuple[Solution, Linearisation, Theta]]:
        if settings not in self._programs:
            self.size.require_solution(settings.order)
            self._programs[settings] = compiled_quickly(functools.partial(self._solve, settings))
        return self._programs[settings]

    @property
    def all_parameters(self) -> dict[str, Any]:
        """Their shapes, with those that the steady state sets."""
        return jax.eval_shape(lambda: self._starting_point({})[0])

    def calibrated(self, parameters: Mapping[str, Any]) -> "Solver":
        """This solver if it has these values, or else one that does."""
        self.check_known(parameters)
        if missing := [name for name in self._parameters if name not in parameters]:
            raise ValueError(f"The model's parameters have no value for {', '.join(missing)}.")
        parameters, own = _copied(parameters), self._parameters
        if all(np.array_equal(parameters[name], own[name], equal_nan=True) for name in own):
            return self
        other = self.with_parameters(parameters)
        vars(other).pop("_own_search", None)
        return other

    def with_parameters(self, added: Mapping[str, Any]) -> "Solver":
        """One with these values too. The equations cannot use a parameter that is new."""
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
        residuals, misfits = map(np.asarray, linearisation[:2])
        if status == Status.NO_STEADY_STATE:
            worst = np.argmax(np.nan_to_num(misfits, nan=np.inf))
            label = self.equations.labels[worst]
            return SolutionError(status, f"Equation {label} is off by {residuals[worst]:.3g}.")
        roots, detail = self.eigenvalues(linearisation), ""
        if status in (Status.NO_STABLE_SOLUTION, Status.INDETERMINATE):
            status, detail = Status.of(roots), f"{roots.verdict} {roots.nearest_to_one()}".strip()
        if status == Status.SOLVED:
            status = Status.NO_STABLE_SOLUTION
            detail += " The count is right, but the explosive ones belong to other variables."
        return SolutionError(status, detail, solution.steady_state, roots)

    def eigenvalues(self, linearisation: Linearisation) -> Eigenvalues:
        return Eigenvalues.of(np.asarray(linearisation.jacobian), *self.equations.timing)

    def misjudged(self, solution: Solution, linearisation: Linearisation) -> bool:
        """Whether a solution was called explosive though its roots are right in number."""
        is_explosive = int(solution.status) == Status.NO_STABLE_SOLUTION
        return is_explosive and Status.of(self.eigenvalues(linearisation)) == Status.SOLVED

    def _solve(self, settings: Settings, theta: Theta) -> tuple[Solution, Linearisation, Theta]:
        """The solution, the equations at its steady state, and all parameters."""
        parameters, levels = self._starting_point(theta)
        if self._is_numerical:
            guess = self._corrected(levels) if theta else levels
            levels = self._search(parameters, guess, unique=not settings.unit_roots)
        at = self._linearised(parameters, levels)
        timing, units = self.equations.timing, at.units.variables
        linear = perturbation.first_order(at.jacobian, timing, at.resolution, settings.unit_roots)
        factor = self._shocks.factor(Values("parameter", parameters))
        status = jnp.where(jnp.isfinite(factor).all(), linear.status, Status.INVALID_SHOCKS)
        of_z = at.column_units[len(timing.leads) + len(levels) :]
        hessians, shift = None, jnp.zeros_like(levels)
        if settings.order == 2:

            def balanced(deviations: Array) -> Array:
                stacked = self.equations.at_rest(levels) + at.column_units * deviations
                return self.equations(stacked, parameters, levels) / at.units.equations

            origin = jnp.zeros_like(at.column_units)
            hessians, shift = perturbation.second_order(balanced, origin, linear, factor, timing)
            smooth = jnp.isfinite(hessians.sum() + shift.sum())
            status = jnp.where((status == Status.SOLVED) & ~smooth, Status.SINGULAR, status)
            hessians, shift = units[:, None, None] * hessians / of_z / of_z[:, None], units * shift

        holds = at.holds | (self._excused(settings, at) & jnp.isfinite(at.residuals))
        status = jnp.where(holds.all() & jnp.isfinite(levels).all(), status, Status.NO_STEADY_STATE)
        rule = jnp.where(status == Status.SOLVED, units[:, None] * linear.rule / of_z, jnp.nan)
        names = (self._variables, self.states, self._shocks.names)
        terms = (levels, shift, rule)
        solution = Solution(
            *names, settings.pruning, *terms, hessians, factor, status, self._auxiliary, units
        )
        return solution, at, parameters

    def _linearised(self, parameters: Theta, levels: Array) -> Linearisation:
        sds = jnp.abs(self._shocks.standard_deviations(Values("parameter", parameters)))
        return Linearisation.of(self.equations, parameters, levels, sds)

    def _excused(self, settings: Settings, at: Linearisation) -> Array | bool:
        """Which equations need not hold at the steady state."""
        if self._is_numerical or (settings.checked and not settings.drift):
            return False
        if not settings.checked:
            return True

        def with_an_open_variable() -> Array:
            """One whose steady state the model does not settle."""
            jacobian = lax.stop_gradient(at.jacobian)
            at_rest = jax.vmap(self.equations.at_rest, out_axes=1)(jnp.eye(len(jacobian)))
            _, recipe, is_used = orthonormalised(jacobian @ at_rest)
            is_open = jnp.abs(recipe * ~is_used).max(axis=1) > 1e-5
            return jnp.abs(jacobian) @ at_rest @ is_open > 0

        return unless_sound(~at.holds, at.holds.all(), with_an_open_variable)

    def residuals(self, theta: Theta, levels: Array, deviations: Array) -> Array:
        """Of the equations, this far from rest at these levels."""
        parameters = self._starting_point(theta)[0]
        return self.equations(self.equations.at_rest(levels) + deviations, parameters, levels)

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
        def residuals(levels: Array) -> Array:
            return self.equations(self.equations.at_rest(levels), parameters, levels)

        # A unit root makes slopes cancel at rest, and only the dated ones tell zero from small.
        units = None if unique else self._linearised(parameters, guess).units
        return find_root(residuals, guess, units)

    def _corrected(self, guess: Array) -> Array:
        """The guess, plus the error that it has at the model's own parameters.

        A search that fails counts as a zero likelihood, and would cut a hole in the posterior. So
        every search starts near a steady state, however rough the guess was.
        """
        own_guess, own_levels = self._own_search
        # A guess that has shrunk with the parameters has an error that has shrunk too.
        share = jnp.fmin(jnp.abs(lax.stop_gradient(guess) / own_guess), 1.0)
        return (guess - share * own_guess) + share * own_levels

    @functools.cached_property
    def _own_search(self) -> np.ndarray:
        """The guess and the steady state at the model's own parameters, or zeros if it has none."""

        def both() -> Array:
            parameters, guess = self._starting_point({})
            levels = self._search(parameters, guess)
            is_found = self._linearised(parameters, levels).holds.all()
            return jnp.where(is_found, jnp.stack([guess, levels]), 0.0)

        with jax.core.eval_context():
            return np.asarray(jax.jit(both, compiler_options=options_for_one_use())())


def _copied(values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.array(value, float) for name, value in values.items()}
