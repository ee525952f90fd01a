"""Occasionally binding constraints: the piecewise-linear solution, and its filters."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.data import Dataset
from mtsmc.data.sample import NO_BAYES_FACTOR, Sample
from mtsmc.dsge import exact_series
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
from mtsmc.filters.switching_particles import Swarm, Trouble, switching_filter, switching_path
from mtsmc.likelihood import Likelihood
from mtsmc.numerics.linalg import cholesky
from mtsmc.numerics.platforms import mapped
from mtsmc.priors.joint import Theta, names_of
from mtsmc.problem import filter_size
from mtsmc.runtime.staging import compiled_quickly, is_tracing

# With fewer, the guide takes most of the time.
_PARTICLES = 64
_CAUSES = {
    Trouble.NO_REGIMES: "reach a state with no consistent regimes",
    Trouble.LONG_SPELL: "expect a spell beyond the horizon",
    Trouble.NO_SINGLE_FIT: "have no single set of shocks that fits the series without error",
}
_APPROXIMATE = (
    "The piecewise Kalman filter is an approximation: it takes the expected regimes as certain. It "
    "can be many log points from the model's likelihood, and this is not the model's posterior. "
    + NO_BAYES_FACTOR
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
        estimated = names_of(model.prior) if model.prior else ()
        for name, sd in model.error_law.sds.items():
            if isinstance(sd, str) and sd not in estimated and model.parameters.get(sd) == 0:
                raise ValueError(
                    f"The measurement error of {name} is {sd}, which is zero. With a constraint, a "
                    "series that is observed exactly must be declared with no error at all."
                )

    def flaw(self, trial: Trial, dataset: Dataset) -> str | None:
        is_noisy = np.diag(trial.linear.noise_covariance) > 0
        if np.count_nonzero(np.abs(trial.noise_root).sum(axis=0)) < is_noisy.sum():
            return "With a constraint, measurement errors cannot be perfectly correlated."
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
            return _by_cause(switching_filter(key, switching_model(space), size))

        def close(space: StateSpace) -> Array:
            return gaussian_sum_filter(switching_model(space))

        sample = self._with_remarks(model, sample)
        declared = functools.partial(self.declared, model, sample)
        between = declared(close, label="approximate piecewise linear")
        return declared(
            estimate,
            filter_size=size,
            adjustable=adjustable,
            rungs=(Linear().likelihood(model, sample), between),
            losses=declared(losses, filter_size=size).function,
            label="piecewise linear",
        )

    def draw_history(
        self, key: Array, space: StateSpace, num_particles: int, smooth: bool = True
    ) -> History:
        model, names, switching = space.model, space.model.variables, switching_model(space)
        z, swarm = switching_path(key, switching, num_particles, smooth)
        states, shocks = jnp.split(z, [len(model.states)], axis=1)
        outlooks = mapped(lambda both: space.rule.outlook(*both), (states, shocks))
        baseline = space.levels(names) + space.trend_of(names)[model.estimation.presample :]
        return History(
            baseline + outlooks.deviations[:, : len(names)],
            shocks,
            jnp.linalg.norm(switching.periods.shock_factor, axis=2),
            *ends(model, states),
            swarm.noise,
            states,
            spells=jnp.argmin(outlooks.binds, axis=1),
            losses=_by_cause(swarm),
        )

    def _with_remarks(self, model: Specification, sample: Sample) -> Sample:
        """On any series without measurement error, at the model's own parameters."""
        if not model.error_law.absent or is_tracing():
            return sample

        def summary() -> tuple:
            space = StateSpace(model, self.solve(model, {}), sample.data.values)
            return exact_series.summary(switching_model(space))

        found = jax.device_get(compiled_quickly(summary)())
        remarks = exact_series.remarks(
            sample, np.isin(model.observed, model.error_law.absent), found
        )
        return dataclasses.replace(sample, warnings=(*sample.warnings, *remarks))


def _by_cause(swarm: Swarm) -> dict[str, Array]:
    return {_CAUSES[trouble]: share for trouble, share in zip(Trouble, swarm.losses, strict=True)}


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
