"""The default mutation: independent draws from a fitted mixture, and Crank–Nicolson steps in it.

Where the mixture fits, one accepted draw makes a particle independent of its past, and can carry
it to another mode. Where it does not, shorter steps still make progress. Every choice is
made by the expected squared jump: how far a kind of move carries the particles, on average.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mtsmc.runtime.staging import compiled, compiled_quickly
from mtsmc.smc import mixture
from mtsmc.smc.bridge import Densities
from mtsmc.smc.kernel import Moves, Outcome, Stage, metropolis
from mtsmc.smc.state import Particles
from mtsmc.smc.sweeps import FILLING_MOVES, Tally, UntilMoved

# Steps are this much longer or shorter than the scale, to show which is better.
_TRIAL_FACTOR = 1.4
_LEAST_SHARE = 0.1
# The mean jump favours long steps and independent draws. But a fit to many parameters is too thin
# in places, as along a ridge, and only short steps get in and out. So the scale then has this
# limit, and steps keep up to the second share as draws pass less than the third as often as they.
_LONGEST, _KEPT_SHARE, _GOOD_FIT = 0.5, 0.75, 0.85
# The unscreened rest shows whether screening pays, and moves where the cheap model misleads.
_SCREENED_SHARE = 0.85
# What a proposal costs without the target, in evaluations of the target. A measured figure would
# make the result depend on a clock.
_OVERHEAD = 0.15
# A share of steps in this range marks a poorer and poorer fit, which may hide a ridge.
_POOR_FIT = (0.35, 0.55)


class _Memory(NamedTuple):
    mixture: mixture.Mixture
    scale: Array
    walking_share: Array
    screening_gain: Array  # the log of progress per unit of cost, with screening over without


class _Kinds(NamedTuple):
    walking: Array
    longer: Array
    screened: Array


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class Adaptive(UntilMoved):
    """Independent and Crank–Nicolson proposals, until the particles have moved.

    `delayed_acceptance` screens proposals with the approximation: always, never, or, if None,
    while that gives more progress for each evaluation of the target.
    """

    delayed_acceptance: bool | None = None

    def init(self, positions: Array, weights: Array) -> _Memory:
        return _first_memory(mixture.initial(positions, weights))

    def mutate(
        self, key: Array, densities: Densities, stage: Stage, particles: Particles, memory: _Memory
    ) -> tuple[Particles, _Memory, Moves]:
        least_gain = self._least_gain(densities)

        def sweep(key: Array, particles: Particles, memory: _Memory, tally: Tally) -> tuple:
            old = particles.position
            fitted = tally.fit(memory.mixture, old, stage.weights)
            key, test_key, kinds, new, correction = _propose(key, memory, fitted, least_gain, old)
            outcome = metropolis(
                test_key, densities, stage, particles, new, correction, kinds.screened
            )
            tuned = _tune(memory, fitted, stage, kinds, old, new, outcome)
            moves = outcome.moves._replace(scale=memory.scale)
            return key, outcome.particles, _Memory(fitted, *tuned), moves

        return self._repeat(key, sweep, stage, particles, memory, densities)

    def _least_gain(self, densities: Densities) -> float:
        screening = densities.approx is not None and self.delayed_acceptance
        return 0.1 if screening is None else -jnp.inf if screening else jnp.inf

    def _screens(self, densities: Densities, memory: _Memory) -> Array:
        return _exceeds(memory.screening_gain, self._least_gain(densities))

    def _fewest(self, memory: _Memory) -> Array | float:
        many = memory.mixture.normals.means.shape[-1] >= mixture.MANY_PARAMETERS
        return _filling_moves(memory.walking_share) if many else 0.0


_exceeds = compiled_quickly(jnp.greater)


@compiled
def _filling_moves(walking_share: Array) -> Array:
    return jnp.interp(walking_share, jnp.array(_POOR_FIT), jnp.array([0.0, FILLING_MOVES]))


@compiled_quickly
def _first_memory(fitted: mixture.Mixture) -> _Memory:
    return _Memory(fitted, *jnp.array([_LONGEST, 0.3, 0.0]))


@compiled
def _propose(
    key: Array, memory: _Memory, fitted: mixture.Mixture, least_gain: Array, old: Array
) -> tuple:
    kind_key, draw_key, *keys = jax.random.split(key, 4)
    kind, length, screen = jax.random.uniform(kind_key, (3, len(old)))
    screened = (screen < _SCREENED_SHARE) & (memory.screening_gain > least_gain)
    kinds = _Kinds(kind < memory.walking_share, length < 0.5, screened)
    lengths = memory.scale * jnp.where(kinds.longer, _TRIAL_FACTOR, 1 / _TRIAL_FACTOR)
    return *keys, kinds, *mixture.propose(draw_key, fitted, old, kinds.walking, lengths)


@compiled
def _tune(
    memory: _Memory,
    fitted: mixture.Mixture,
    stage: Stage,
    kinds: _Kinds,
    old: Array,
    new: Array,
    outcome: Outcome,
) -> tuple[Array, Array, Array]:
    """The next scale, share of steps, and gain from screening."""
    distance = jnp.mean(((new - old) @ fitted.normals.whiteners[0, 0].T) ** 2, axis=1)
    distance = jnp.where(distance < 10, distance, 10.0)
    walking, plain = kinds.walking, ~kinds.screened
    passes = jnp.exp(jnp.minimum(outcome.log_screen, 0))
    confirms = jnp.exp(jnp.minimum(outcome.log_ratio - outcome.log_screen, 0))
    jumps = distance * jnp.where(plain, outcome.probability, confirms)

    groups = [walking & kinds.longer, walking & ~kinds.longer, ~walking, plain, plain, plain]
    values = [jumps] * 4 + [distance * passes * confirms, passes]
    groups, values = (
        [*groups, walking & plain, ~walking & plain],
        [*values, *[outcome.probability] * 2],
    )
    members = jnp.stack(groups) * stage.weights
    means = jnp.sum(members * jnp.stack(values), axis=1) / (members.sum(axis=1) + 1e-300)
    longer, shorter, independent, unscreened, screened, passing, of_steps, of_draws = means + 1e-100

    many = old.shape[1] >= mixture.MANY_PARAMETERS
    # If neither length gets anywhere, both are too long.
    preference = jnp.where(longer + shorter > 1e-99, (longer - shorter) / (longer + shorter), -1.0)
    scale = jnp.clip(
        memory.scale * jnp.exp(preference / 2), 1e-8, _LONGEST if many else 1 / _TRIAL_FACTOR
    )
    walked = (longer + shorter) / 2
    least = jnp.clip(
        2.5 * (_GOOD_FIT - of_draws / of_steps), _LEAST_SHARE, _KEPT_SHARE if many else _LEAST_SHARE
    )
    share = jnp.clip(walked**2 / (walked**2 + independent**2), least, 1 - _LEAST_SHARE)
    gain = jnp.log(screened / unscreened * (1 + _OVERHEAD) / (passing + _OVERHEAD))
    gain = (memory.screening_gain + jnp.clip(gain, -1, 1)) / 2
    return scale, (memory.walking_share + share) / 2, gain
