"""Units for the equations and the variables of a linear system, in which its slopes are near one.

Pivots, ranks and tolerances compare one slope with another, which means something only in such
units. They are fitted to the logs of the slopes by least squares (Curtis and Reid's scaling), so
the balanced system is about the same whatever units the original was written in.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.numerics.linalg import invert_dominant

# A slope so many bits below the others of its row and column may be a zero, but for rounding.
_DOUBTFUL_BITS = 26
# Such a slope sets a unit only where no other does.
_DOUBTFUL_WEIGHT = 1e-4
# Slopes tie only the ratios of units. This much weight on the given units settles the rest.
_RIDGE = 1e-9
# A fit that leaves a slope so many bits from one was pulled aside by a negligible slope.
_MISFIT_BITS = 10
_MOST_SWEEPS = 300
_FLOAT = np.finfo(np.float64)


class Units(NamedTuple):
    """Powers of two, so that changing to them rounds nothing."""

    equations: Array
    variables: Array

    def applied_to(self, slopes: Array) -> Array:
        return slopes * self.variables / self.equations[:, None]


def balance(slopes: Array, disturbances: Array | None = None) -> Units:
    """The units of a square system. They have no derivative.

    `disturbances` says how far each equation is typically pushed. The largest in each independent
    part of the system becomes one, which makes a variable's unit about the size of its movements.
    """
    logs = _log_sizes(slopes)
    present = logs > -jnp.inf
    against_row = jnp.where(present, logs - logs.max(axis=1, keepdims=True), -jnp.inf)
    trusted = against_row > against_row.max(axis=0) - _DOUBTFUL_BITS
    weights = jnp.where(trusted, 1.0, _DOUBTFUL_WEIGHT * present)
    shares = weights / jnp.maximum(weights.sum(axis=1, keepdims=True), _DOUBTFUL_WEIGHT)
    rows, columns, linked = _least_squares(jnp.where(present, logs, 0.0), weights, shares)

    left = logs + columns - rows[:, None]
    # In units that are far from balanced, a slope that looked doubtful may well be a real one.
    is_far = (jnp.abs(rows) + jnp.abs(columns)).max() > _DOUBTFUL_BITS / 2
    misfit = jnp.where(trusted | (present & is_far), jnp.abs(left), left).max()
    of_rows, of_columns = _equalise(_power_of_two(left), misfit > _MISFIT_BITS)
    rows, columns = rows + of_rows, columns + of_columns

    if disturbances is not None:
        reached = present.astype(float) @ linked > 0
        pushes = jnp.where(reached, (_log_sizes(disturbances) - rows)[:, None], -jnp.inf)
        shifts = jnp.nan_to_num(pushes.max(axis=0), neginf=0.0)
        rows, columns = rows + shares @ shifts, columns + shifts
    return Units(_power_of_two(rows), _power_of_two(columns))


def _log_sizes(values: Array) -> Array:
    """In whole bits, read off the exponent. What is not finite counts as zero."""
    bits = lax.bitcast_convert_type(jnp.abs(lax.stop_gradient(values)).astype(float), jnp.int64)
    exponents = (bits >> _FLOAT.nmant) + _FLOAT.minexp - 1
    is_normal = (exponents >= _FLOAT.minexp) & (exponents < _FLOAT.maxexp)
    return jnp.where(is_normal, exponents, -jnp.inf)


def _power_of_two(logs: Array) -> Array:
    """The nearest one, built from its bits, since `exp2` is not exact. Below the least, zero."""
    exponents = jnp.clip(jnp.round(logs), _FLOAT.minexp - 1, _FLOAT.maxexp - 1).astype(jnp.int64)
    return lax.bitcast_convert_type((exponents + 1 - _FLOAT.minexp) << _FLOAT.nmant, jnp.float64)


def _least_squares(logs: Array, weights: Array, shares: Array) -> tuple[Array, Array, Array]:
    """The fit `logs ≈ rows[:, None] − columns`, and which columns a chain of weights links.

    `shares` are the weights over their row's sum.
    """
    means = jnp.sum(shares * logs, axis=1)
    inverse = invert_dominant(jnp.diag(weights.sum(axis=0) + _RIDGE) - weights.T @ shares)
    columns = inverse @ jnp.sum(weights * (means[:, None] - logs), axis=0)
    return means + shares @ columns, columns, inverse > 0


def _equalise(sizes: Array, is_needed: Array) -> tuple[Array, Array]:
    """Further log units that bring the sum of each row and column near one (Sinkhorn and Knopp).

    Sums hardly feel a negligible slope. Once they are off by less than one in all, every equation
    has a variable of its own on which its slope is not small.
    """

    def nonzero(sums: Array) -> Array:
        return jnp.where(sums > 0, sums, 1.0)

    def sweep(carry: tuple) -> tuple:
        count, _, columns, _ = carry
        rows = nonzero(jnp.sum(sizes * columns, axis=1))
        sums = nonzero(jnp.sum(sizes / rows[:, None], axis=0) * columns)
        return count + 1, rows, columns / sums, jnp.abs(sums - 1).sum() > 0.9

    start = (0, jnp.ones(len(sizes)), jnp.ones(len(sizes)), is_needed)
    _, rows, columns, _ = lax.while_loop(lambda c: c[3] & (c[0] < _MOST_SWEEPS), sweep, start)
    return _log_sizes(rows), _log_sizes(columns)
