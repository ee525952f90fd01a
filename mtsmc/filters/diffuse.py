"""The exact diffuse Kalman filter of Koopman and Durbin, one observed element at a time.

The state's covariance is `C + k D @ D.T`, in the limit as `k` grows. An element that is exposed
to `D` reveals one of its directions and nothing else. Any other gets the ordinary update. Keeping
the factor `D`, and not its square, leaves a wide gap between a small exposure and rounding error.
"""

from typing import NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike

from mtsmc.filters.kalman import REDUNDANT, Inputs, LinearModel, Run, log_densities, scanned
from mtsmc.filters.unit_roots import balanced_units, diffuse_start
from mtsmc.numerics.fallback import quick_or_safe
from mtsmc.numerics.linalg import matmul

# In balanced units, an exposure to a column of `D` is rounding error up to this share of the
# element's loadings, plus a constant, times the size of that column.
_UNEXPOSED = (1e-7, 1e-10)


class Stacked(NamedTuple):
    """A linear model in terms of `(x[t-1], e[t], u[t])`, with what changes by period."""

    motion: Array  # gives x[t]
    reading: Array  # gives y[t], less the intercept
    disturbances: Array  # each period's covariance of `(e, u)`
    units: tuple[Array, Array]  # of the series and of the states

    @classmethod
    def of(cls, model: LinearModel, num_periods: int, shock_covariances: Array | None) -> "Stacked":
        (n, k), p = model.impact.shape, len(model.intercept)
        if shock_covariances is None:
            shock_covariances = jnp.broadcast_to(jnp.eye(k), (num_periods, k, k))
        chex.assert_shape(shock_covariances, (num_periods, k, k))
        return cls(
            jnp.hstack([model.transition, model.impact, jnp.zeros((n, p))]),
            jnp.hstack([model.loading, model.feedthrough, jnp.eye(p)]),
            jnp.pad(shock_covariances, ((0, 0), (0, p), (0, p)))
            + jnp.pad(model.noise_covariance, (k, 0)),
            balanced_units(model),
        )


class Updates(NamedTuple):
    """What the filter did with each element, by period."""

    errors: Array
    variances: Array  # of the error, or if the element reveals a direction, their factor on `k`
    floors: Array  # the variances up to which an element is ignored
    reveals: Array
    gains: Array
    corrections: Array  # the gains' terms in `1/k`


_Arguments = tuple[Inputs, Stacked, Array]  # the last is `D`
_Law = tuple[Array, Array, Array]  # of the state: its mean, `C` and `D`


def diffuse_filter(
    model: LinearModel,
    observations: ArrayLike,
    presample: int = 0,
    *,
    start: tuple[Array, Array] | None = None,
    shock_covariances: Array | None = None,
    missing: np.ndarray | None = None,
    changes: np.ndarray | None = None,
) -> Array:
    """The diffuse log-likelihood, given the first `presample` periods; −inf for an invalid model.

    That is the limit of the log-likelihood plus `log(k)/2` for each direction that the data
    reveal. `start` is `(C, D)`; by default the unit roots are diffuse and the rest is stationary.
    The last three arguments are as in `kalman_filter`.
    """
    covariance, diffuse = start or diffuse_start(model)
    known = model._replace(initial_covariance=covariance)
    inputs = Inputs.of(known, observations, None, shock_covariances)
    arguments = inputs, Stacked.of(model, len(inputs.observations), shock_covariances), diffuse

    def stepwise(arguments: _Arguments) -> Array:
        return _first_periods(arguments, None)[1][presample:].sum()

    def scanning(arguments: _Arguments) -> tuple[Array, Array]:
        """Once the data have revealed all that they ever will, the filter is an ordinary one."""
        assert run is not None
        (mean, covariance, left), before = _first_periods(arguments, run.start)
        total, sound = scanned(arguments[0], run, (mean, covariance), before[presample:].sum())
        return total, sound & _stays_hidden(arguments, left)

    run = Run.longest(inputs, observations, presample, missing, changes)
    total = stepwise(arguments) if run is None else quick_or_safe(scanning, stepwise, arguments)
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def _first_periods(arguments: _Arguments, count: int | None) -> tuple[_Law, Array]:
    """The state's law after them, and the log density of each."""
    inputs, model, diffuse = arguments
    present = ~jnp.isnan(inputs.observations[:count])
    observations = jnp.where(present, inputs.observations[:count], 0.0)
    model = model._replace(disturbances=model.disturbances[:count])
    values = observations - inputs.intercept
    law, (_, updates) = forward(model, inputs.covariance, diffuse, values, present)
    errors = jnp.where(updates.reveals, 0.0, updates.errors)
    return law, log_densities(errors, updates.variances, updates.floors, observations)


