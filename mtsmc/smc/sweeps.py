"""Move the particles until they have forgotten where they were."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from mtsmc.runtime.checks import require_count, require_share
from mtsmc.runtime.staging import compiled, repeat, when
from mtsmc.smc.kernel import Moves, Stage, add_move, correlation, no_moves
from mtsmc.smc.mixture import MANY_PARAMETERS, Mixture, refit
from mtsmc.smc.state import Particles

# With many parameters, only every so many moves refit after the first few of a stage.
_REFIT_EVERY = 4


class Tally(NamedTuple):
    moves: Moves
    ess: Array  # roughly how many distinct draws the swarm is worth
    refits: Array  # whether the next move should
    unfinished: Array

    def fit(self, last: Mixture, positions: Array, weights: Array) -> Mixture:
        """The mixture for the next move."""
        return when(self.refits, lambda last: refit(last, positions, weights, self.ess), last)


# (key, particles, memory, tally) -> (the next key, particles, memory, this move's report)
Sweep = Callable[[Array, Particles, Any, Tally], tuple[Array, Particles, Any, Moves]]


@dataclasses.dataclass(frozen=True, kw_only=True)
class UntilMoved:
    """The rule for the number of moves in a stage, as a base for kernels.

    Moves go on until no coordinate's correlation with its value before them is clearly above
    `correlation`, or `final_correlation` in the last stage, and stop at `max_moves`.
    """

    correlation: float = 0.4
    final_correlation: float = 0.1
    max_moves: int = 100

    def __post_init__(self) -> None:
        require_share(
            "[0, 1]", correlation=self.correlation, final_correlation=self.final_correlation
        )
        require_count(max_moves=self.max_moves)

    def _repeat(
        self, key: Array, sweep: Sweep, stage: Stage, start: Particles, memory: Any
    ) -> tuple[Particles, Any, Moves]:
        rule = (self.correlation, self.final_correlation, self.max_moves)

        def move(carry: tuple) -> tuple:
            key, particles, memory, moves = sweep(*carry)
            tally = _count((*rule, self._fewest(memory)), stage, start, particles, carry[-1], moves)
            return key, particles, memory, tally

        carry = repeat(lambda carry: carry[-1].unfinished, move, (key, start, memory, _open(stage)))
        return carry[1], carry[2], carry[3].moves

    def _fewest(self, memory: Any) -> Array | float:
        """The moves that the last stage makes, whatever the correlation."""
        return 0.0


@compiled
def _open(stage: Stage) -> Tally:
    yes = jnp.array(True)
    return Tally(no_moves(), 1 / jnp.sum(stage.corrected_weights**2), yes, yes)


@compiled
def _count(
    rule: tuple, stage: Stage, start: Particles, particles: Particles, tally: Tally, last: Moves
) -> Tally:
    usual, final, most, fewest = rule
    moves = add_move(tally.moves, last, jnp.asarray(last.scale, float))
    full = 1 / jnp.sum(stage.weights**2)
    # The largest of several sample correlations is about this much when all are truly zero.
    chance = jnp.sqrt(2 * jnp.log(1.0 + start.position.shape[1]) / full)
    goal = jnp.hypot(jnp.where(stage.final, final, usual), jnp.minimum(chance, 0.5))
    stuck = correlation(start, particles, stage.weights) > goal
    stuck |= stage.final & (moves.num_moves < fewest)
    ess = tally.ess + (full - tally.ess) * last.acceptance
    due = (moves.num_moves < _REFIT_EVERY) | (moves.num_moves % _REFIT_EVERY == 0)
    refits = jnp.logical_or(due, start.position.shape[1] < MANY_PARAMETERS)
    return Tally(moves, ess, refits, stuck & (moves.num_moves < most) & ~moves.infinite)
