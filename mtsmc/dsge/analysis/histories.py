"""Variables and shocks given the data: filtered, smoothed and forecast.

All three draw each period's last state and shocks, and pass them through the decision rule. A
forecast is the smoothed path of data that go on with missing rows.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge import checks
from mtsmc.dsge.analysis.shock_sizes import NUM_PATHS, draw_sizes, without_noise
from mtsmc.dsge.model import Model
from mtsmc.dsge.state_space import FirstOrder, StateSpace
from mtsmc.filters.linear_paths import linear_path
from mtsmc.filters.particle import check_size
from mtsmc.filters.quadratic_paths import outcomes, quadratic_path
from mtsmc.numerics.linalg import matmul
from mtsmc.priors.joint import Theta
from mtsmc.results.bands import Bands, Posterior, over_posterior, weighted_draws
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import in_float64

_NUM_PARTICLES = 200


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
    **reading: Any,
) -> Bands:
    """Every variable and shock in each period, given the data up to and including that period.

    The parameters come from `posterior` throughout. Each period is drawn apart, so a row of draws
    is no path of the model. Order 1 uses the Kalman filter, and order 2 a particle filter.
    """
    if any(model.features):
        raise ValueError(
            "With stochastic volatility or fat tails there are no filtered paths. Use `smoothed`: "
            "with `end=` set to a date, its last period is the filtered one."
        )
    options = (order, pruning, num_draws, num_particles)
    return _bands(key, model, posterior, data, reading, *options, False)


def smoothed(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    *,
    order: int | None = None,
    pruning: bool | None = None,
    num_draws: int = 500,
    num_particles: int | None = None,
    **reading: Any,
) -> Bands:
    """Every variable and shock in each period, given all the data. Each draw is a whole path.

    `num_particles` is by default 200 at order 2, and 16 with stochastic volatility or fat tails.
    """
    options = (order, pruning, num_draws, num_particles)
    return _bands(key, model, posterior, data, reading, *options, True)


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
    num_particles: int | None = None,
    **reading: Any,
) -> Bands:
    """Every variable in the next `horizon` periods, after up to `history` smoothed ones.

    The paths are those of the variables themselves, without measurement error. Stochastic
    volatility goes on from its level at the end of the sample.
    """
    require_count(horizon=horizon)
    require_count(0, history=history)
    options = (order, pruning, num_draws, num_particles)
    bands = _bands(key, model, posterior, data, reading, *options, True, horizon)
    last = -history - horizon
    draws = {name: bands[name][:, last:] for name in model.variables}
    return Bands(draws, bands.periods[last:], bands.dates and bands.dates[last:])


@in_float64
def _bands(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any,
    reading: dict[str, Any],
    order: int | None,
    pruning: bool | None,
    num_draws: int,
    num_particles: int | None,
    smooth: bool,
    horizon: int = 0,
) -> Bands:
    order = model.estimation.order if order is None else order
    pruned = bool(model.estimation.pruning if pruning is None else pruning)
    checks.check_order(order)
    model.features.check_order(order)
    if num_particles is None:
        num_particles = NUM_PATHS if any(model.features) else _NUM_PARTICLES
    model, dataset = model.with_sample(data, reading)
    presample = model.estimation.presample
    checks.check_estimable(model, order)
    if order == 2:
        check_size(num_particles)
        model.solver.size.require_filter(pruned, dataset.values.shape, num_particles)
    elif model.error_law.absent:
        checks.check_regular(model, dataset, weighted_draws(posterior)[0])

    def path(theta: Theta, key: Array) -> Array:
        space = StateSpace(model, theta, dataset.values, order, pruned, horizon)
        if order == 2:
            variables, shocks, noise = _second_order(key, space, smooth, num_particles)
        else:
            form, noise = space.first_order(), jnp.zeros(())
            if any(model.features):
                key, size_key = jax.random.split(key)
                form, _, noise = draw_sizes(size_key, model, space, num_particles)
            variables, shocks = (x[presample:] for x in _first_order(key, space, form, smooth))
        variables = _with_trend(model, variables, space.trend)
        return jnp.hstack([variables, shocks, jnp.full((len(shocks), 1), noise)])

    paths = without_noise(over_posterior(key, path, posterior, num_draws), num_particles)
    shocks = tuple(f"{name} (shock)" if name in model.variables else name for name in model.shocks)
    return Bands.of(paths, model.variables + shocks, presample + 1, dataset.dates)


def _first_order(
    key: Array, space: StateSpace, form: FirstOrder, smooth: bool
) -> tuple[Array, Array]:
    """By period, the variables and the shocks."""
    solution, values = space.solution, space.values - space.trend
    path = linear_path(key, form.linear, values, smooth, form.diffuse, form.shock_covariances)
    states, normals = jnp.split(path, [len(solution.states)], 1)
    shocks, count = matmul(normals, form.shock_factor.T), len(solution.variables)
    deviations = matmul(jnp.hstack([states, shocks]), solution.rule[:count].T)
    return solution.levels[:count] + deviations, shocks


def _second_order(
    key: Array, space: StateSpace, smooth: bool, num_particles: int
) -> tuple[Array, Array, Array]:
    """By period after the presample, the variables and the shocks; and the filter's noise."""
    (measured, values), (rule, _) = map(space.second_order, (None, space.solution.variables))
    z, noise = quadratic_path(key, measured, values, smooth, num_particles)
    variables = rule.intercept + outcomes(rule, z.T)[rule.num_states :].T
    shocks = matmul(z[:, rule.num_states :], space.solution.shock_factor.T)
    return variables, shocks, noise


def _with_trend(model: Model, variables: Array, trend: Array) -> Array:
    """Observed variables get their trend back, so that they compare with the data."""
    if not model.estimation.observation_trends:
        return variables
    is_measured = np.array(model.observed)[:, None] == np.array(model.variables)
    trend = matmul(trend[-len(variables) :], jnp.asarray(is_measured, float))
    return variables * jnp.exp(trend) if model.estimation.loglinear else variables + trend
