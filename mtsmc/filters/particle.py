"""The loop that every particle filter shares: move, weight, resample.

The product over periods of the mean weight is an unbiased estimate of the likelihood. Only the
current period's particles are kept, so memory does not grow with the length of the sample.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mtsmc.resampling import systematic

# (key, particles, this period's inputs) -> (new particles, their log weights)
Advance = Callable[[Array, Array, Any], tuple[Array, Array]]


def log_mean_weights(key: Array, particles: Array, advance: Advance, inputs: Any) -> Array:
    """The log of the mean weight in each period. `inputs` has time as its leading axis."""
    num_periods = len(jax.tree.leaves(inputs)[0])

    def period(particles: Array, now: tuple[Array, Array, Any]) -> tuple[Array, tuple]:
        move_key, resample_key, these_inputs = now
        particles, log_weights = advance(move_key, particles, these_inputs)
        # An exploding particle gives NaN. It dies; the others go on.
        log_weights = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
        peak = jnp.maximum(log_weights.max(), jnp.finfo(log_weights.dtype).min)
        weights = jnp.exp(log_weights - peak)
        ancestors = systematic(resample_key, weights)
        survivors = particles.at[..., ancestors].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        return survivors, (peak, weights.sum())

    move_keys, resample_keys = jax.random.split(key, (2, num_periods))
    peaks, totals = lax.scan(period, particles, (move_keys, resample_keys, inputs))[1]
    return peaks.astype(float) + jnp.log(totals.astype(float) / particles.shape[-1])


def normals(key: Array, shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Standard normal draws, made in float32, which is far finer than a filter's own noise."""
    return jax.random.normal(key, shape, jnp.float32).astype(dtype)


def check_size(num_particles: int) -> None:
    """Refuse a filter size that is not a positive whole number."""
    if not hasattr(num_particles, "__index__") or num_particles < 1:
        raise ValueError(f"num_particles must be a positive integer, not {num_particles!r}.")
