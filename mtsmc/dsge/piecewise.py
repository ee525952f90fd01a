"""The piecewise-linear solution of a model with constraints (Guerrieri and Iacoviello, 2015).

Every regime is linearised at the steady state, and agents expect no further shocks. In each period
they guess in which of the coming ones each constraint binds, solve for that path, and revise the
guess wherever the path contradicts it. As in Dynare, the first guess is that none binds. That
settles which solution is taken if there are several.

A regime differs from the usual one in a few equations. So it acts on the usual rule through a few
*wedges*: an error in each of those equations, and news about the variables that appear with a lead.
The recursion back from the end of the last spell solves for those alone, in balanced units.
"""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mtsmc.dsge.constraints import Condition, Constraint
from mtsmc.dsge.equations import Equations, Parameters, Values
from mtsmc.dsge.linearisation import Linearisation
from mtsmc.dsge.perturbation import Timing, take, with_expectations
from mtsmc.dsge.rule import Rule
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.status import SolutionError, Status
from mtsmc.numerics.balance import Units
from mtsmc.numerics.fallback import greatest_in_the_batch
from mtsmc.numerics.linalg import solve
from mtsmc.numerics.margins import margin
from mtsmc.priors.joint import Theta
from mtsmc.runtime.staging import compiled, is_tracing

# Dynare's limit. After so many guesses the search starts again, and frees one period at a time.
BOLD_GUESSES = 30


class Outlook(NamedTuple):
    """What agents see in a period, once its shocks are known."""

    deviations: Array  # of each row now; NaN unless the status is `SOLVED`
    binds: Array  # by period from now, and by constraint
    status: Array


