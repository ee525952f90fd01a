"""Variables and shocks given the data: filtered, smoothed and forecast.

All three draw each period's last state and shocks, and pass them through the decision rule. A
forecast is the smoothed path of data that go on with missing rows.
"""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.bands import Bands, Posterior, over_posterior
from mtsmc.checks import require_count
from mtsmc.config import in_float64
from mtsmc.dsge import checks
from mtsmc.dsge.model import Model
from mtsmc.filters.kalman import filtered_state
from mtsmc.filters.linear_paths import linear_path
from mtsmc.filters.quadratic_paths import outcomes, quadratic_path
from mtsmc.linalg import matmul
from mtsmc.priors.joint import Theta

# Past this variance of a filter's log-likelihood, its paths are visibly off.
_NOISIEST = 0.5


def filtered(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    *,
    order: int | None = None,
    pruning: bool | None = None,
    num_draws: int = 500,
    num_particles: int = 500,
) -> Bands:
    """Every variable and shock in each period, given the data up to and including that period.

    The parameters come from `posterior` throughout. Each period is drawn apart, so a row of draws
    is no path of the model. Order 1 uses the Kalman filter, and order 2 a particle filter.
    """
    return _bands(key, model, posterior, data, order, pruning, num_draws, num_particles, False)


def smoothed(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    *,
    order: int | None = None,
    pruning: bool | None = None,
    num_draws: int = 500,
    num_particles: int = 200,
) -> Bands:
    """Every variable and shock in each period, given all the data. Each draw is a whole path."""
    return _bands(key, model, posterior, data, order, pruning, num_draws, num_particles, True)


def forecast(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    horizon: int = 12,
    *,
    history: int = 0,
    order: int | None = None,
    pruning: bool | None = None,
    num_draws: int = 500,
    num_particles: int = 200,
) -> Bands:
    """Every variable in the next `horizon` periods, after up to `history` smoothed ones.

    The paths are those of the variables themselves, without measurement error.
    """
    require_count(horizon=horizon)
    require_count(0, history=history)
    options = (order, pruning, num_draws, num_particles)
    bands, last = _bands(key, model, posterior, data, *options, True, horizon), -history - horizon
    draws = {name: bands[name][:, last:] for name in model.variables}
    return Bands(draws, bands.periods[last:], bands.dates and bands.dates[last:])


@in_float64
def _bands(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any,
    order: int | None,
    pruning: bool | None,
    num_draws: int,
    num_particles: int,
    smooth: bool,
    horizon: int = 0,
) -> Bands:
    order = model.estimation.order if order is None else order
    pruned = bool(model.estimation.pruning if pruning is None else pruning)
    checks.check_order(order)
    dataset, presample = model._dataset(data), model.estimation.presample
    checks.check_estimable(model, order)
    values = np.pad(dataset.values, ((0, horizon), (0, 0)), constant_values=np.nan)

    def path(theta: Theta, key: Array) -> Array:
        if order == 1:
            return _first_order(key, model, theta, values, smooth)[presample:]
        return _second_order(key, model, theta, values, smooth, pruned, num_particles)

    paths = over_posterior(key, path, posterior, num_draws)
    if order == 2:
        paths, noise = paths[..., :-1], np.median(paths[:, 0, -1])
        if noise > _NOISIEST:
            warnings.warn(
                f"With {num_particles} particles the filter's log-likelihood has a variance near "
                f"{noise:.1f}, so the bands may be off. Raise num_particles.",
                stacklevel=4,
            )
    shocks = tuple(f"{name} (shock)" if name in model.variables else name for name in model.shocks)
    return Bands.of(paths, model.variables + shocks, presample + 1, dataset.dates)


def _first_order(key: Array, model: Model, theta: Theta, values: np.ndarray, smooth: bool) -> Array:
    """By period, the variables and then the shocks."""
    solution, rows, p = model._observe(theta, 1, False)
    linear, _ = model._linear_start(solution, rows, p)
    states, normals = jnp.split(linear_path(key, linear, values, smooth), [len(model.states)], 1)
    rule = solution.linear_model(model.variables, linear.noise_covariance)
    variables = (
        rule.intercept + matmul(states, rule.loading.T) + matmul(normals, rule.feedthrough.T)
    )
    return jnp.hstack([variables, matmul(normals, solution.shock_factor.T)])


def _second_order(
    key: Array,
    model: Model,
    theta: Theta,
    values: np.ndarray,
    smooth: bool,
    pruning: bool,
    num_particles: int,
) -> Array:
    """By period after the presample, the variables, the shocks, and the whole filter's noise."""
    solution, rows, p = model._observe(theta, 2, pruning)
    linear, first_covariance = model._linear_start(solution, rows, p)
    presample, sample = np.split(values, [model.estimation.presample])
    start = filtered_state(linear, presample, first_covariance) if len(presample) else None
    measured, rule = (
        solution.quadratic_model(names, linear.noise_covariance, start)
        for names in (rows, model.variables)
    )
    z, noise = quadratic_path(key, measured, sample, smooth, num_particles)
    variables = rule.intercept + outcomes(rule, z.T)[rule.num_states :].T
    shocks = matmul(z[:, rule.num_states :], solution.shock_factor.T)
    return jnp.hstack([variables, shocks, jnp.full((len(z), 1), noise)])
