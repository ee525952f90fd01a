"""Random paths of a linear model whose first period has a covariance of its own.

As in `kalman_filter`, `first_covariance` is that of the first period's signals (the observations
less their intercept and errors) and states. No law of the earlier state need imply it, so that
period is drawn apart, and the simulation smoother starts from the state that it leaves.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike

from mtsmc.filters.kalman import REDUNDANT, LinearModel, initial_covariance
from mtsmc.filters.linear_paths import linear_path
from mtsmc.numerics.linalg import matmul, solve, square_root

# The first period may break the model's identities. This share of noise lets it be fitted.
_SLACK = 1e-10


class FirstPeriod(NamedTuple):
    signals: Array
    states: Array
    fit: Array  # the `(x[0], e[1])` that comes closest to giving them


def path_from_wide_start(
    key: Array,
    model: LinearModel,
    observations: ArrayLike,
    smooth: bool,
    first_covariance: Array,
    shock_covariances: Array | None = None,
) -> tuple[Array, FirstPeriod]:
    """The draw of `linear_path`, and that of the first period.

    As in Dynare, the first shocks count as one part of that period's variance.
    """
    observations, keys = jnp.asarray(observations), jax.random.split(key, 3)
    (n, k), p = model.impact.shape, len(model.intercept)
    # The signals, the states and the observations.
    lift = jnp.vstack([jnp.eye(p + n), jnp.eye(p, p + n)])
    joint = _outer(lift, first_covariance) + jnp.pad(model.noise_covariance, (p + n, 0))
    mean, covariance = _given(
        jnp.zeros(len(joint)), joint, observations[0] - model.intercept, p + n
    )

    # One missing period at the end keeps the length, and gives a sample of one period a state.
    rows = slice(p, p + n)
    later = linear_path(
        keys[0],
        model._replace(initial_covariance=covariance[rows, rows]),
        jnp.roll(observations, -1, axis=0).at[-1].set(jnp.nan),
        smooth,
        shock_covariances=None if shock_covariances is None else jnp.roll(shock_covariances, -1, 0),
        start_mean=mean[rows],
    )
    first = _draw(keys[1], mean, covariance)
    first = (_given(first, covariance, later[0, :n], p)[0] if smooth else first)[: p + n]

    own = jnp.eye(k) if shock_covariances is None else shock_covariances[0]
    rule = jnp.block([[model.loading, model.feedthrough], [model.transition, model.impact]])
    exposure = matmul(rule[:, n:], own)
    with_shocks = jnp.block([[own, exposure.T], [exposure, first_covariance]])
    shocks = _draw(keys[2], *_given(jnp.zeros(k + p + n), with_shocks, first, k))[:k]

    earlier = block_diag(initial_covariance(model), own)
    spread = _outer(rule, earlier) + _SLACK * jnp.diag(jnp.diag(first_covariance))
    fit = matmul(earlier, matmul(rule.T, solve(spread, first)))
    path = jnp.vstack([jnp.concatenate([fit[:n], shocks]), later[:-1]])
    return path, FirstPeriod(first[:p], first[p:], fit)


def _given(point: Array, covariance: Array, values: Array, start: int) -> tuple[Array, Array]:
    """Condition a normal law's mean, or a draw, on the elements from `start`; NaN is free."""
    floors = REDUNDANT * jnp.diag(covariance)

    def element(law: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, None]:
        (point, covariance), (i, value) = law, now
        informs = ~jnp.isnan(value) & (covariance[i, i] > floors[i])
        gain = jnp.where(informs, covariance[i] / covariance[i, i], 0.0)
        point += gain * jnp.where(informs, value - point[i], 0.0)
        return (point, covariance - gain[:, None] * covariance[i]), None

    places = start + jnp.arange(len(values))
    point, covariance = lax.scan(element, (point, covariance), (places, values))[0]
    is_open = jnp.diag(covariance) > floors
    return point, covariance * is_open * is_open[:, None]


def _draw(key: Array, mean: Array, covariance: Array) -> Array:
    return mean + matmul(square_root(covariance), jax.random.normal(key, mean.shape))


def _outer(matrix: Array, covariance: Array) -> Array:
    return matmul(matmul(matrix, covariance), matrix.T)
