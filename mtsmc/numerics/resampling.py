"""Resampling: turn weighted particles into equally weighted copies.

Each scheme takes a key and `N` non-negative weights, which need not sum to one, and returns `N`
ancestor indices in increasing order. Particle `i` has `N × weight[i] / total` copies on average.

Weights are rounded to whole numbers first. Their running sum is then exact in whatever order
the hardware adds them, so a zero-weight particle can never gain a copy from rounding.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Up to this size, comparing every pair is cheaper than a scatter and a running sum.
_FEW = 32


def systematic(key: Array, weights: Array) -> Array:
    """Evenly spaced points with one random offset: the least noise."""
    position = _positions(weights)
    return _ancestors(jnp.ceil(position - jax.random.uniform(key)), position)


def stratified(key: Array, weights: Array) -> Array:
    """One random point in each of `N` equal intervals."""
    position = _positions(weights)
    whole = jnp.floor(position).astype(jnp.int32)
    offsets = jax.random.uniform(key, weights.shape)
    return _ancestors(whole + (position - whole > offsets[whole]), position)


def multinomial(key: Array, weights: Array) -> Array:
    """Independent draws: the most noise."""
    position = _positions(weights)
    points = jnp.sort(jax.random.uniform(key, weights.shape)) * len(weights)
    return _ancestors(jnp.searchsorted(points, position), position)


SCHEMES: dict[str, Callable[[Array, Array], Array]] = {
    "systematic": systematic,
    "stratified": stratified,
    "multinomial": multinomial,
}


def equally_weighted(weights: np.ndarray, count: int, offset: float = 0.5) -> np.ndarray:
    """Any number of indices by systematic resampling, in NumPy. `offset` is in (0, 1].

    With equal weights, and `count` as many, the default offset keeps every particle.
    """
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + offset) / count * edges[-1])


def _running_sum(values: Array) -> Array:
    if len(values) > _FEW:
        in_parallel = functools.partial(jnp.cumsum, dtype=values.dtype)
        return lax.platform_dependent(values, cpu=_sum_in_turn, default=in_parallel)
    index = jnp.arange(len(values))
    return jnp.sum(jnp.where(index[:, None] <= index, values[:, None], 0), axis=0)


def _sum_in_turn(values: Array) -> Array:
    """On a CPU, a plain loop is four times as fast as XLA's running sum."""
    zero = jnp.zeros_like(values[0])
    return lax.scan(lambda total, x: (total + x,) * 2, zero, values, unroll=4)[1]


def _positions(weights: Array) -> Array:
    """Where each particle's share of the interval from 0 to `N` ends."""
    count, wide = len(weights), jax.dtypes.canonicalize_dtype(float)
    units = 2.0 ** (jnp.iinfo(jax.dtypes.canonicalize_dtype(int)).bits - 2 - count.bit_length())
    cumulative = _running_sum((weights / weights.max() * units).astype(int))
    share = cumulative.astype(wide) / cumulative[-1].astype(wide)
    return jnp.where(cumulative == cumulative[-1], count, share * count)


def _ancestors(copies_so_far: Array, position: Array) -> Array:
    """Ancestor indices, from the number of copies of each particle and all before it."""
    count = len(position)
    ends = jnp.where(position >= count, count, copies_so_far).astype(jnp.int32)
    if count <= _FEW:
        return jnp.sum(ends[:, None] <= jnp.arange(count, dtype=jnp.int32), 0, dtype=jnp.int32)
    return _running_sum(jnp.zeros(count, jnp.int32).at[ends].add(1, mode="drop"))
