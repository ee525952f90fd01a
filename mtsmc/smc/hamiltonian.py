"""Mutation by Hamiltonian Monte Carlo, for exact likelihoods that JAX can differentiate."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mtsmc.runtime.checks import require_count
from mtsmc.runtime.staging import compiled, repeat
from mtsmc.smc import mixture
from mtsmc.smc.bridge import Densities, Exponents
from mtsmc.smc.kernel import Moves, Stage, metropolis
from mtsmc.smc.state import Particles
from mtsmc.smc.sweeps import Tally, UntilMoved

_BEST_ACCEPTANCE = 0.7


class _Memory(NamedTuple):
    mixture: mixture.Mixture  # its global covariance, fitted to the other folds, sets the metric
    scale: Array


class _Path(NamedTuple):
    num_kicks: Array
    position: Array
    momentum: Array
    unfinished: Array


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class Hamiltonian(UntilMoved):
    """Paths of `num_steps` leapfrog steps, until the particles have moved. One step is MALA.

    Each gradient counts as one evaluation of the target.
    """

    num_steps: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count(num_steps=self.num_steps)

    def init(self, positions: Array, weights: Array) -> _Memory:
        scale = jnp.full((), positions.shape[1] ** -0.25, float)
        return _Memory(mixture.initial(positions, weights), scale)

    def mutate(
        self, key: Array, densities: Densities, stage: Stage, particles: Particles, memory: _Memory
    ) -> tuple[Particles, _Memory, Moves]:
        parts = [densities.prior, densities.target, *filter(None, [densities.approx])]

        def sweep(key: Array, particles: Particles, memory: _Memory, tally: Tally) -> tuple:
            fitted = tally.fit(memory.mixture, particles.position, stage.weights)
            key, test_key, steps, start = _launch(self, key, particles.position, memory.scale)

            def leap(path: _Path) -> _Path:
                gradients = [part.gradient(path.position) for part in parts]
                return _leap(self, path, gradients, stage.exponents, fitted.normals.factors, steps)

            end = repeat(lambda path: path.unfinished, leap, start)
            correction = _energy_lost(start, end)
            outcome = metropolis(test_key, densities, stage, particles, end.position, correction)
            scale, moves = _tune(self, memory.scale, outcome.moves, end)
            return key, outcome.particles, _Memory(fitted, scale), moves

        return self._repeat(key, sweep, stage, particles, memory, densities)


@compiled
def _launch(kernel: Hamiltonian, key: Array, position: Array, scale: Array) -> tuple:
    key, test_key, step_key, momentum_key = jax.random.split(key, 4)
    # Steps of random length keep paths from turning full circle.
    steps = scale * jax.random.uniform(step_key, (len(position), 1), minval=0.3, maxval=1.3)
    momentum = jax.random.normal(momentum_key, position.shape)
    return key, test_key, steps, _Path(jnp.zeros((), int), position, momentum, jnp.array(True))


@compiled
def _leap(
    kernel: Hamiltonian,
    path: _Path,
    gradients: list[Array],
    exponents: Exponents,
    factors: Array,
    steps: Array,
) -> _Path:
    def times(rows: Array, matrices: Array) -> Array:
        return mixture.unfold(mixture.fold(rows) @ matrices, len(rows))

    # Any force that depends on the position alone keeps the move exact, so zero will do where
    # there is no gradient.
    pairs = zip(jnp.array([1.0, *exponents]), gradients, strict=False)
    force = sum(power * jnp.where(jnp.isfinite(slope), slope, 0.0) for power, slope in pairs)
    last = path.num_kicks == kernel.num_steps
    kick = jnp.where((path.num_kicks == 0) | last, 0.5, 1.0)
    momentum = path.momentum + kick * steps * times(jnp.asarray(force), factors[:, 0])
    position = path.position + jnp.where(last, 0.0, steps * times(momentum, factors[:, 0].mT))
    return _Path(path.num_kicks + 1, position, momentum, ~last)


@compiled
def _energy_lost(start: _Path, end: _Path) -> Array:
    return jnp.sum(start.momentum**2 - end.momentum**2, axis=1) / 2


@compiled
def _tune(kernel: Hamiltonian, scale: Array, moves: Moves, end: _Path) -> tuple[Array, Moves]:
    moves = moves._replace(
        num_evals=moves.num_evals + end.num_kicks * len(end.position), scale=scale
    )
    # On a normal posterior a path of length π/2 ends independent of its start.
    longest = min(1.5, 2.0 / kernel.num_steps)
    return jnp.minimum(scale * jnp.exp(moves.acceptance - _BEST_ACCEPTANCE), longest), moves
