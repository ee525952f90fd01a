"""Random paths of a linear model's states and shocks, given the data.

The simulation smoother of Durbin and Koopman: simulate the model, then add the conditional mean
given the gap between the real observations and the simulated ones. The error of that mean has
the right law whatever the data, so no conditional covariance, often singular, is ever factored.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mtsmc.filters.diffuse import Stacked, Updates, forward
from mtsmc.filters.kalman import LinearModel, initial_covariance
from mtsmc.numerics.linalg import matmul, square_root


def linear_path(
    key: Array,
    model: LinearModel,
    observations: ArrayLike,
    smooth: bool,
    diffuse: Array | None = None,
    shock_covariances: Array | None = None,
    start_mean: Array | float = 0.0,
) -> Array:
    """One draw of each period's `(x[t-1], e[t])`, by rows.

    If `smooth`, they form one path given all the observations. Otherwise each row is a draw
    given the observations up to its own period. The start is diffuse along the columns of
    `diffuse`; a direction that the observations have not revealed starts at zero. The
    state before the first period has the mean `start_mean`.
    """
    observations = jnp.asarray(observations)
    (n, k), start = model.impact.shape, initial_covariance(model)
    stacked = Stacked.of(model, len(observations), shock_covariances)
    diffuse = jnp.zeros((n, 0)) if diffuse is None else diffuse

    def run(state: Array, scales: Array, vectors: Array) -> Array:
        def period(state: Array, new: Array) -> tuple[Array, Array]:
            both = jnp.concatenate([state, new])
            return matmul(stacked.motion, both), both

        return lax.scan(period, state, jnp.sum(scales * vectors[:, None], axis=-1))[1]

    start_key, key = jax.random.split(key)
    distinct = stacked.disturbances[: 1 if shock_covariances is None else None]
    simulated = run(
        start_mean + matmul(square_root(start), jax.random.normal(start_key, (n,))),
        jax.vmap(square_root)(distinct),
        jax.random.normal(key, stacked.disturbances.shape[:2]),
    )
    gaps = observations - model.intercept - matmul(simulated, stacked.reading.T)
    means, updates = forward(stacked, start, diffuse, gaps, ~jnp.isnan(observations))[1]
    if smooth:
        scores, vanishing = _backward(stacked, updates)
        first = matmul(start, scores[0, :n]) + matmul(diffuse, matmul(diffuse.T, vanishing[0, :n]))
        means = run(first, stacked.disturbances, scores[:, n:])
    return (simulated + means)[:, : n + k]


def _backward(model: Stacked, updates: Updates) -> tuple[Array, Array]:
    """By period, the smoothed less the predicted mean, over the predicted covariance.

    The second result is the term in `1/k`, which counts only against the diffuse covariance.
    """

    def element(later: tuple, now: tuple[Array, Updates]) -> tuple[tuple, None]:
        (score, vanishing), (row, update) = later, now
        news = jnp.where(update.variances > update.floors, update.errors / update.variances, 0.0)
        plain, revealing = jnp.where(update.reveals, 0.0, news), jnp.where(update.reveals, news, 0)
        revealing -= jnp.sum(update.gains * vanishing + update.corrections * score)
        plain -= jnp.sum(update.gains * score)
        return (score + row * plain, vanishing + row * revealing), None

    def period(later: tuple[Array, Array], now: Updates) -> tuple[tuple, tuple]:
        carried = tuple(matmul(model.motion.T, part) for part in later)
        totals = lax.scan(element, carried, (model.reading, now), reverse=True)[0]
        return tuple(part[: len(model.motion)] for part in totals), totals

    return lax.scan(period, (jnp.zeros(len(model.motion)),) * 2, updates, reverse=True)[1]
