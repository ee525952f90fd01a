"""The loop that every particle filter shares: move, weight, resample.

The product over periods of the mean weight is an unbiased estimate of the likelihood. Only the
current period's particles are kept, so memory does not grow with the length of the sample.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.numerics.resampling import systematic

# (key, particles, this period's inputs) -> (new particles, their log weights)
Advance = Callable[[Array, Any, Any], tuple[Any, Array]]


def log_mean_weights(key: Array, particles: Any, advance: Advance, inputs: Any) -> Array:
    """The log of the mean weight in each period. `inputs` has time as its leading axis."""
    num_periods, size = len(jax.tree.leaves(inputs)[0]), jax.tree.leaves(particles)[0].shape[-1]

    def period(particles: Any, now: tuple[Array, Array, Any]) -> tuple[Any, tuple]:
        move_key, resample_key, these_inputs = now
        particles, log_weights = advance(move_key, particles, these_inputs)
        # An exploding particle gives NaN. It dies; the others go on.
        log_weights = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
        peak = jnp.maximum(log_weights.max(), jnp.finfo(log_weights.dtype).min)
        weights = jnp.exp(log_weights - peak)
        ancestors = systematic(resample_key, weights)
        options: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
        survivors = jax.tree.map(lambda leaf: leaf.at[..., ancestors].get(**options), particles)
        return survivors, (peak, weights.sum())

    move_keys, resample_keys = jax.random.split(key, (2, num_periods))
    peaks, totals = lax.scan(period, particles, (move_keys, resample_keys, inputs))[1]
    return peaks.astype(float) + jnp.log(totals.astype(float) / size)


def normals(key: Array, shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Standard normal draws, made in float32, which is far finer than a filter's own noise.

    This is Box and Muller's method. The logarithm and sine are written out as series, because
    XLA does not always vectorise its own, and they would then be half of a filter's time.
    """
    bits = jax.random.bits(key, shape, jnp.uint64)
    high, low = (half.astype(jnp.int32) for half in (bits >> np.uint64(33), bits))
    radius = jnp.sqrt(jnp.abs(2 * _log((high.astype(jnp.float32) + 0.5) * 2.0**-31)))
    angle = low.astype(jnp.float32) * (math.pi * 2.0**-32)  # within ±π/2
    sine = angle * _series(angle**2, [(-1) ** n / math.factorial(2 * n + 1) for n in range(7)])
    return (radius * sine).astype(dtype)


def _log(x: Array) -> Array:
    """Of positive float32 numbers, as `2^exponent × m` with `m` within a factor of √2 of one."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    exponent = (bits - np.float32(0.5**0.5).view(np.int32)) >> 23
    m = lax.bitcast_convert_type(bits - (exponent << 23), jnp.float32)
    ratio = (m - 1) / (m + 1)
    log_m = ratio * _series(ratio**2, [2 / (2 * n + 1) for n in range(5)])
    return exponent.astype(jnp.float32) * math.log(2) + log_m


def _series(x: Array, coefficients: list[float]) -> Array:
    return functools.reduce(lambda total, c: total * x + c, coefficients[::-1], jnp.zeros_like(x))


def check_size(num_particles: int) -> None:
    """Refuse a filter size that is not a positive whole number."""
    if not hasattr(num_particles, "__index__") or num_particles < 1:
        raise ValueError(f"num_particles must be a positive integer, not {num_particles!r}.")
