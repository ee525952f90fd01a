"""Random paths of a linear model's states and shocks, given the data.

The simulation smoother of Durbin and Koopman: simulate the model, then add the conditional mean
given the gap between the real observations and the simulated ones. The error of that mean has
the right law whatever the data, so no conditional covariance, often singular, is ever factored.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike

from mtsmc.filters.kalman import LinearModel, stationary_covariance
from mtsmc.linalg import matmul, square_root

# An element whose variance falls below this share, given the earlier ones, is a function of them.
_REDUNDANT = 1e-12


def linear_path(key: Array, model: LinearModel, observations: ArrayLike, smooth: bool) -> Array:
    """One draw of each period's `(x[t-1], e[t])`, by rows.

    If `smooth`, they form one path given all the observations. Otherwise each row is a draw
    given the observations up to its own period.
    """
    observations = jnp.asarray(observations)
    (n, k), p = model.impact.shape, len(model.intercept)
    # Both of these act on `(x[t-1], e[t], u[t])`.
    motion = jnp.hstack([model.transition, model.impact, jnp.zeros((n, p))])
    reading = jnp.hstack([model.loading, model.feedthrough, jnp.eye(p)])
    disturbance = block_diag(jnp.eye(k), model.noise_covariance)
    start = model.initial_covariance
    if start is None:
        start = stationary_covariance(model.transition, model.impact)

    def run(state: Array, disturbances: Array) -> Array:
        def period(state: Array, new: Array) -> tuple[Array, Array]:
            both = jnp.concatenate([state, new])
            return matmul(motion, both), both

        return lax.scan(period, state, disturbances)[1]

    start_key, key = jax.random.split(key)
    noise = jax.random.normal(key, (len(observations), k + p))
    simulated = run(
        matmul(square_root(start), jax.random.normal(start_key, (n,))),
        matmul(noise, square_root(disturbance).T),
    )
    gaps = observations - model.intercept - matmul(simulated, reading.T)
    means, updates = _forward(motion, reading, start, disturbance, gaps)
    if smooth:
        scores = _backward(motion, reading, *updates)
        means = run(matmul(start, scores[0, :n]), matmul(scores[:, n:], disturbance))
    return (simulated + means)[:, : n + k]


def _forward(
    motion: Array, reading: Array, start: Array, disturbance: Array, gaps: Array
) -> tuple[Array, tuple[Array, Array]]:
    """The filtered means, and for each observed element its gain and its error over variance."""

    def element(law: tuple[Array, Array], now: tuple) -> tuple[tuple, tuple]:
        (mean, covariance), (row, gap, floor) = law, now
        exposure = matmul(covariance, row)
        variance = jnp.sum(row * exposure)
        informative = ~jnp.isnan(gap) & (variance > floor)
        precision = jnp.where(informative, 1 / variance, 0.0)
        score = jnp.where(informative, precision * (gap - jnp.sum(row * mean)), 0.0)
        gain = precision * exposure
        return (mean + score * exposure, covariance - gain[:, None] * exposure), (gain, score)

    def period(law: tuple[Array, Array], gap: Array) -> tuple[tuple, tuple]:
        mean, covariance = jnp.pad(law[0], (0, len(disturbance))), block_diag(law[1], disturbance)
        floors = _REDUNDANT * jnp.sum(matmul(reading, covariance) * reading, axis=1)
        (mean, covariance), updates = lax.scan(element, (mean, covariance), (reading, gap, floors))
        covariance = matmul(matmul(motion, covariance), motion.T)
        return (matmul(motion, mean), (covariance + covariance.T) / 2), (mean, updates)

    return lax.scan(period, (jnp.zeros(len(start)), start), gaps)[1]


def _backward(motion: Array, reading: Array, gains: Array, scores: Array) -> Array:
    """By period, the smoothed less the predicted mean, over the predicted covariance."""

    def element(later: Array, now: tuple) -> tuple[Array, None]:
        row, gain, score = now
        return later + row * (score - jnp.sum(gain * later)), None

    def period(later: Array, now: tuple) -> tuple[Array, Array]:
        total = lax.scan(element, matmul(motion.T, later), (reading, *now), reverse=True)[0]
        return total[: len(motion)], total

    return lax.scan(period, jnp.zeros(len(motion)), (gains, scores), reverse=True)[1]
