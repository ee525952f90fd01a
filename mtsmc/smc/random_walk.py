"""The paper's mutation: random-walk Metropolis–Hastings, in random blocks."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mtsmc.numerics.linalg import cholesky, solve_triangular
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.staging import compiled, repeat
from mtsmc.smc.bridge import Densities
from mtsmc.smc.kernel import Moves, Stage, add_move, metropolis, no_moves
from mtsmc.smc.state import Particles

_FIRST_SCALE = 0.5


class _Walk(NamedTuple):
    key: Array
    particles: Particles
    moves: Moves
    unfinished: Array


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class RandomWalk:
    """`num_steps` passes over `num_blocks` blocks, which are drawn anew in each stage.

    A block's proposal has the swarm's covariance given the other blocks, times `scale²`. The
    scale starts at 0.5, and moves by up to 5% a stage towards an acceptance rate of 25%.
    """

    num_steps: int = 1
    num_blocks: int = 1

    def __post_init__(self) -> None:
        require_count(num_mh_steps=self.num_steps, num_blocks=self.num_blocks)

    def init(self, positions: Array, weights: Array) -> Array:
        if self.num_blocks > (size := positions.shape[1]):
            raise ValueError(f"num_blocks is {self.num_blocks}, but only {size} numbers are free.")
        return jnp.full((), _FIRST_SCALE, float)

    def mutate(
        self, key: Array, densities: Densities, stage: Stage, particles: Particles, memory: Array
    ) -> tuple[Particles, Array, Moves]:
        factors, start = _begin(self, key, stage, particles)

        def move(walk: _Walk) -> _Walk:
            key, test_key, proposals = _propose(walk, factors, memory)
            outcome = metropolis(test_key, densities, stage, walk.particles, proposals)
            return _record(self, key, outcome.particles, walk.moves, outcome.moves, memory)

        walk = repeat(lambda walk: walk.unfinished, move, start)
        return walk.particles, _next_scale(walk.moves), walk.moves


@compiled
def _begin(
    kernel: RandomWalk, key: Array, stage: Stage, particles: Particles
) -> tuple[Array, _Walk]:
    """For each block, the matrix that turns a row of standard normals into its step."""
    weights, positions = stage.corrected_weights, stage.corrected_positions
    deviations = positions - weights @ positions
    # Standard deviations differ by many orders of magnitude, so work with correlations.
    sds = jnp.sqrt(weights @ deviations**2)
    standard = deviations / jnp.where(sds > 0, sds, 1.0)
    identity = jnp.eye(len(sds))
    root = cholesky((standard.T * weights) @ standard + 1e-10 * identity)
    key, block_key = jax.random.split(key)

    def conditional(block: Array) -> Array:
        whitener = solve_triangular(root, identity) * block
        precision = whitener.T @ whitener + identity * ~block
        return solve_triangular(cholesky(precision), identity) * block

    if kernel.num_blocks == 1:
        factors = root.T[None]
    else:
        membership = jax.random.permutation(block_key, len(sds)) % kernel.num_blocks
        factors = jax.vmap(conditional)(membership == jnp.arange(kernel.num_blocks)[:, None])
    return factors * sds, _Walk(key, particles, no_moves(), jnp.array(True))


@compiled
def _propose(walk: _Walk, factors: Array, scale: Array) -> tuple[Array, Array, Array]:
    key, test_key, noise_key = jax.random.split(walk.key, 3)
    position = walk.particles.position
    step = (
        jax.random.normal(noise_key, position.shape) @ factors[walk.moves.num_moves % len(factors)]
    )
    return key, test_key, position + scale * step


@compiled
def _record(
    kernel: RandomWalk, key: Array, particles: Particles, total: Moves, last: Moves, scale: Array
) -> _Walk:
    total = add_move(total, last, scale)
    unfinished = jnp.less(total.num_moves, kernel.num_steps * kernel.num_blocks)
    return _Walk(key, particles, total, unfinished)


@compiled
def _next_scale(moves: Moves) -> Array:
    return moves.scale * (0.95 + 0.10 * jax.nn.sigmoid(16 * (moves.acceptance - 0.25)))