def _stays_hidden(arguments: _Arguments, left: Array) -> Array:
    """Whether no series is ever exposed to what is `left` of the diffuse directions."""
    _, model, diffuse = arguments
    least, size = _least_exposures(model, diffuse), len(left)

    def period(left: Array, _: None) -> tuple[Array, Array]:
        exposures = jnp.abs(matmul(model.reading[:, :size], left))
        return matmul(model.motion[:, :size], left), jnp.any(exposures > least)

    return ~lax.scan(period, lax.stop_gradient(left), length=size)[1].any()


def _least_exposures(model: Stacked, diffuse: Array) -> Array:
    """By series and column of `D`, those that are more than rounding error."""
    of_series, of_states = model.units
    loadings = matmul(jnp.abs(model.reading[:, : len(diffuse)]), of_states)
    sizes = jnp.abs(diffuse / of_states[:, None]).max(axis=0, initial=0.0)
    return jnp.outer(_UNEXPOSED[0] * loadings + _UNEXPOSED[1] * of_series, sizes)


def forward(
    model: Stacked, covariance: Array, diffuse: Array, values: Array, present: Array
) -> tuple[_Law, tuple[Array, Updates]]:
    """The last law; each period's filtered mean of `(x[t-1], e[t], u[t])`, and its updates."""
    num_states, num_new = len(covariance), model.disturbances.shape[-1]
    least = _least_exposures(model, diffuse)

    def element(law: tuple, now: tuple) -> tuple[tuple, Updates]:
        (mean, covariance, diffuse), (row, value, present, floor, least) = law, now
        error = jnp.where(present, value - jnp.sum(row * mean), 0.0)
        exposure, unknown = matmul(covariance, row), matmul(diffuse.T, row)
        finite, infinite = jnp.sum(row * exposure), jnp.sum(unknown**2)
        reveals = present & jnp.any(jnp.abs(unknown) > least)
        variance = jnp.where(reveals, infinite, finite)
        floor = jnp.where(reveals, 0.0, jnp.where(present, floor, jnp.inf))
        precision = 1 / jnp.where(variance <= floor, jnp.inf, variance)
        gain = precision * jnp.where(reveals, matmul(diffuse, unknown), exposure)
        left = jnp.where(reveals, exposure - gain * finite, 0.0)
        covariance -= gain[:, None] * exposure + left[:, None] * gain
        diffuse -= gain[:, None] * jnp.where(reveals, unknown, 0.0)
        updates = Updates(error, variance, floor, reveals, gain, precision * left)
        return (mean + gain * error, covariance, diffuse), updates

    def period(law: tuple, now: tuple) -> tuple[tuple, tuple[Array, Updates]]:
        (mean, covariance, diffuse), (values, present, disturbance) = law, now
        covariance = block_diag(covariance, disturbance)
        law = (jnp.pad(mean, (0, num_new)), covariance, jnp.pad(diffuse, ((0, num_new), (0, 0))))
        floors = REDUNDANT * jnp.sum(matmul(model.reading, covariance) * model.reading, axis=1)
        law, updates = lax.scan(element, law, (model.reading, values, present, floors, least))
        mean, covariance, diffuse = (matmul(model.motion, part) for part in law)
        covariance = matmul(covariance, model.motion.T)
        return (mean, (covariance + covariance.T) / 2, diffuse), (law[0], updates)

    start = (jnp.zeros(num_states), covariance, diffuse)
    return lax.scan(period, start, (values, present, model.disturbances))
