"""Give a normal exponential tails, by stretching each coordinate `u` to `u + c u |u|`.

The log or logit of a parameter whose posterior reaches its bound has such a tail. Proposals without
it rarely get there, so moves are slow to fill it, and the particles that are there stay for long.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.smc import covariances

# In standard deviations: the largest `c`, and how far the centre may lie from the mean.
_MOST, _OFF_CENTRE = 1.0, 0.75


class Stretch(NamedTuple):
    """Where `u` is zero, and `c` on each side of that. Each is `(k, d)`, for `k` stretches."""

    centre: Any
    below: Any
    above: Any

    @classmethod
    def none(cls, count: int, size: int) -> "Stretch":
        return cls._make(np.zeros((3, count, size)))

    def apply(self, plain: Array) -> Array:
        """To `(k, n, d)` points."""
        offsets, signed = self._sides(plain)
        return plain + signed * offsets**2

    def undo(self, points: Array) -> tuple[Array, Array]:
        """The inverse of `apply`, and the rate at which that stretches each of its elements."""
        offsets, signed = self._sides(points)
        rates = jnp.sqrt(1 + 4 * signed * offsets)
        return points - offsets * (rates - 1) / (rates + 1), rates

    def _sides(self, points: Array) -> tuple[Array, Array]:
        offsets = points - self.centre[:, None]
        return offsets, jnp.where(offsets > 0, self.above[:, None], -self.below[:, None])


def refit(old: Stretch, points: Array, counts: Array) -> Stretch:
    """One step towards the stretches under which `(k, n, d)` points are likeliest to be normal.

    Each point is worth `counts` independent draws. The likelihood is the joint one, since a stretch
    that suits one coordinate alone may bend a narrow ridge.
    """
    total = counts.sum(axis=1)[:, None]

    def mean(values: Array) -> Array:
        return jnp.sum(counts[..., None] * values, axis=-2) / total

    centre = mean(points)
    sds = jnp.sqrt(mean((points - centre[:, None]) ** 2))
    sizes = jnp.minimum(jnp.stack([old.below, old.above]) * sds, _MOST)
    # A skewed coordinate bends most evenly if the centre is on the side of its shorter tail.
    centre += _OFF_CENTRE * sds * (sizes[0] - sizes[1]) / (sizes.sum(axis=0) + 0.05)
    standard = (points - centre[:, None]) / sds[:, None]
    plain, rates = Stretch(0 * centre, *sizes).undo(standard)
    deviations = plain - mean(plain)[:, None]
    spreads = (deviations.mT * counts[:, None]) @ deviations / total[..., None]
    whiteners = covariances.factorise(spreads)[1]

    # How the plain points move with each `c`, less what a new mean and scale would make up for.
    sides = jnp.stack([plain < 0, plain > 0])
    shifts = sides * -plain * jnp.abs(plain) / rates
    scalings = (mean(shifts * deviations) / mean(deviations**2))[..., None, :]
    shifts -= mean(shifts)[..., None, :] + scalings * deviations
    bends = sides * -2 * jnp.abs(standard) / rates**2 - scalings

    slopes = mean(bends - shifts * (deviations @ whiteners.mT @ whiteners))
    curvatures = mean(bends**2 + shifts**2 * jnp.sum(whiteners**2, axis=1)[:, None])
    slopes -= jnp.sqrt(curvatures / total)  # One standard error, so that noise stretches little.
    steps = jnp.maximum(slopes / curvatures, -sizes)
    # Each step alone is Newton's. Together they may overshoot.
    shift, bend = (jnp.sum(steps[:, :, None] * each, axis=0) for each in (shifts, bends))
    curvature = mean((shift @ whiteners.mT) ** 2 + bend**2).sum(axis=1)
    length = jnp.minimum(jnp.sum(slopes * steps, axis=(0, 2)) / (curvature + 1e-300), 1)
    sizes = jnp.clip(sizes + length[:, None] * steps, 0, _MOST) / sds
    return Stretch._make(jnp.where(jnp.isfinite(x), x, 0.0) for x in (centre, *sizes))