class _Search(NamedTuple):
    number: Array
    guess: Array
    is_settled: Array
    now: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PiecewiseSolution(Rule):
    """A rule that respects the constraints. Its state is the model's states, as deviations.

    Where no regimes are consistent, or a spell outlasts the horizon, `simulate` raises a
    `SolutionError`. Under `jit` and `vmap`, the path is NaN from there on.
    """

    constraints: tuple[tuple[str, Constraint], ...] = dataclasses.field(metadata={"static": True})
    timing: Timing = dataclasses.field(metadata={"static": True})
    watched: tuple[int, ...] = dataclasses.field(metadata={"static": True})  # by the conditions
    linear: Solution
    parameters: Theta
    effects: Array  # on each row, of the last states, the shocks and the wedges
    regimes: Array  # for each, its own equations in the same, and then their constants
    onward: Array  # by period, the effects of the last states on the watched rows, if none binds

    @classmethod
    def of(
        cls,
        constraints: Mapping[str, Constraint],
        equations: Equations,
        linear: Solution,
        at: Linearisation,
        parameters: Theta,
    ) -> "PiecewiseSolution":
        """Around the usual regime's solution."""
        (states, leads), size = equations.timing, len(linear.levels)
        switches = [str(constraint.switch) for constraint in constraints.values()]
        swapped = np.array(equations.that_use(switches, parameters), int)
        rule, lead, now = balanced_system(equations.timing, linear, at)
        expectations, width = take(rule, leads)[:, : len(states)], rule.shape[1]
        effects = jnp.hstack([rule, -solve(now, jnp.hstack([lead, np.eye(size)[:, swapped]]))])
        ahead = expectations @ take(effects, states)
        ahead += np.eye(len(leads), effects.shape[1], width)
        stacked = jnp.vstack([ahead, effects, np.eye(width, effects.shape[1])])

        def regime(flags: Array) -> Array:
            values = {**parameters, **dict(zip(switches, flags, strict=True))}
            slopes, constants = jax.jacfwd(
                lambda point: (equations(point, values, linear.levels)[swapped],) * 2, has_aux=True
            )(equations.at_rest(linear.levels))
            units = Units(at.units.equations[swapped], at.column_units)
            constants = jnp.where(flags.any(), constants / units.equations, 0.0)
            return jnp.column_stack([units.applied_to(slopes) @ stacked, constants])

        regimes = jax.vmap(regime)(
            jnp.array([*itertools.product((0.0, 1.0), repeat=len(switches))])
        )
        watched = linear.rows(_watched(constraints, _with_rest(parameters, linear)))
        motion, first = (take(rule, rows)[:, : len(states)] for rows in (states, watched))
        horizon = max(constraint.horizon for constraint in constraints.values())
        onward = lax.scan(lambda now, _: (now @ motion, now), first, length=horizon)[1]
        static = tuple(constraints.items()), equations.timing, watched
        return cls(*static, linear, parameters, effects, regimes, onward)

    @property
    def status(self) -> Array:
        """That of the usual regime's solution."""
        return self.linear.status

    def linearised(self) -> Solution:
        """The solution that ignores the constraints."""
        return self.linear

    def initial_state(self, states: Array | None = None) -> Array:
        return jnp.zeros(len(self.linear.states)) if states is None else states

    def step(self, state: Array, shocks: Array) -> tuple[Array, Array]:
        deviations = self.outlook(state, shocks).deviations
        return take(deviations, self.timing.states), deviations

    def simulate(self, shocks: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Every variable's path from the steady state. Each period's shocks are a surprise."""
        return self.linear.by_name(self.linear.levels + self._outlooks(shocks).deviations)

    def expected_regimes(self, shocks: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Along that path, whether each is expected to bind, by period and periods ahead.

        So the first column says whether it binds.
        """
        binds = jnp.unstack(self._outlooks(shocks).binds, axis=-1)
        return dict(zip(dict(self.constraints), binds, strict=True))

    @property
    def none_binds(self) -> Array:
        """By period and constraint."""
        return jnp.zeros((len(self.onward), len(self.constraints)), bool)

    def rule_if(self, binds: Array) -> Array:
        """Each row's deviation, as a matrix on the last states, the shocks and one."""
        return self.rule_with(self._wedges(binds, _end_of(binds))[0])

    def rule_with(self, wedges: Array, rows: tuple[int, ...] | None = None) -> Array:
        """The same from a period's wedges, for some rows."""
        units, width = self.linear.row_units, wedges.shape[1]
        of_z = jnp.ones(width).at[: len(self.timing.states)].set(take(units, self.timing.states))
        effects = units[:, None] * self.effects
        effects = effects if rows is None else take(effects, rows)
        return (
            jnp.pad(effects[:, : width - 1], ((0, 0), (0, 1))) + effects[:, width - 1 :] @ wedges
        ) / of_z

    @property
    def no_news(self) -> Array:
        """What `step_back` starts from."""
        return jnp.zeros((len(self.timing.leads), len(self.timing.states) + 1))

    def step_back(self, later: Array, binds: Array) -> tuple[Array, Array]:
        """A period's wedges, and the news that it sends to the period before.

        Wedges are a matrix on the last states, the shocks and one; news, on the states and one.
        """
        (states, leads), width = self.timing, self.linear.rule.shape[1]
        news = jnp.column_stack([later[:, :-1] @ take(self.effects, states), later[:, -1]])
        news -= np.eye(len(leads), self.regimes.shape[2], width)
        system = jnp.vstack([news, self.regimes[binds @ 2 ** np.arange(len(binds))[::-1]]])
        wedges = -solve(system[:, width:-1], jnp.hstack([system[:, :width], system[:, -1:]]))
        on_leads = take(self.effects, leads)[:, width:]
        return wedges, on_leads @ jnp.hstack([wedges[:, : len(states)], wedges[:, -1:]])

    def outlook(self, state: Array, shocks: Array, guess: Array | None = None) -> Outlook:
        """From the last period's states, and a first guess at the regimes other than the usual."""
        units, horizon = self.linear.row_units, len(self.onward)
        z = jnp.concatenate([state / take(units, self.timing.states), shocks])
        levels, scales = (take(each, self.watched) for each in (self.linear.levels, units))

        def revise(last: _Search) -> _Search:
            guess = last.guess & (last.number != BOLD_GUESSES)
            now, path = self._path(guess, z)
            holds = jax.vmap(self.holds)(levels + scales * path, guess)
            following = jnp.where(last.number < BOLD_GUESSES, holds, curbed(guess, holds))
            is_settled = jnp.all(holds == guess) & jnp.isfinite(path.sum() + now.sum())
            return _Search(last.number + 1, following, is_settled, units * now)

        def goes_on(search: _Search) -> Array:
            return is_valid & ~search.is_settled & (search.number < BOLD_GUESSES + horizon)

        is_valid = jnp.isfinite(z.sum() + self.effects.sum())
        first = self.none_binds if guess is None else guess
        start = _Search(jnp.zeros((), int), first, jnp.array(False), jnp.zeros_like(units))
        found = lax.while_loop(goes_on, revise, start)
        status = jnp.where(found.is_settled, Status.SOLVED, Status.NO_CONSISTENT_REGIMES)
        status = jnp.where(found.guess[-1].any(), Status.SPELL_TOO_LONG, status)
        return Outlook(jnp.where(status == Status.SOLVED, found.now, jnp.nan), found.guess, status)

    def _outlooks(self, shocks: Mapping[str, ArrayLike]) -> Outlook:
        outlooks = _by_period(self, self.table_of(shocks))
        if not is_tracing() and (statuses := np.asarray(outlooks.status)).any():
            period = np.flatnonzero(statuses)[0]
            raise SolutionError(Status(statuses[period]), f"This is in period {period + 1}.")
        return outlooks

    def _path(self, binds: Array, z: Array) -> tuple[Array, Array]:
        """If the constraints bind so: each row now, and the watched ones by period."""
        states, end = self.timing.states, _end_of(binds)
        table, moved = self._wedges(binds, end), take(self.effects, (*states, *self.watched))

        def forward(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            period, z, path = carry
            now = moved @ jnp.concatenate([z, table[period] @ jnp.append(z, 1.0)])
            following = jnp.pad(now[: len(states)], (0, len(z) - len(states)))
            return period + 1, following, path.at[period].set(now[len(states) :])

        start = jnp.zeros((), int), z, jnp.zeros((2 * len(binds), len(self.watched)))
        end, last, path = lax.while_loop(lambda c: c[0] < jnp.maximum(end, 1), forward, start)
        path = lax.dynamic_update_slice_in_dim(path, self.onward @ last[: len(states)], end, 0)
        now = self.effects @ jnp.concatenate([z, table[0] @ jnp.append(z, 1.0)])
        return now, path[: len(binds)]

    def _wedges(self, binds: Array, end: Array) -> Array:
        """By period."""

        def backward(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            end, later, table = carry
            wedges, later = self.step_back(later, binds[end - 1])
            return end - 1, later, table.at[end - 1].set(wedges)

        width = self.linear.rule.shape[1]
        blank = jnp.zeros((len(binds), self.effects.shape[1] - width, width + 1))
        return lax.while_loop(lambda carry: carry[0] > 0, backward, (end, self.no_news, blank))[2]

    def holds(self, levels: Array, binds: Array) -> Array:
        """Whether each constraint should bind, given the watched rows and whether it was to."""
        starts, stays = (jnp.stack([each(levels) for each in side]) for side in self._conditions())
        return jnp.where(binds, stays, starts)

    def margins(self, levels: Array, binds: Array) -> Array:
        """By how much each should do as it was to: negative if it should not."""
        starts, stays = (
            jnp.stack([margin(c, levels) for c in side]) for side in self._conditions()
        )
        return jnp.where(binds, stays, -starts)

    def _conditions(self) -> tuple[list[Callable[[Array], Array]], ...]:
        """Of the watched rows, by constraint: that it starts to bind, and that it goes on."""
        linear, p = self.linear, _with_rest(self.parameters, self.linear)
        names = [(linear.variables + linear.auxiliary)[row] for row in self.watched]

        def of_levels(condition: Condition, truth: bool = True) -> Callable[[Array], Array]:
            return lambda x: (
                condition(Values("variable", dict(zip(names, x, strict=True))), p)
                == jnp.bool_(truth)
            )

        each = [constraint for _, constraint in self.constraints]
        stays = [of_levels(c.relax, False) if c.relax else of_levels(c.bind) for c in each]
        return [of_levels(c.bind) for c in each], stays


def balanced_system(timing: Timing, linear: Solution, at: Linearisation) -> tuple[Array, ...]:
    """In balanced units: the rule, and the equations' slopes on the leads and on this period.

    The last allows for what the rule makes agents expect.
    """
    (states, leads), units = timing, at.units.variables
    rule = linear.rule * at.column_units[len(leads) + len(units) :] / units[:, None]
    lead, now, _ = jnp.split(at.jacobian, np.cumsum([len(leads), len(units)]), axis=1)
    return rule, lead, with_expectations(timing, lead, now, take(rule, leads)[:, : len(states)])


def curbed(guess: Array, holds: Array) -> Array:
    """The next guess, in which each constraint is freed in its last needless period alone."""
    periods = np.arange(len(guess))[:, None]
    return (guess | holds) & (periods != jnp.max(jnp.where(guess & ~holds, periods, -1), axis=0))


def _end_of(binds: Array) -> Array:
    """The number of periods up to the last in which a constraint binds."""
    return greatest_in_the_batch(jnp.max(binds.any(axis=1) * np.arange(1, len(binds) + 1)))


def _with_rest(parameters: Theta, linear: Solution) -> Parameters:
    names = linear.variables + linear.auxiliary
    return Parameters(parameters, dict(zip(names, jnp.unstack(linear.levels), strict=True)))


def _watched(constraints: Mapping[str, Constraint], p: Parameters) -> list[str]:
    """The variables that the conditions read."""
    now = Values("variable", p.steady_state._values)
    for name, constraint in constraints.items():
        for condition in filter(None, (constraint.bind, constraint.relax)):
            if (found := jnp.asarray(condition(now, p))).shape or found.dtype != bool:
                raise TypeError(
                    f"A condition of {name!r} must give one truth, such as `now.r < 0`."
                )
    return sorted(now._used)


@compiled
def _by_period(rule: PiecewiseSolution, shocks: Array) -> Outlook:
    def period(state: Array, shocks: Array) -> tuple[Array, Outlook]:
        outlook = rule.outlook(state, shocks)
        return take(outlook.deviations, rule.timing.states), outlook

    return lax.scan(period, rule.initial_state(), shocks)[1]
