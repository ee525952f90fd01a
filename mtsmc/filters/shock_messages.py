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
from mtsmc.numerics.linalg import invert_in_order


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


class Normal(NamedTuple):
    mean: Array
    covariance: Array


class Step(NamedTuple):
    """A period of the Kalman filter."""

    inverse: Array  # of the forecast errors' covariance
    solved: Array  # that, times their covariance with the state, and last times themselves
    error: Array
    log_determinant: Array


class Smoother:
    """The Kalman filter and the disturbance smoother, for shocks of any standard deviations.

    Its products are the library's: XLA would compute an unrolled one afresh for each of its uses.
    """

    def __init__(self, model: LinearModel, observations: Array, correlation: Array | None) -> None:
        (self._num_series, self._n), self._correlation = model.loading.shape, correlation
        self._on_state = jnp.vstack([model.loading, model.transition])
        self._on_shocks = jnp.vstack([model.feedthrough, model.impact])
        self._both = jnp.hstack([self._on_state, self._on_shocks])
        self._noise = jnp.pad(model.noise_covariance, (0, self._n))
        self.present = ~jnp.isnan(observations)
        self.values = jnp.where(self.present, observations - model.intercept, 0.0)
        self.start = Normal(jnp.zeros(self._n), initial_covariance(model))

    def step(self, law: Normal, now: tuple[Array, ...]) -> tuple[Normal, Step]:
        """`now` has a row of `values`, of `present` and of the standard deviations."""
        (values, present, sds), p, identity = now, self._num_series, np.eye(self._num_series)
        pushes = self._on_shocks * sds
        pushes = pushes if self._correlation is None else pushes @ self._correlation
        spread = jnp.hstack([self._on_state @ law.covariance, pushes * sds])
        joint, mean = spread @ self._both.T + self._noise, self._on_state @ law.mean
        present &= jnp.diag(joint)[:p] != 0
        pairs = present[:, None] & present
        inverse, log_determinant = invert_in_order(
            jnp.where(pairs, joint[:p, :p] * (1 + REDUNDANT * identity), identity)
        )
        inverse = jnp.where(pairs, inverse, 0.0)
        error, cross = values - mean[:p], joint[:p, p:]
        solved = inverse @ jnp.column_stack([cross, error])
        update = cross.T @ solved
        covariance = joint[p:, p:] - update[:, :-1]
        law = Normal(mean[p:] + update[:, -1], (covariance + covariance.T) / 2)
        return law, Step(inverse, solved, error, log_determinant)

    def forward(self, sds: Array) -> tuple[Normal, Step]:
        """By period, the law of the state before it, and its step."""

        def period(before: Normal, now: tuple) -> tuple[Normal, tuple[Normal, Step]]:
            after, step = self.step(before, now)
            return after, (before, step)

        return lax.scan(period, self.start, (self.values, self.present, sds))[1]

    def backward(self, steps: Step) -> tuple[Array, Array]:
        """By period, the precision for the state before it and that for its shocks.

        Each has its score as a last column.
        """
        (reading, motion), n = jnp.split(self._both, [self._num_series]), self._n

        def period(later: Array, now: Step) -> tuple[Array, tuple[Array, Array]]:
            closed = motion - now.solved[:, :-1].T @ reading
            top = jnp.column_stack([now.inverse @ reading, now.solved[:, -1]])
            bottom = jnp.column_stack([later[:, :-1] @ closed, later[:, -1]])
            table = jnp.vstack([reading, closed]).T @ jnp.vstack([top, bottom])
            earlier = jnp.column_stack([table[:n, :n], table[:n, -1]])
            return earlier, (earlier, table[n:, n:])

        return lax.scan(period, jnp.zeros((n, n + 1)), steps, reverse=True)[1]


def log_densities(steps: Step, present: Array) -> Array:
    """By period."""
    squares = jnp.sum(steps.error * steps.solved[..., -1] + present * np.log(2 * np.pi), axis=1)
    return -(steps.log_determinant + squares) / 2


def shock_messages(
    model: LinearModel, observations: Array, sds: Array, correlation: Array | None
) -> tuple[Messages, Array]:
    """The messages if `model`'s shocks have these `sds` by period, and the log densities."""
    smoother, count = Smoother(model, observations, correlation), sds.shape[1]
    steps = smoother.forward(sds)[1]
    tables = smoother.backward(steps)[1]
    score, diagonal = sds * tables[..., count], jnp.diagonal(tables, 0, 1, 2) * sds**2
    mean, own, known = score, diagonal, diagonal
    if correlation is not None:
        product = (sds[:, :, None] * tables[..., :count] * sds[:, None]) @ correlation
        mean, own = score @ correlation, jnp.diagonal(product, 0, 1, 2)
        known = jnp.sum(correlation * product, axis=1)
    variance, diagonal = jnp.clip(1 - known, 0.0, 1.0), jnp.maximum(diagonal, 0.0)
    messages = Messages(mean, variance, score, diagonal, own, 1 - own)
    return messages, log_densities(steps, smoother.present)
