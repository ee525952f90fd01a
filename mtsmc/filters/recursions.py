"""Linear recursions over time: a period at a time on a CPU, and in `log T` steps on an accelerator.

Each returns its first value, and then one more for each period.
"""

import jax.numpy as jnp
from jax import Array, lax

from mtsmc.numerics.linalg import matmul
from mtsmc.numerics.platforms import by_platform


def recur(matrix: Array, first: Array, inputs: Array) -> Array:
    """Each value is `matrix @ previous + input`."""

    def in_turn(matrix: Array, first: Array, inputs: Array) -> Array:
        padded = jnp.pad(inputs, ((0, 1), (0, 0)))
        return lax.scan(lambda x, new: (matmul(matrix, x) + new, x), first, padded)[1]

    def by_doubling(power: Array, first: Array, inputs: Array) -> Array:
        sums = jnp.vstack([first, inputs])
        for lag in (2**n for n in range(len(inputs).bit_length())):
            sums += jnp.pad(matmul(sums[:-lag], power.T), ((lag, 0), (0, 0)))
            power = matmul(power, power)
        return sums

    return by_platform(in_turn, by_doubling, matrix, first, inputs)


def carried(motions: Array, first: Array) -> Array:
    """Each value is `motion @ previous`. For an accelerator."""
    products = lax.associative_scan(lambda earlier, later: later @ earlier, motions)
    return jnp.vstack([first, products @ first])


def covariances(motions: Array, first: Array, noises: Array) -> Array:
    """Each value is `motion @ previous @ motion.T + noise`. For an accelerator."""

    def join(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        return later[0] @ earlier[0], later[0] @ earlier[1] @ later[0].mT + later[1]

    spans = jnp.pad(motions, ((1, 0), (0, 0), (0, 0))), jnp.concatenate([first[None], noises])
    return lax.associative_scan(join, spans)[1]
