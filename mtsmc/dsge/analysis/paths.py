"""One random history of a model's variables and shocks, given the data and the parameters.

With volatility or fat tails, paths of the shocks' sizes are drawn as for the likelihood, and one is
chosen by its weight. Given that path the model is Gaussian, so the Kalman smoother does the rest.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge.model import Model
from mtsmc.dsge.perturbation import take
from mtsmc.dsge.state_space import FirstOrder, StateSpace
from mtsmc.dsge.volatility import Volatile
from mtsmc.filters.linear_paths import linear_path
from mtsmc.filters.quadratic_paths import outcomes, quadratic_path
from mtsmc.filters.volatile_shocks import draw_paths
from mtsmc.filters.wide_start import FirstPeriod, path_from_wide_start
from mtsmc.numerics.linalg import matmul


class History(NamedTuple):
    """By period after the presample. Variables are in logs where the state space has them so.

    On the host, each array has a first axis of draws.
    """

    variables: Any  # with their trends
    shocks: Any
    sds: Any  # of the shocks, given their sizes
    start: Any  # the states before the first period, as `Solution.deviations` takes them
    end: Any  # the same, after the last row of the data, if more periods follow
    noise: Any  # about the variance of the log of the particles' mean weight


class Sizes(NamedTuple):
    """One draw of the shocks' sizes, given the data."""

    form: FirstOrder  # the Gaussian model that they leave, with the shocks in their own units
    volatility: Array  # `sd × exp(h/2)`, by period and shock
    noise: Array


def draw_history(
    key: Array, space: StateSpace, model: Model, num_particles: int, smooth: bool = True
) -> History:
    """Unless `smooth`, each period is drawn apart, given the data up to it."""
    if space.solution.hessians is not None:
        z, noise = quadratic_path(key, *space.second_order(), smooth, num_particles)
        return second_order_history(space, model, z, noise)
    if not any(model.features):
        return first_order_history(key, space, model, space.first_order(), smooth)
    key, size_key = jax.random.split(key)
    sizes = draw_sizes(size_key, space, model, num_particles)
    return first_order_history(key, space, model, sizes.form, smooth)._replace(noise=sizes.noise)


def draw_sizes(key: Array, space: StateSpace, model: Model, num_paths: int) -> Sizes:
    """NaN where the model has no likelihood."""
    volatile = Volatile(model, space)
    if not any(model.features):
        return Sizes(volatile.form(volatile.sds), volatile.sds, jnp.zeros(()))
    (key, choice_key), filtered = jax.random.split(key), volatile.for_filter()
    paths = draw_paths(key, filtered, num_paths)
    weights = jax.nn.softmax(paths.log_weights)
    choice = jax.random.categorical(choice_key, paths.log_weights)
    h, log_variances = (jnp.where(weights[choice] > 0, x[choice], jnp.nan) for x in paths[:2])
    noise = jnp.sum(weights**2) - 1 / num_paths
    return Sizes(volatile.form(filtered.scaled(log_variances)), filtered.scaled(h), noise)


def first_order_history(
    key: Array, space: StateSpace, model: Model, form: FirstOrder, smooth: bool
) -> History:
    solution, values, first = space.solution, space.values - space.trend, None
    arguments, by_period = (key, form.linear, values, smooth), form.shock_covariances
    if form.first_covariance is None:
        path = linear_path(*arguments, form.diffuse, by_period)
    else:
        path, first = path_from_wide_start(*arguments, form.first_covariance, by_period)
    states, normals = jnp.split(path, [len(model.states)], 1)
    shocks, rows = matmul(normals, form.shock_factor.T), space.rows(model.variables)
    deviations = matmul(jnp.hstack([states, shocks]), take(solution.rule, rows).T)
    if first is not None:
        deviations = deviations.at[0].set(_first_deviations(space, model, form, first))
    variables = space.levels(model.variables) + deviations + space.trend_of(model.variables)
    sds = _usual_sds(space, len(path))
    if by_period is not None:
        sds = jnp.sqrt(jnp.diagonal(by_period, 0, 1, 2))
    skip = model.estimation.presample
    start, end = ends(model, jnp.stack([states[skip:]] * 2, axis=1))
    return History(variables[skip:], shocks[skip:], sds[skip:], start, end, jnp.zeros(()))


def second_order_history(space: StateSpace, model: Model, z: Array, noise: Array) -> History:
    """From a path of the particle filter."""
    rule, _ = space.second_order(model.variables)
    trend = space.trend_of(model.variables)[model.estimation.presample :][: len(z)]
    variables = rule.intercept + outcomes(rule, z.T)[rule.num_states :].T + trend
    shocks = matmul(z[:, rule.num_states :], space.solution.shock_factor.T)
    start, end = ends(model, as_starts(space, z[:, : rule.num_states]))
    return History(variables, shocks, _usual_sds(space, len(z)), start, end, noise)


def as_starts(space: StateSpace, particles: Array) -> Array:
    """Rows of the particle filter's states, as `Solution.deviations` takes them."""
    count, width = len(space.solution.states), particles.shape[1]
    both = jnp.stack([particles[:, :count], particles[:, width - count :]], axis=1)
    return both if space.handover is None else both + space.handover[0]


def ends(model: Model, starts: Any) -> tuple[Any, Any]:
    """Of what each period after the presample starts from: `History.start` and `end`."""
    count = (model.estimation.nobs or 0) - model.estimation.presample
    return starts[0], starts[min(count, len(starts) - 1)]


def _usual_sds(space: StateSpace, num_periods: int) -> Array:
    sds = jnp.linalg.norm(space.solution.shock_factor, axis=1)
    return jnp.broadcast_to(sds, (num_periods, len(sds)))


def _first_deviations(
    space: StateSpace, model: Model, form: FirstOrder, first: FirstPeriod
) -> Array:
    """A wide start gives the states and the observed variables. The others fit them."""
    solution, count = space.solution, len(model.states)
    z = jnp.concatenate([first.fit[:count], matmul(form.shock_factor, first.fit[count:])])
    fitted = matmul(take(solution.rule, space.rows(model.variables)), z)
    levels = take(solution.levels, solution.rows(model.states))
    states = first.states / jnp.where(np.array([n in space.logs for n in model.states]), levels, 1)
    names = (*model.observed, *model.states, *model.variables)
    every = jnp.concatenate([first.signals[: len(model.observed)], states, fitted])
    return every[np.array([names.index(name) for name in model.variables])]
