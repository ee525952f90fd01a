"""Covariances of many parameters, from too few particles to estimate them outright.

A thousand particles say little about the 31,000 covariances of 250 parameters. So the sample
covariance is averaged with the last estimate, rescaled, by how far the two differ beyond what
noise explains (Ledoit and Wolf, 2004). Over the moves, the estimate learns from all swarms so far.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.numerics.linalg import cholesky, solve_triangular

# On a CPU, larger matrices go to the library, one at a time: batched calls can deadlock.
_LARGEST_IN_PLACE = 48


def updated(
    deviations: Array, counts: Array, factor: Array, whitener: Array, distances: Array
) -> Array:
    """The covariance of `(d, n)` deviations, each of which is worth `counts` independent draws.

    The last estimate has this `factor` and `whitener`, and the points these squared `distances`.
    """
    size, total = len(deviations), counts.sum() + 1e-300
    sample = (counts * deviations) @ deviations.T / total
    relative = whitener @ sample @ whitener.T
    # The last estimate keeps the weight of `d + 2` draws, so the rank is full whatever the swarm's.
    least = (size + 2) / (total + size + 2)
    scale = (jnp.trace(relative) / size * total + 2) / (total + 2)
    kurtosis = (counts @ distances**2) * total / jnp.maximum((counts @ distances) ** 2, 1e-300)
    noise = (kurtosis * jnp.trace(relative) ** 2 - jnp.sum(relative**2)) / total
    kept = noise / jnp.sum((relative - scale * np.eye(size)) ** 2)
    kept = jnp.clip(jnp.where(jnp.isfinite(kept), kept, 0.0), least, 1.0)
    blend = (1 - kept) * sample + kept * scale * factor @ factor.T
    return blend * (1 + 1e-12 * np.eye(size))


def factorise(covariances: Array) -> tuple[Array, Array]:
    """The lower Cholesky factors of `(..., d, d)` matrices, and their inverses."""
    identity = jnp.eye(covariances.shape[-1])

    def small(covariance: Array) -> tuple[Array, Array]:
        return (factor := cholesky(covariance)), solve_triangular(factor, identity)

    def large(covariance: Array) -> tuple[Array, Array]:
        factor = jnp.linalg.cholesky(covariance)
        return factor, jax.scipy.linalg.solve_triangular(factor, identity, lower=True)

    each = covariances.reshape(-1, *identity.shape)
    is_small = len(identity) <= _LARGEST_IN_PLACE
    on_cpu = jax.vmap(small) if is_small else functools.partial(lax.map, large)
    found = lax.platform_dependent(each, cpu=on_cpu, default=jax.vmap(large))
    return found[0].reshape(covariances.shape), found[1].reshape(covariances.shape)


def triangular_root(columns: np.ndarray) -> np.ndarray:
    """The Cholesky factor of `columns @ columns.T`, even where rounding makes that indefinite."""
    root = np.asarray(np.linalg.qr(columns.T, mode="r")).T
    return root * np.where(np.diag(root) < 0, -1, 1)
