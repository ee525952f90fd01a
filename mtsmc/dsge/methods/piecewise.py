"""Occasionally binding constraints: the piecewise-linear solution, and Dynare's filter for it."""

import dataclasses
import functools
from typing import NoReturn

import jax.numpy as jnp
from jax import Array

from mtsmc.data import Dataset
from mtsmc.data.sample import Sample
from mtsmc.dsge.methods.base import Method
from mtsmc.dsge.perturbation import take
from mtsmc.dsge.piecewise import PiecewiseSolution
from mtsmc.dsge.singularity import singularity
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import Solved, StateSpace
from mtsmc.dsge.trials import Trial
from mtsmc.filters.kalman import initial_covariance
from mtsmc.filters.piecewise_kalman import piecewise_kalman_filter
from mtsmc.likelihood import Likelihood
from mtsmc.priors.joint import Theta
from mtsmc.runtime.staging import compiled_quickly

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
        if filter != "piecewise_kalman":
            raise ValueError(
                f"The model has a constraint ({', '.join(model.constraints)}), and mtsmc has no "
                "exact likelihood for such a model. `filter='piecewise_kalman'` gives Dynare's "
                "approximation, and `model.without_constraints()` the model that ignores it."
            )
        sample = dataclasses.replace(sample, warnings=(*sample.warnings, _APPROXIMATE))
        return self.declared(model, sample, _approximate, label="piecewise Kalman approximation")

    def draw_history(
        self, key: Array, space: StateSpace, num_particles: int, smooth: bool = True
    ) -> NoReturn:
        raise ValueError(
            "This result needs the states given the data, and mtsmc has no smoother that respects "
            f"a constraint ({', '.join(space.model.constraints)})."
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
