"""Integrate normal variables out of a *cost*: −2 × a log density, as a quadratic form."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.numerics.linalg import matmul

# Written in single numbers, an elimination has as many statements as the cube of its size.
_MOST_AT_ONCE = 8


def integrate_out(cost: Array, count: int) -> tuple[Array, Array]:
    """Give the last `count` variables a standard normal prior, and complete the square in each.

    Returns the cost that remains for the others, and the policy: the matrix that maps the others
    and standard normal noise to a posterior draw of the last `count`.
    """
    kept, rows = len(cost) - count, jnp.arange(count)[:, None]
    take = functools.partial(lax.dynamic_slice_in_dim, slice_size=1, allow_negative_indices=False)

    def eliminate(j: Array, table: Array) -> Array:
        row, column = take(table, j), take(table, kept + j, axis=1)
        # The prior's precision is a lower bound, which rounding must not undercut.
        precision = jnp.maximum(take(column, j), 1.0)
        others = table - jnp.where(rows > j, column / precision, 0.0) * row
        return jnp.where(rows == j, row * lax.rsqrt(precision), others)

    # Elimination divides these rows by the Cholesky factor of the precision.
    table = jnp.hstack([cost[kept:] + np.eye(count, len(cost), kept), np.eye(count)])
    if count:
        table = lax.fori_loop(0, count, eliminate, table)
    slopes, root = table[:, :kept], table[:, len(cost) :].T
    remaining = (cost[:kept, :kept] + cost[:kept, :kept].T) / 2 - matmul(slopes.T, slopes)
    return remaining, jnp.hstack([-matmul(root, slopes), root])


def marginal_cost(cost: Array, count: int) -> Array:
    """The first result of `integrate_out`, in very few kernels on an accelerator."""
    for size in np.diff([*range(0, count, _MOST_AT_ONCE), count]):
        slopes = matmul(_whitener(cost[-size:, -size:]), cost[-size:, :-size])
        cost = (cost[:-size, :-size] + cost[:-size, :-size].T) / 2 - matmul(slopes.T, slopes)
    return cost


def _whitener(cost: Array) -> Array:
    """The inverse of the Cholesky factor of `cost + I`. XLA fuses single numbers, but not rows."""
    size = len(cost)
    lower = [[cost[i, j] + (i == j) for j in range(i + 1)] for i in range(size)]
    inverse: list[list[Any]] = np.eye(size).tolist()
    entries = []
    for j in range(size):
        scale = lax.rsqrt(jnp.maximum(lower[j][j], 1.0))
        for i in range(j + 1, size):
            factor = lower[i][j] * scale**2
            for column in range(j + 1, i + 1):
                lower[i][column] -= factor * lower[column][j]
            for column in range(j + 1):
                inverse[i][column] -= factor * inverse[j][column]
        entries += [scale * entry for entry in inverse[j]]
    return jnp.stack(entries).reshape(size, size)
