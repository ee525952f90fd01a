"""A model's first-order solutions at many parameter values, in NumPy.

The solver takes longer to compile than to run at a thousand draws. So it is a program of its own,
which all results of one model share.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from jax import Array

from mtsmc.dsge.methods import Linear
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import Solved
from mtsmc.numerics.keys import as_key
from mtsmc.priors.joint import Theta
from mtsmc.results.draws import OverDraws
from mtsmc.runtime.config import in_float64
from mtsmc.runtime.programs import Recent

# In balanced units, a response below this share of the largest to its shock is rounding error.
_ROUNDING = 1e-11
# Terms that cancel can leave this share. Balancing would take that for a variable in tiny units.
_CANCELLED = 1e-15

_programs: Recent[OverDraws] = Recent(8)
_latest: Recent[Solved] = Recent(1)


@in_float64
def first_order_solutions(model: Specification, theta: Mapping[str, np.ndarray]) -> Solved:
    """Each array has a first axis of draws, as in `theta`. Without a solution, the rule is NaN.

    Later calls may return the same arrays, so they must not be changed.
    """
    method, theta = model.own_method or Linear(), dict(theta)

    def solve(theta: Theta, _: Array) -> Solved:
        rule, parameters = method.solve(model, theta)
        return Solved(rule.linearised(), parameters)

    shapes = tuple(sorted((name, values.shape[1:]) for name, values in theta.items()))
    kind = model.solver, model.settings(), method, shapes
    program = _programs.get(kind, lambda: OverDraws(solve, theta))
    values = tuple(theta[name].tobytes() for name, _ in shapes)
    return _latest.get((program, values), lambda: program(as_key(0), theta))


class Dynamics:
    """Those solutions' rules for the variables `names`, in deviations from the steady state:

    y[t] = loading @ x[t-1] + feedthrough @ e[t],    x[t] = transition @ x[t-1] + impact @ e[t]

    The states `x` are in balanced units. `units` are those of the variables, which keep their own.
    """

    def __init__(self, solution: Solution, names: Sequence[str]) -> None:
        rule, count = np.asarray(solution.rule), len(solution.states)
        rows, states = list(solution.rows(names)), list(solution.rows(solution.states))
        units = np.asarray(solution.row_units)
        rule = rule * np.hstack([units[:, states], np.ones_like(rule[:, 0, count:])])[:, None]
        halves = rule[:, rows], rule[:, states] / units[:, states, None]
        blocks = (np.ascontiguousarray(x) for half in halves for x in np.split(half, [count], 2))
        self.loading, self.feedthrough, self.transition, self.impact = blocks
        self.levels, self.units = np.asarray(solution.levels)[:, rows], units[:, rows]

    def responses(self, impulses: np.ndarray, num_periods: int) -> Iterator[np.ndarray]:
        """By period, the effects of each column of `impulses`, by draw, variable and column."""
        yield self.feedthrough @ impulses
        states = self.impact @ impulses
        for _ in range(num_periods - 1):
            yield self.loading @ states
            states = self.transition @ states

    def rounding(self, impulses: np.ndarray) -> np.ndarray:
        """The size up to which such an effect is rounding error. It takes all the variables."""
        levels = np.abs(self.levels)[..., None]
        effects = np.maximum(*map(np.abs, self.responses(impulses, 2)))

        def largest(units: np.ndarray) -> np.ndarray:
            return units * (effects / units).max(axis=1, keepdims=True)

        solver = _ROUNDING * largest(np.maximum(levels, self.units[..., None]))
        return solver + _CANCELLED * (levels == 0) * largest(np.maximum(levels, 1.0))

    def largest_roots(self) -> np.ndarray:
        """The modulus of each transition's largest eigenvalue; zero without a solution."""
        return np.abs(np.linalg.eigvals(np.nan_to_num(self.transition))).max(axis=1, initial=0.0)


def chosen_names(
    names: str | Sequence[str] | None, known: tuple[str, ...], kind: str
) -> tuple[str, ...]:
    """Those of the `known` variables or shocks that the user asked for, by default all."""
    chosen = known if names is None else (names,) if isinstance(names, str) else tuple(names)
    if unknown := [name for name in chosen if name not in known]:
        raise ValueError(f"No {kind} {unknown[0]!r}. The model has: {', '.join(known)}.")
    if not chosen:
        raise ValueError(f"The list of {kind}s is empty. Name some, or pass None for all.")
    return tuple(dict.fromkeys(chosen))
