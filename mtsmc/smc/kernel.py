"""Mutation: what a kernel is, and the Metropolis–Hastings step that all kernels share.

With *delayed acceptance* (Christen and Fox, 2005) a proposal first faces a test in which the
cheap model stands in for the costly one. Only if it passes is the costly one evaluated, and a
second test corrects for the stand-in, so the step stays exact.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mtsmc.runtime.staging import compiled
from mtsmc.smc.bridge import Densities, Exponents
from mtsmc.smc.state import Particles

# The first test never passes less than exp(−3) of proposals, however wrong the cheap model.
_STRONGEST_SCREEN = 3.0
# So many log points down, the prior rounds to zero. A likelihood of +inf there is an overflow.
_UNDERFLOW = 745.0
_ROUNDING = 1e-14


class Stage(NamedTuple):
    """What a kernel knows of the stage that it works in."""

    exponents: Exponents
    weights: Array  # of the particles to move
    final: Array
    corrected_positions: Array  # the weighted swarm before selection
    corrected_weights: Array


class Moves(NamedTuple):
    """A kernel's report."""

    acceptance: Array
    num_evals: Array  # of the target
    infinite: Array  # whether a likelihood was +inf
    scale: Array | float = jnp.nan
    num_moves: Array | int = 1


class Kernel(Protocol):
    """Moves particles and leaves the stage's density unchanged."""

    def init(self, positions: Array, weights: Array) -> Any:
        """The kernel's memory: any pytree of arrays, which keeps its shapes."""

    def mutate(
        self, key: Array, densities: Densities, stage: Stage, particles: Particles, memory: Any
    ) -> tuple[Particles, Any, Moves]:
        """The moved particles, the new memory and a report."""


class Outcome(NamedTuple):
    """Of one Metropolis–Hastings step."""

    particles: Particles
    moves: Moves
    probability: Array  # of accepting each proposal; zero if it was not evaluated
    log_ratio: Array
    log_screen: Array  # the log ratio of the first test, had there been one


def metropolis(
    key: Array,
    densities: Densities,
    stage: Stage,
    particles: Particles,
    proposals: Array,
    log_correction: ArrayLike = 0.0,
    screened: ArrayLike = False,
) -> Outcome:
    """Accept or reject `(N, d)` proposals. An invalid one is rejected, never redrawn.

    `log_correction` is `log q(old | new) − log q(new | old)`, zero for a symmetric proposal.
    `screened` says which particles use delayed acceptance.
    """
    log_prior = densities.prior(key, proposals)
    approx_key, target_key, key, possible = _prepare(key, stage, log_prior)
    log_approx = particles.log_approx
    if densities.approx is not None:
        log_approx = densities.approx(approx_key, proposals, possible)
    new = Particles(proposals, log_prior, log_target=log_approx, log_approx=log_approx)
    live, *tests = _screen(key, stage, particles, new, possible, log_correction, screened)
    new = new._replace(log_target=densities.target(target_key, proposals, live))
    return _decide(stage, particles, new, live, log_correction, *tests)


@compiled
def _prepare(key: Array, stage: Stage, log_prior: Array) -> tuple[Array, ...]:
    return *jax.random.split(key, 3), jnp.isfinite(log_prior) & (stage.weights > 0)


@compiled
def _screen(
    key: Array,
    stage: Stage,
    old: Particles,
    new: Particles,
    possible: Array,
    log_correction: Array,
    screened: Array,
) -> tuple[Array, Array, Array]:
    """Which proposals need the target, and the log ratio that each must then exceed."""
    ratio = stage.exponents.log_ratio(new, old._replace(log_target=old.log_approx))
    ratio = jnp.clip(jnp.nan_to_num(ratio + log_correction), -_STRONGEST_SCREEN, _STRONGEST_SCREEN)
    first, second = jnp.log(jax.random.uniform(key, (2, len(ratio))))
    possible &= (new.log_approx > -jnp.inf) | (stage.exponents.approx == 0)
    live = possible & ((first < ratio) | ~jnp.asarray(screened))
    return live, second + jnp.where(screened, ratio, 0.0), ratio


@compiled
def _decide(
    stage: Stage,
    old: Particles,
    new: Particles,
    live: Array,
    log_correction: Array,
    threshold: Array,
    log_screen: Array,
) -> Outcome:
    infinite = live & ((new.log_target == jnp.inf) | (new.log_approx == jnp.inf))
    log_ratio = stage.exponents.log_ratio(new, old) + log_correction
    # Far out, a likelihood that cancels the prior leaves only rounding, which must not pass.
    log_ratio -= _ROUNDING * jnp.abs(new.log_prior - old.log_prior)
    log_ratio = jnp.where(live & ~infinite & ~jnp.isnan(log_ratio), log_ratio, -jnp.inf)
    accepted = log_ratio > threshold
    particles = jax.tree.map(lambda a, b: jnp.where(accepted, a.T, b.T).T, new, old)
    infinite &= new.log_prior > old.log_prior - _UNDERFLOW
    moves = Moves(
        accepted.sum() / jnp.sum(stage.weights > 0, dtype=float), live.sum(), infinite.any()
    )
    return Outcome(particles, moves, jnp.exp(jnp.minimum(log_ratio, 0)), log_ratio, log_screen)


def no_moves() -> Moves:
    """The report before the first move."""
    zero, count = jnp.zeros(()), jnp.zeros((), int)
    return Moves(zero, count, jnp.array(False), zero, count)


def add_move(total: Moves, last: Moves, scale: Array) -> Moves:
    """The report so far, with one more move."""
    count = total.num_moves + 1
    return Moves(
        total.acceptance + (last.acceptance - total.acceptance) / count,
        total.num_evals + last.num_evals,
        total.infinite | last.infinite,
        scale,
        count,
    )


@compiled
def correlation(before: Particles, after: Particles, weights: Array) -> Array:
    """How much of where they were the particles remember: the most over all coordinates.

    The log-likelihood counts as one more coordinate, since it often mixes the slowest. The first
    figure is the usual correlation. The second is that of the bulk, whatever a few far ones do.
    """

    def centred(particles: Particles) -> Array:
        log_target = particles.log_target - particles.log_target.max()
        values = jnp.column_stack([particles.position, log_target])
        values = jnp.where(weights[:, None] > 0, values, 0.0)
        return values - weights @ values

    def largest(old: Array, new: Array) -> Array:
        old, new = old - weights @ old, new - weights @ new
        spread = jnp.sqrt(weights @ old**2) * jnp.sqrt(weights @ new**2)
        return jnp.where(spread > 0, weights @ (old * new) / spread, 0.0).max()

    both = centred(before), centred(after)
    bounded = (jnp.tanh(values / (weights @ jnp.abs(values) + 1e-300)) for values in both)
    # A correlation says nothing of a swarm that has collapsed onto one point.
    unmoved = weights @ jnp.all(before.position == after.position, axis=1).astype(float)
    return jnp.maximum(jnp.stack([largest(*both), largest(*bounded)]), unmoved)
