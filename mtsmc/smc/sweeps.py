"""Move the particles until they have forgotten where they were, and the swarm has come to rest."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mtsmc.runtime.checks import require_count, require_share
from mtsmc.runtime.staging import compiled, compiled_quickly, repeat, seldom, to_host, when
from mtsmc.smc import equilibrium, funnel
from mtsmc.smc.bridge import Densities
from mtsmc.smc.kernel import Moves, Stage, add_move, correlation, no_moves
from mtsmc.smc.mixture import MANY_PARAMETERS, Mixture, held_in, refit
from mtsmc.smc.state import Particles

# With many parameters, only every so many moves refit after the first few of a stage.
_REFIT_EVERY = 4
# A stage that is not over after so many moves, or twice as many and so on, tries a dilation.
_PLAIN_MOVES = 5
# Only a drift, or a last stage that is stuck, justifies more moves than these.
_PATIENCE = 100
# Neither a correlation nor a drift shows that the swarm lacks the far end of a funnel or a ridge.
# Where there may be one, the last stage makes so many moves, unless a rough swarm will do.
FILLING_MOVES = 55
_THOROUGH = 0.1


class Tally(NamedTuple):
    moves: Moves
    ess: Array  # roughly how many distinct draws the swarm is worth
    coming: Array  # whether there is a next move, whether it should refit, and whether dilate
    in_funnel: Array
    # The swarm as it was after a power of two of moves: about halfway to now, and most recently.
    halfway: Particles
    milestone: Particles

    @property
    def unfinished(self) -> Array:
        return self.coming[0]

    @property
    def dilates(self) -> Array:
        return self.coming[2]

    def fit(self, last: Mixture, positions: Array, weights: Array) -> Mixture:
        """The mixture for the next move."""
        return when(self.coming[1], lambda last: refit(last, positions, weights, self.ess), last)


# (key, particles, memory, tally) -> (the next key, particles, memory, this move's report)
Sweep = Callable[[Array, Particles, Any, Tally], tuple[Array, Particles, Any, Moves]]


@dataclasses.dataclass(frozen=True, kw_only=True)
class UntilMoved:
    """The rule for the number of moves in a stage, as a base for kernels.

    Moves go on until no coordinate's correlation with its value before them is clearly above
    `correlation`, or `final_correlation` in the last stage, and until the later half of them has
    left the swarm's distribution as it was. They stop at `max_moves`. The last stage makes at
    least `min_final_moves`, which lets a slower drift show.
    """

    correlation: float = 0.4
    final_correlation: float = _THOROUGH
    max_moves: int = 400
    min_final_moves: int = 1

    def __post_init__(self) -> None:
        require_share(
            "[0, 1]", correlation=self.correlation, final_correlation=self.final_correlation
        )
        require_count(max_moves=self.max_moves, min_final_moves=self.min_final_moves)

    def _repeat(
        self,
        key: Array,
        sweep: Sweep,
        stage: Stage,
        start: Particles,
        memory: Any,
        densities: Densities | None = None,
    ) -> tuple[Particles, Any, Moves]:
        """Given the `densities`, it adds the moves that funnels and hierarchies need."""
        rule = (self.correlation, self.final_correlation, self.max_moves, self.min_final_moves)

        def move(carry: tuple) -> tuple:
            tally: Tally = carry[-1]
            key, particles, memory, moves = sweep(*carry)
            if densities and densities.hierarchy:
                setting = densities, stage, self._screens(densities, memory)
                key, particles, moves = funnel.move_centred(*setting, key, particles, moves)
            if densities and (fitted := held_in(memory)):
                arguments = densities, stage, fitted, self._screens(densities, memory)
                dilate = functools.partial(funnel.move_along, *arguments)
                moved = seldom(tally.dilates, dilate, (key, particles, moves, tally.in_funnel))
                key, particles, moves, in_funnel = moved
                tally = tally._replace(in_funnel=in_funnel)
            drift = equilibrium.drift(tally.halfway, particles, stage.exponents, stage.weights)
            remembered = correlation(start, particles, stage.weights)
            signs = drift, remembered, self._fewest(memory)
            tally = _count(rule, stage, particles, tally, moves, *signs)
            return key, particles, memory, _read(tally)

        carry = key, start, memory, _read(_open(stage, start))
        carry = repeat(lambda carry: carry[-1].unfinished, move, carry)
        return carry[1], carry[2], carry[3].moves

    def _screens(self, densities: Densities, memory: Any) -> Array | bool:
        """Whether proposals face the approximation first."""
        return False

    def _fewest(self, memory: Any) -> Array | float:
        """The moves that the last stage needs to fill what the kernel's fit lacks."""
        return 0.0


def _read(tally: Tally) -> Tally:
    return tally._replace(coming=to_host(tally.coming))


@compiled_quickly
def _open(stage: Stage, start: Particles) -> Tally:
    coming, ess = jnp.array([True, True, False]), 1 / jnp.sum(stage.corrected_weights**2)
    return Tally(no_moves(), ess, coming, jnp.array(False), start, start)


@compiled
def _count(
    rule: tuple,
    stage: Stage,
    particles: Particles,
    tally: Tally,
    last: Moves,
    drift: Array,
    remembered: Array,  # by all the particles, and by most
    filling: Array,
) -> Tally:
    usual, final, most, fewest = rule
    moves = add_move(tally.moves, last, jnp.asarray(last.scale, float))
    count, size = jnp.asarray(moves.num_moves), particles.position.shape[1]
    full = 1 / jnp.sum(stage.weights**2)

    # The largest of several sample correlations is about this much when all are truly zero.
    chance = jnp.sqrt(2 * jnp.log(1.0 + size) / full)
    goal = jnp.hypot(jnp.where(stage.final, final, usual), jnp.minimum(chance, 0.5))
    is_stuck = stage.final & (remembered[1] > equilibrium.STUCK)
    wanted = (remembered[0] > goal) & (is_stuck | (count < _PATIENCE))
    filling = jnp.maximum(filling, FILLING_MOVES * tally.in_funnel) * (final <= _THOROUGH)
    wanted |= (drift > equilibrium.SUSPECT) | (stage.final & (count < jnp.maximum(fewest, filling)))

    def is_power_of_two(number: Array) -> Array:
        return number & (number - 1) == 0

    def at_power_of_two(number: Array, new: Particles, old: Particles) -> Particles:
        return jax.tree.map(lambda a, b: jnp.where(is_power_of_two(number), a, b), new, old)

    milestone = at_power_of_two(count, particles, tally.milestone)
    tries_dilating = is_power_of_two(count // _PLAIN_MOVES) & (count % _PLAIN_MOVES == 0)
    due = (count < _REFIT_EVERY) | (count % _REFIT_EVERY == 0)
    unfinished = wanted & (count < most) & ~moves.infinite
    refits, dilates = due | (size < MANY_PARAMETERS), tally.in_funnel | tries_dilating
    return tally._replace(
        moves=moves,
        ess=tally.ess + (full - tally.ess) * last.acceptance,
        coming=jnp.stack([unfinished, refits, dilates]),
        halfway=at_power_of_two(count + 1, milestone, tally.halfway),
        milestone=milestone,
    )
