"""Priors with mass that floating point cannot tell from a bound.

Half of Gamma(0.001, 0.001) lies below 1e-300, and 8% of Beta(0.05, 0.05) within 1e-16 of one. The
log or logit of such a value is an ordinary number, but the value itself rounds, and a density
computed from it is wrong. Close to a bound these densities are powers of the distance, so their
logs are straight lines in the sampler's coordinates. We measure each line just where rounding is
still harmless, and continue it. The likelihood gets the nearest value inside the bound.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.priors.transforms import Coordinates, Interval

# A tail with less mass than this is left to round.
_NEGLIGIBLE = 1e-7
# A tail begins this many roundings from its bound; at the latest here, or at the reciprocal.
_ROUNDINGS, _SMALLEST = 2.0**20, 1e-100


class _Tail(NamedTuple):
    """Beyond `edge`, in the direction `side`, the log density falls from `height` at `rate`."""

    side: float
    edge: np.ndarray  # infinite for an element that has no such tail
    height: np.ndarray
    rate: np.ndarray

    def depth(self, z: Array) -> Array:
        return self.side * (z - self.edge)


@dataclasses.dataclass(frozen=True, eq=False)
class Continued:
    """An interval's coordinates, whose "Jacobian" also undoes the density's rounding."""

    interval: Interval
    log_prob: Callable[[Array], Array]
    tails: tuple[_Tail, ...]

    @property
    def size(self) -> int:
        return self.interval.size

    def decode(self, vector: Array) -> tuple[Array, Array]:
        z = vector.reshape(self.interval.shape)
        value, log_slope = self.interval.inside(self.interval.value(z)), self.interval.log_slope(z)
        for tail in self.tails:
            line = tail.height - tail.rate * jnp.maximum(tail.depth(z), 0.0)
            log_slope = jnp.where(tail.depth(z) > 0, line - self.log_prob(value), log_slope)
        return value, log_slope.sum()

    def encode(self, value: Array) -> Array:
        return self.interval.encode(self.interval.inside(value))

    def locate(self, key: Array, draw: Array) -> Array:
        """The position of a draw from the prior. Within a tail, its depth is drawn afresh."""
        z = self.encode(draw).reshape(self.interval.shape)
        depth = jax.random.exponential(key, z.shape)
        for tail in self.tails:
            z = jnp.where(tail.depth(z) > 0, tail.edge + tail.side * depth / tail.rate, z)
        return z.reshape(self.size)


def continued(interval: Interval, log_prob: Callable[[Array], Array]) -> Coordinates:
    """The coordinates for this elementwise density: `interval` itself, if rounding is harmless."""
    if interval.low is None:
        return interval
    with jax.ensure_compile_time_eval():
        tails = [_measure(interval, log_prob, side) for side in (-1.0, 1.0)]
    found = tuple(tail for tail in tails if tail is not None)
    return Continued(interval, log_prob, found) if found else interval


def _measure(interval: Interval, log_prob: Callable[[Array], Any], side: float) -> _Tail | None:
    low = np.broadcast_to(interval.low, interval.shape)
    high = np.broadcast_to(np.inf if interval.high is None else interval.high, interval.shape)
    bound = low if side < 0 else high
    edges, heights = [], []
    for factor in (1.0, 16.0):
        if interval.high is None and side > 0:
            value = low + 1 / (factor * _SMALLEST)
        else:
            distance = np.maximum(_ROUNDINGS * np.spacing(np.abs(bound)), _SMALLEST)
            value = bound - side * factor * np.minimum(distance, 1e-6 * (high - low))
        if isinstance(density := log_prob(jnp.asarray(value)), jax.core.Tracer):
            return None
        with np.errstate(all="ignore"):
            z = np.log(value - low) - (0.0 if interval.high is None else np.log(high - value))
        edges.append(z)
        heights.append(np.asarray(density + interval.log_slope(jnp.asarray(z))))
    with np.errstate(all="ignore"):
        rate = (heights[1] - heights[0]) / np.abs(edges[1] - edges[0])
        heavy = (rate > 0) & (np.exp(heights[0]) > _NEGLIGIBLE * rate)
    if not heavy.any():
        return None
    parts = zip((edges[0], heights[0], rate), (side * np.inf, 0.0, 1.0), strict=True)
    return _Tail(side, *(np.where(heavy, part, otherwise) for part, otherwise in parts))
