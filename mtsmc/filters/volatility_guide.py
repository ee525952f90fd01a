"""A Gaussian approximation to the posterior of one series' log volatility `h`.

Each observation's log density is replaced by a parabola in `h`. That makes the model linear, so
a backward and a forward pass give its posterior, and the parabolas are then fitted again. Any
parabolas leave the filter unbiased, so they are fitted in float32; what follows from them is not.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_PASSES = 3
# One observation alone leaves `h` this variance. A wider posterior says the density is flat there.
_WIDEST = 2.0


class Guide(NamedTuple):
    """By period, the approximate posterior of `h = mean + sd × z`, and what it leaves out.

    `z` is standard normal, with `z[t] = correlation × z[t-1] + innovation × normal`.
    """

    mean: Array
    sd: Array
    correlation: Array
    innovation: Array
    linear: Array
    quadratic: Array
    exponential: Array

    def gap(self, z: Array) -> Array:
        """In one period, the observation's log density less its parabola, from zero at `z = 0`."""
        # Without the cap, a zero observation's term could be 0 × inf.
        growth = jnp.expm1(jnp.minimum(-self.sd * z, 85.0))
        return z * (self.linear + self.quadratic * z) - self.exponential * growth

    def gaps(self, z: Array) -> Array:
        return jax.vmap(Guide.gap)(self, z)


class Fit(NamedTuple):
    """The parabolas `slope × h − curvature × h² / 2`, and the posterior that they imply."""

    slope: Array
    curvature: Array
    total_slope: Array  # of this parabola and, through the law of motion, all later ones
    shrinkage: Array  # the variance of `h[t]` given `h[t-1]`, as a share of the prior's
    mean: Array
    spread: Array  # the variance in units of xi², so that its ratios survive xi = 0


def find_guide(rho: Array, xi: Array, series: Array) -> tuple[Guide, Array]:
    """The guide, and the log of the likelihood over its expectation of `exp(sum of gaps)`."""
    present = ~jnp.isnan(series)
    # An observation's log density is `−tilt × h − halves × exp(−h)`, and a constant.
    tilt, halves = present / 2, jnp.where(present, series**2 / 2, 0.0)
    log_halves = _log(halves.astype(jnp.float32))
    first = jnp.arange(len(series)) == 0
    persistence, spread = jnp.where(first, 0.0, rho), jnp.where(first, 1 / (1 - rho**2), 1.0)
    start = _first_centre(halves.astype(jnp.float32))

    def improve(count: Array, fit: Fit) -> Fit:
        variance = xi**2 * fit.spread
        known = (fit.mean, variance, fit.slope + tilt, fit.curvature)
        centre = _next_centre(log_halves, *(array.astype(jnp.float32) for array in known))
        centre = jnp.where(count == 0, start, centre)
        # The parabola matches the density's first two derivatives, averaged over the posterior.
        curvature = jnp.exp(log_halves - centre).astype(float)
        slope = curvature * (1 + centre + jnp.minimum(variance, _WIDEST) / 2) - tilt
        return smooth(slope, curvature, persistence, spread, xi)

    fit = lax.fori_loop(0, _PASSES, improve, Fit(*[jnp.zeros_like(halves)] * 6))
    sd, step = jnp.sqrt(xi**2 * fit.spread), spread * fit.shrinkage
    exponential = jnp.where(halves > 0, halves * jnp.exp(-fit.mean), 0.0)
    guide = Guide(
        mean=fit.mean,
        sd=sd,
        correlation=persistence * fit.shrinkage * jnp.sqrt(jnp.roll(fit.spread, 1) / fit.spread),
        innovation=jnp.sqrt(step / fit.spread),
        linear=sd * (fit.curvature * fit.mean - fit.slope - tilt),
        quadratic=fit.curvature * sd**2 / 2,
        exponential=exponential,
    )
    linear_model = jnp.log(fit.shrinkage.astype(jnp.float32)) + step * (xi * fit.total_slope) ** 2
    gap_at_mean = fit.mean * (fit.curvature * fit.mean / 2 - fit.slope - tilt) - exponential
    return guide, jnp.sum(linear_model / 2 + gap_at_mean - tilt * np.log(2 * np.pi))


def smooth(slope: Array, curvature: Array, persistence: Array, spread: Array, xi: Array) -> Fit:
    """The posterior under these parabolas, if `h[t] = persistence × h[t-1] + noise`."""
    variance = xi**2 * spread

    def backward(ahead: Array, now: tuple) -> tuple[Array, Array]:
        slope, curvature, persistence, variance = now
        slope, curvature = slope + ahead[0], curvature + ahead[1]
        pull = persistence / (1 + variance * curvature)
        return jnp.stack([pull * slope, pull * persistence * curvature]), ahead

    def forward(moments: Array, law: tuple) -> tuple[Array, Array]:
        shift, pull, spread = law
        moments = jnp.stack([shift + pull * moments[0], spread + pull**2 * moments[1]])
        return moments, moments

    parts = (slope, curvature, persistence, variance)
    ahead = lax.scan(backward, jnp.zeros(2), parts, reverse=True)[1]
    total_slope, shrinkage = slope + ahead[:, 0], 1 / (1 + variance * (curvature + ahead[:, 1]))
    laws = (variance * shrinkage * total_slope, persistence * shrinkage, spread * shrinkage)
    moments = lax.scan(forward, jnp.zeros(2), laws)[1]
    return Fit(slope, curvature, total_slope, shrinkage, *moments.T)


def _first_centre(halves: Array) -> Array:
    """The log of a moving average of the squares, which is near `h` however far `h` travels."""
    padded = jnp.pad(halves, 1, mode="edge")
    return jnp.log(halves + (padded[:-2] + padded[2:]) / 2 + 1e-6 * halves.mean() + 1e-30)


def _next_centre(
    log_halves: Array, mean: Array, variance: Array, slope: Array, curvature: Array
) -> Array:
    """Where to fit each parabola next: the mode under the true density and the other parabolas.

    Newton's method, which would take `mean`, overshoots on the density's flat side and crawls on
    its steep one. The mode solves `h = others + leeway × halves × exp(−h)`, by Lambert's function.
    """
    inflation = 1 / jnp.maximum(1 - curvature * variance, 1e-12)
    others = (mean - variance * slope) * inflation - jnp.minimum(variance, _WIDEST) / 2
    log_force = log_halves + _log(variance * inflation)
    level = jax.nn.softplus(log_force - others)
    lambert = level * (1 - jnp.log1p(level) / (2 + level))  # within 2%
    # The two forms are equal; each is the less sensitive to that 2% on its own side.
    return jnp.where(lambert > 1, log_force - _log(lambert), others + lambert)


def _log(x: Array) -> Array:
    """With a derivative at zero too."""
    return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1.0)), -1e30)
