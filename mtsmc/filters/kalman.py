"""The Kalman filter, taking one element of each observation at a time.

Each period forms the joint normal law of the observation and the new state, then conditions on
the observed elements in turn. No matrix is inverted, so missing values and zero measurement
error need no special case.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mtsmc.linalg import matmul, solve_sylvester

# An element whose variance falls below this share, given the earlier ones, is a function of them.
REDUNDANT = 1e-12


class LinearModel(NamedTuple):
    """A linear Gaussian model, with standard normal shocks `e` and measurement errors `u`:

        x[t] = transition @ x[t-1] + impact @ e[t]
        y[t] = intercept + loading @ x[t-1] + feedthrough @ e[t] + u[t]

    The state before the first observation has mean zero. Its covariance is the stationary one,
    unless `initial_covariance` is given.
    """

    transition: Array
    impact: Array
    loading: Array
    feedthrough: Array
    intercept: Array
    noise_covariance: Array
    initial_covariance: Array | None = None

    @classmethod
    def observing_state(
        cls,
        transition: Array,
        impact: Array,
        observation: Array,
        noise_covariance: Array,
        intercept: ArrayLike = 0.0,
    ) -> "LinearModel":
        """The model with `y[t] = intercept + observation @ x[t] + u[t]`."""
        loading, feedthrough = observation @ transition, observation @ impact
        intercept = jnp.broadcast_to(intercept, len(observation))
        return cls(transition, impact, loading, feedthrough, intercept, noise_covariance)


def stationary_covariance(transition: Array, impact: Array) -> Array:
    """The covariance of `x` in the long run.

    A root on or outside the unit circle is an error, or gives NaN under `jit` and `vmap`.
    """
    transition, impact = jnp.asarray(transition, float), jnp.asarray(impact, float)
    covariance = solve_sylvester(transition, transition.T, matmul(impact, impact.T))
    if not isinstance(covariance, jax.core.Tracer) and jnp.isnan(covariance).any():
        raise ValueError(
            "The state has a unit root or an explosive one, so the filter has no stationary "
            "start. Make the model stationary, or give an initial covariance."
        )
    return covariance


def initial_covariance(model: LinearModel) -> Array:
    """That of the state before the first observation."""
    if model.initial_covariance is None:
        return stationary_covariance(model.transition, model.impact)
    return model.initial_covariance


def kalman_filter(
    model: LinearModel,
    observations: ArrayLike,
    presample: int = 0,
    first_covariance: Array | None = None,
    *,
    shock_covariances: Array | None = None,
) -> Array:
    """The exact log-likelihood, given the first `presample` periods; −inf for an invalid model.

    `first_covariance` replaces the covariance that the model implies for the first period's
    observation (less its error) and state, stacked. `shock_covariances` gives `e` a covariance
    for each period, in place of the identity; it has no effect on the stationary start.
    """
    terms = _filter(model, jnp.asarray(observations), first_covariance, shock_covariances)[1]
    total = terms[presample:].sum()
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def filtered_state(
    model: LinearModel, observations: ArrayLike, first_covariance: Array | None = None
) -> tuple[Array, Array]:
    """The mean and covariance of the last period's state, given all the observations."""
    return _filter(model, jnp.asarray(observations), first_covariance, None)[0]


def _filter(
    model: LinearModel,
    observations: Array,
    first_covariance: Array | None,
    shock_covariances: Array | None,
) -> tuple[tuple[Array, Array], Array]:
    num_series, num_states = model.loading.shape
    chex.assert_shape(observations, (None, num_series))
    chex.assert_shape(model.noise_covariance, (num_series, num_series))
    on_state = jnp.vstack([model.loading, model.transition])
    on_shocks = jnp.vstack([model.feedthrough, model.impact])
    noise = jnp.pad(model.noise_covariance, (0, num_states))
    usual = matmul(on_shocks, on_shocks.T) + noise

    def period(carry: tuple, row: tuple) -> tuple[tuple, tuple]:
        (mean, covariance), (values, present, is_first, shocks) = carry, row
        disturbance = usual
        if shocks is not None:
            disturbance = matmul(matmul(on_shocks, shocks), on_shocks.T) + noise
        mean = matmul(on_state, mean) - values
        joint = matmul(matmul(on_state, covariance), on_state.T) + disturbance
        if first_covariance is not None:
            joint = jnp.where(is_first, first_covariance + noise, joint)
        seen, hidden = jnp.split(jnp.column_stack([joint, mean]), [num_series])
        floors = jnp.where(present, REDUNDANT * jnp.diag(seen), jnp.inf)
        seen = _condition_in_turn(seen, floors)
        variances, news = jnp.diag(seen), seen[:, num_series:]
        gains = news[:, :-1].T * _precision(variances, floors)
        state = hidden[:, num_series:] - matmul(gains, news)
        # Rounding leaves an asymmetric part, which nothing else would damp.
        covariance = (state[:, :-1] + state[:, :-1].T) / 2
        return (state[:, -1], covariance), (news[:, -1], variances, floors)

    covariance = initial_covariance(model)
    present = ~jnp.isnan(observations)
    observations = jnp.where(present, observations, 0.0)
    values = jnp.pad(observations - model.intercept, ((0, 0), (0, num_states)))
    rows = (values, present, jnp.arange(len(present)) == 0, shock_covariances)
    last, (errors, variances, floors) = lax.scan(period, (jnp.zeros(num_states), covariance), rows)
    return last, log_densities(errors, variances, floors, observations)


def log_densities(errors: Array, variances: Array, floors: Array, observations: Array) -> Array:
    """By period. An element with a variance up to its floor adds nothing, unless it is off."""
    redundant = variances <= floors
    variances = jnp.where(redundant, 1.0, variances)
    contradicts = errors**2 > 100 * floors + 1e-24 * observations**2
    terms = -(jnp.log(2 * jnp.pi * variances) + errors**2 / variances) / 2
    return jnp.where(redundant, jnp.where(contradicts, -jnp.inf, 0.0), terms).sum(axis=1)


def _condition_in_turn(table: Array, floors: Array) -> Array:
    """Condition each row, an element's covariances and its forecast error, on the earlier rows."""
    finished = []
    for i, floor in enumerate(jnp.unstack(floors)):
        finished.append(jnp.pad(table[0], (i, 0)))
        table = table[1:, 1:] - table[1:, :1] * _precision(table[0, 0], floor) * table[0, 1:]
    return jnp.stack(finished)


def _precision(variance: Array, floor: Array) -> Array:
    """Zero for an element that is missing, or that the earlier ones determine."""
    return 1 / jnp.where(variance <= floor, jnp.inf, variance)
