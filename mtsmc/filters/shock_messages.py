"""What the data say about the size of each shock at each date, with the other sizes held fixed.

Scaling one shock changes the covariance of the observations by a matrix of rank two, or of rank
one if shocks are uncorrelated. So a single run of the disturbance smoother gives the likelihood
as a closed-form function of each shock's size in turn: its *message*.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.filters.kalman import REDUNDANT, LinearModel, initial_covariance
from mtsmc.numerics.linalg import invert_in_order, matmul


class Messages(NamedTuple):
    """In units of the standard deviations at which the smoother ran, by period and shock.

    With `score` and `N` the smoother's score and precision for the shocks, and `C` their
    correlation, the shock's smoothed mean is `C score` and its variance `1 − C N C`.
    """

    mean: Array
    variance: Array
    score: Array
    precision: Array  # `N`: if shocks are uncorrelated, the share of this one that the data reveal
    own: Array  # `N C`
    rest: Array  # `1 − N C`, which float32 could not recover

    def log_ratio(self, factor: Array) -> Array:
        """The change in the log-likelihood if the shock's standard deviation is times `factor`."""
        change, root = factor - 1, self.rest + self.own * factor
        determinant = root**2 + self.precision * self.variance * change**2
        even = self.variance * self.score**2 - self.precision * self.mean**2
        gain = change * (change * even + 2 * root * self.score * self.mean)
        return (gain / determinant - jnp.log(determinant)) / 2

    @property
    def share(self) -> Array:
        return jnp.clip(self.precision, 0.0, 1.0)

    def leverage(self, factor: Array) -> Array:
        """About how much a further change in the variance would count, relative to now."""
        return 1 / (1 - self.share + self.share * factor**2)


def shock_messages(
    model: LinearModel, observations: Array, sds: Array, correlation: Array | None
) -> tuple[Messages, Array]:
    """The messages if `model`'s shocks have these `sds` by period, and the log densities."""
    (num_series, n), count = model.loading.shape, sds.shape[1]
    on_state = jnp.vstack([model.loading, model.transition])
    on_shocks = jnp.vstack([model.feedthrough, model.impact])
    both = jnp.hstack([on_state, on_shocks])
    reading, motion = both[:num_series], both[num_series:]
    noise = jnp.pad(model.noise_covariance, (0, n))
    present, identity = ~jnp.isnan(observations), np.eye(num_series)

    def forward(law: tuple[Array, Array], now: tuple) -> tuple[tuple, tuple]:
        (mean, covariance), (values, present, sds) = law, now
        pushes = on_shocks * sds
        pushes = pushes if correlation is None else matmul(pushes, correlation)
        joint = matmul(jnp.hstack([matmul(on_state, covariance), pushes * sds]), both.T) + noise
        mean, variances = matmul(on_state, mean), joint[:num_series, :num_series]
        present &= jnp.diag(variances) != 0
        pairs = present[:, None] & present
        inverse, log_determinant = invert_in_order(
            jnp.where(pairs, variances * (1 + REDUNDANT * identity), identity)
        )
        inverse = jnp.where(pairs, inverse, 0.0)
        error, cross = values - mean[:num_series], joint[:num_series, num_series:]
        solved = matmul(inverse, jnp.column_stack([cross, error]))
        update = matmul(cross.T, solved)
        covariance = joint[num_series:, num_series:] - update[:, :-1]
        law = (mean[num_series:] + update[:, -1], (covariance + covariance.T) / 2)
        return law, (inverse, solved, error, log_determinant)

    def backward(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        """`later` is the precision for the state, with its score as a last column."""
        inverse, solved = now
        closed = motion - matmul(solved[:, :-1].T, reading)
        top = jnp.column_stack([matmul(inverse, reading), solved[:, -1]])
        bottom = jnp.column_stack([matmul(later[:, :-1], closed), later[:, -1]])
        table = matmul(jnp.vstack([reading, closed]).T, jnp.vstack([top, bottom]))
        return jnp.column_stack([table[:n, :n], table[:n, -1]]), table[n:, n:]

    values = jnp.where(present, observations - model.intercept, 0.0)
    start = (jnp.zeros(n), initial_covariance(model))
    inverses, solved, errors, log_determinants = lax.scan(forward, start, (values, present, sds))[1]
    tables = lax.scan(backward, jnp.zeros((n, n + 1)), (inverses, solved), reverse=True)[1]
    squares = jnp.sum(errors * solved[..., -1] + present * np.log(2 * np.pi), axis=1)

    score, diagonal = sds * tables[..., count], jnp.diagonal(tables, 0, 1, 2) * sds**2
    mean, own, known = score, diagonal, diagonal
    if correlation is not None:
        product = matmul(sds[:, :, None] * tables[..., :count] * sds[:, None], correlation)
        mean, own = matmul(score, correlation), jnp.diagonal(product, 0, 1, 2)
        known = jnp.sum(correlation * product, axis=1)
    variance, diagonal = jnp.clip(1 - known, 0.0, 1.0), jnp.maximum(diagonal, 0.0)
    return Messages(mean, variance, score, diagonal, own, 1 - own), -(
        log_determinants + squares
    ) / 2
