"""A look-ahead particle filter for one series with stochastic volatility:

    y[t] = exp(h[t] / 2) × normal,    h[t] = rho × h[t-1] + xi × normal

It works like `guided_filter`. Each observation's log density is replaced by a parabola in `h`,
which makes the model linear; the particles draw from that model's posterior; and the weights are
the gaps between the true densities and the parabolas.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mtsmc import splitmix
from mtsmc.filters.particle import check_size, log_mean_weights, normals

_PASSES = 4


class _Guide(NamedTuple):
    """By period: the parabola `slope × h − curvature × h² / 2`, and the law of `h` it leads to."""

    slope: Array
    curvature: Array
    shift: Array  # h[t] = shift + pull × h[t-1] + sqrt(variance) × normal
    pull: Array
    variance: Array


def volatility_filter(
    key: Array, rho: ArrayLike, xi: ArrayLike, series: ArrayLike, num_particles: int
) -> Array:
    """The log of an unbiased estimate of the likelihood. `h` starts from its stationary law."""
    check_size(num_particles)
    series, rho, xi = jnp.asarray(series), jnp.asarray(rho, float), jnp.asarray(xi, float)
    chex.assert_rank(series, 1)
    present = ~jnp.isnan(series)
    squares = jnp.where(present, series**2, 0.0)
    first = jnp.arange(len(series)) == 0
    persistence = jnp.where(first, 0.0, rho)
    innovation = jnp.where(first, xi**2 / (1 - rho**2), xi**2)
    guide = _find_guide(squares, present, persistence, innovation)

    def advance(key: Array, h: Array, now: tuple) -> tuple[Array, Array]:
        square, linear, curvature, shift, pull, sd = now
        h = shift + pull * h + sd * normals(key, h.shape, h.dtype)
        return h, h * (curvature * h - linear) - square * jnp.exp(-h)

    inputs = jax.tree.map(
        lambda array: array.astype(jnp.float32),
        (
            squares / 2,
            guide.slope + present / 2,
            guide.curvature / 2,
            guide.shift,
            guide.pull,
            jnp.sqrt(guide.variance),
        ),
    )
    particles = jnp.zeros(num_particles, jnp.float32)
    gaps = log_mean_weights(splitmix.from_key(key), particles, advance, inputs)
    # The linear model's own log-likelihood.
    linear = jnp.where(
        innovation > 0, jnp.log(guide.variance / innovation) + guide.shift**2 / guide.variance, 0.0
    )
    total = jnp.sum(gaps + (linear - present * np.log(2 * np.pi)) / 2)
    return jnp.where((jnp.abs(rho) < 1) & ~jnp.isnan(total), total, -jnp.inf)


def _find_guide(squares: Array, present: Array, persistence: Array, innovation: Array) -> _Guide:
    """Fit each parabola over the range that `h[t]` takes under the last pass's guide."""

    def backward(ahead: Array, now: tuple) -> tuple[Array, Array]:
        slope, curvature, persistence, innovation = now
        slope, curvature = slope + ahead[0], curvature + ahead[1]
        shrinkage = 1 / (1 + innovation * curvature)
        pull, variance = persistence * shrinkage, innovation * shrinkage
        law = jnp.stack([slope * variance, pull, variance])
        return jnp.stack([pull * slope, pull * persistence * curvature]), law

    def forward(moments: Array, law: Array) -> tuple[Array, Array]:
        shift, pull, variance = law
        moments = jnp.stack([shift + pull * moments[0], variance + pull**2 * moments[1]])
        return moments, moments

    def improve(_: Array, carry: tuple) -> tuple:
        mean, variance, _ = carry
        # The density is a double exponential to the left, where a Newton step would overshoot.
        variance = jnp.minimum(variance, 4.0)
        mean = jnp.maximum(mean, jnp.log(squares) + variance / 2 - 4)
        curvature = jnp.exp(jnp.log(squares / 2) + variance / 2 - mean)
        slope = curvature * (1 + mean) - present / 2
        parts = (slope, curvature, persistence, innovation)
        laws = lax.scan(backward, jnp.zeros(2), parts, reverse=True)[1]
        mean, variance = lax.scan(forward, jnp.zeros(2), laws)[1].T
        return mean, variance, _Guide(slope, curvature, *laws.T)

    zeros = jnp.zeros_like(squares)
    start = jnp.log((squares + squares.mean()) / 2 + 1e-30)
    return lax.fori_loop(0, _PASSES, improve, (start, zeros, _Guide(*[zeros] * 5)))[2]
