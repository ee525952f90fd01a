"""Occasionally binding constraints: the piecewise-linear solution, and Dynare's filter for it."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.data import Dataset
from mtsmc.data.sample import Sample
from mtsmc.dsge.methods.base import History, Method
from mtsmc.dsge.methods.linear import Linear
from mtsmc.dsge.perturbation import take
from mtsmc.dsge.piecewise import PiecewiseSolution
from mtsmc.dsge.regime_cache import CachedSolution
from mtsmc.dsge.singularity import singularity
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import Solved, StateSpace, ends
from mtsmc.dsge.trials import Trial
from mtsmc.filters.gaussian_sum import gaussian_sum_filter
from mtsmc.filters.kalman import initial_covariance
from mtsmc.filters.piecewise_kalman import piecewise_kalman_filter
from mtsmc.filters.switching import SwitchingModel
from mtsmc.filters.switching_particles import switching_filter, switching_path
from mtsmc.likelihood import Likelihood
from mtsmc.numerics.linalg import cholesky
from mtsmc.numerics.platforms import mapped
from mtsmc.priors.joint import Theta
from mtsmc.problem import filter_size
from mtsmc.runtime.staging import compiled_quickly

_PARTICLES = 48
_APPROXIMATE = (
    "The piecewise Kalman filter is an approximation: it takes the expected regimes as certain. It "
    "can be many log points from the model's likelihood, so this is not the model's posterior, "
    "and the evidence is no basis for a Bayes factor."
)


@dataclasses.dataclass(frozen=True)
class Piecewise(Method):
    def solve(self, model: Specification, theta: Theta) -> Solved:
        linear, at, parameters = model.solver(model.settings())(theta)
        build = functools.partial(PiecewiseSolution.of, model.constraints, model.solver.equations)
        return Solved(compiled_quickly(build)(linear, at, parameters), parameters)

    def check(self, model: Specification, dataset: Dataset, num_particles: int) -> None:
        super().check(model, dataset, num_particles)
        if model.estimation.diffuse_filter or model.estimation.lik_init == 2:
            raise ValueError(
                "With a constraint, the filter needs a stationary start. It cannot honour "
                "diffuse_filter or lik_init=2."
            )

    def flaw(self, trial: Trial, dataset: Dataset) -> str | None:
        return singularity(trial, dataset)

    def likelihood(
        self, model: Specification, sample: Sample, filter: str, num_particles: int | None
    ) -> Likelihood:
        size, adjustable = filter_size(filter, num_particles, guided=_PARTICLES, piecewise_kalman=1)
        if filter == "piecewise_kalman":
            sample = dataclasses.replace(sample, warnings=(*sample.warnings, _APPROXIMATE))
            return self.declared(
                model, sample, _approximate, label="piecewise Kalman approximation"
            )

        def estimate(space: StateSpace, key: Array, size: int) -> Array:
            return switching_filter(key, switching_model(space), size).log_likelihood

        def losses(space: StateSpace, key: Array, size: int) -> dict[str, Array]:
            return dict(
                zip(
                    TROUBLES,
                    switching_filter(key, switching_model(space), size).losses,
                    strict=True,
                )
            )

        declared = functools.partial(self.declared, model, sample)
        between = declared(
            lambda space: gaussian_sum_filter(switching_model(space)),
            label="approximate piecewise linear",
        )
        return declared(
            estimate,
            filter_size=size,
            adjustable=adjustable,
            rungs=(Linear().likelihood(model, sample), between),
            label="piecewise linear",
        )

    def draw_history(
        self, key: Array, space: StateSpace, num_particles: int, smooth: bool = True
    ) -> History:
        model, rule = space.model, space.rule
        z, swarm = switching_path(key, switching := switching_model(space), num_particles, smooth)
        states, shocks = jnp.split(z, [len(model.states)], axis=1)
        outlooks = mapped(lambda both: rule.outlook(*both), (states, shocks))
        variables = (
            space.levels(model.variables)
            + take(outlooks.deviations.T, space.rows(model.variables)).T
        )
        variables += space.trend_of(model.variables)[model.estimation.presample :]
        sds = jnp.linalg.norm(switching.periods.shock_factor, axis=2)
        return History(variables, shocks, sds, *ends(model, states), swarm.noise)


def switching_model(space: StateSpace) -> SwitchingModel:
    """Of the periods after the presample."""
    model, form, skip = space.model, space.first_order(), space.model.estimation.presample
    factor, linear = space.solution.shock_factor, form.linear
    if form.shock_covariances is None:
        factors = jnp.broadcast_to(factor, (len(space.values), *factor.shape))
    else:
        factors = jax.vmap(cholesky)(form.shock_covariances)
    return SwitchingModel.of(
        CachedSolution(space.rule, space.rows(model.observed)),
        space.handover or (jnp.zeros(len(model.states)), initial_covariance(linear)),
        linear.noise_covariance,
        np.isin(model.observed, model.error_law.absent),
        factors[skip:],
        (space.gaps - linear.intercept)[skip:],
    )


@dataclasses.dataclass
class _Switching:
    rule: PiecewiseSolution
    observed: tuple[int, ...]

    def linear(self, regimes: Array) -> Array:
        return take(self.rule.rule_if(regimes), (*self.observed, *self.rule.timing.states))

    def solved(self, z: Array, guess: Array) -> tuple[Array, Array]:
        state, shocks = jnp.split(z, [len(self.rule.timing.states)])
        outlook = self.rule.outlook(state, shocks, guess)
        return outlook.binds, take(outlook.deviations, self.rule.timing.states)


def _approximate(space: StateSpace) -> Array:
    form, factor = space.first_order(), space.solution.shock_factor
    shocks = form.shock_covariances
    if shocks is None:
        shocks = jnp.broadcast_to(factor @ factor.T, (len(space.values), *factor.shape))
    densities = piecewise_kalman_filter(
        _Switching(space.rule, space.rows(space.model.observed)),
        space.rule.none_binds,
        initial_covariance(form.linear),
        shocks,
        form.linear.noise_covariance,
        space.gaps - form.linear.intercept,
    )
    total = densities[space.model.estimation.presample :].sum()
    return jnp.where(jnp.isnan(total), -jnp.inf, total)
