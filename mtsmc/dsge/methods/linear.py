"""First-order perturbation with normal shocks: the Kalman filter and its simulation smoother."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.data import Dataset
from mtsmc.data.sample import Sample
from mtsmc.dsge.methods.base import History, Method
from mtsmc.dsge.perturbation import take
from mtsmc.dsge.singularity import singularity
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import FirstOrder, StateSpace, ends
from mtsmc.dsge.trials import Trial
from mtsmc.filters.linear_paths import linear_path
from mtsmc.filters.wide_start import FirstPeriod, path_from_wide_start
from mtsmc.likelihood import Likelihood
from mtsmc.numerics.linalg import matmul
from mtsmc.problem import filter_size


@dataclasses.dataclass(frozen=True)
class Linear(Method):
    is_smooth = is_linear = is_gaussian = True

    def likelihood(
        self,
        model: Specification,
        sample: Sample,
        filter: str = "guided",
        num_particles: int | None = None,
    ) -> Likelihood:
        filter_size(filter, num_particles, guided=1, bootstrap=1)  # unused, but no typo may pass
        label = "Gaussian" if any(model.features) else "first order"
        guess = dict(model.estimation.guess)
        return self.declared(model, sample, StateSpace.log_likelihood, label=label, guess=guess)

    def draw_history(
        self, key: Array, space: StateSpace, num_particles: int, smooth: bool = True
    ) -> History:
        return first_order_history(key, space, space.first_order(), smooth)

    def flaw(self, trial: Trial, dataset: Dataset) -> str | None:
        return singularity(trial, dataset)


def first_order_history(key: Array, space: StateSpace, form: FirstOrder, smooth: bool) -> History:
    model, solution, first = space.model, space.solution, None
    arguments, by_period = (key, form.linear, space.gaps, smooth), form.shock_covariances
    if form.first_covariance is None:
        path = linear_path(*arguments, form.diffuse, by_period)
    else:
        path, first = path_from_wide_start(*arguments, form.first_covariance, by_period)
    states, normals = jnp.split(path, [len(model.states)], 1)
    shocks, rows = matmul(normals, form.shock_factor.T), space.rows(model.variables)
    deviations = matmul(jnp.hstack([states, shocks]), take(solution.rule, rows).T)
    if first is not None:
        deviations = deviations.at[0].set(_first_deviations(space, form, first))
    variables = space.levels(model.variables) + deviations + space.trend_of(model.variables)
    sds = space.usual_sds(len(path))
    if by_period is not None:
        sds = jnp.sqrt(jnp.diagonal(by_period, 0, 1, 2))
    skip = model.estimation.presample
    start, end = ends(model, jnp.stack([states[skip:]] * 2, axis=1))
    return History(variables[skip:], shocks[skip:], sds[skip:], start, end, jnp.zeros(()))


def _first_deviations(space: StateSpace, form: FirstOrder, first: FirstPeriod) -> Array:
    """A wide start gives the states and the observed variables. The others fit them."""
    model, solution, count = space.model, space.solution, len(space.model.states)
    z = jnp.concatenate([first.fit[:count], matmul(form.shock_factor, first.fit[count:])])
    fitted = matmul(take(solution.rule, space.rows(model.variables)), z)
    levels = take(solution.levels, solution.rows(model.states))
    states = first.states / jnp.where(np.array([n in space.logs for n in model.states]), levels, 1)
    names = (*model.observed, *model.states, *model.variables)
    every = jnp.concatenate([first.signals[: len(model.observed)], states, fitted])
    return every[np.array([names.index(name) for name in model.variables])]
