"""Second-order perturbation, with a particle filter's estimate of the likelihood."""

import dataclasses
import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.data import Dataset
from mtsmc.data.sample import Sample
from mtsmc.dsge.methods.base import History, Method
from mtsmc.dsge.methods.linear import Linear
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import Solved, StateSpace, ends
from mtsmc.dsge.trials import Trial
from mtsmc.filters import guided_filter, quadratic_bootstrap_filter
from mtsmc.filters.guide import guide_likelihood
from mtsmc.filters.particle import check_size
from mtsmc.filters.quadratic_paths import outcomes, quadratic_path
from mtsmc.likelihood import Likelihood
from mtsmc.numerics.linalg import magnitude, matmul
from mtsmc.priors.joint import Theta
from mtsmc.problem import filter_size

# An unpruned path that strays this many times as far as the pruned one is exploding.
_EXPLODING = 10.0
_ADD_ERRORS = (
    "Give each observed variable a standard deviation, or set its variance to a share of "
    "the series' own: `model.with_measurement_error(0.1, data)`, or `--measurement-error 0.1`."
)


@dataclasses.dataclass(frozen=True)
class Quadratic(Method):
    pruning: bool = False

    order, is_smooth = 2, True

    def solve(self, model: Specification, theta: Theta) -> Solved:
        return Solved.of(model, theta, 2, self.pruning)

    def likelihood(
        self, model: Specification, sample: Sample, filter: str, num_particles: int | None
    ) -> Likelihood:
        size, adjustable = filter_size(filter, num_particles, guided=8, bootstrap=2000)
        self.check(model, sample.data, size)

        def estimate(space: StateSpace, key: Array, size: int) -> Array:
            if filter == "guided":
                return guided_filter(key, *space.second_order(), size, pruned=self.pruning)
            return quadratic_bootstrap_filter(key, *space.second_order(), size)

        def close(space: StateSpace) -> Array:
            return guide_likelihood(*space.second_order(), pruned=self.pruning)

        declared = functools.partial(self.declared, model, sample)
        between = declared(close, label="approximate second order")
        rungs = (Linear().likelihood(model, sample), between) if filter == "guided" else ()
        sizing = {"filter_size": size, "adjustable": adjustable}
        return declared(estimate, rungs=rungs, label="second order", **sizing)

    def draw_history(
        self, key: Array, space: StateSpace, num_particles: int, smooth: bool = True
    ) -> History:
        z, noise = quadratic_path(key, *space.second_order(), smooth, num_particles)
        return second_order_history(space, z, noise)

    def check(self, model: Specification, dataset: Dataset, num_particles: int) -> None:
        for name, is_set in (
            ("heteroskedastic_shocks", model.estimation.is_heteroskedastic),
            ("diffuse_filter", model.estimation.diffuse_filter),
        ):
            if is_set:
                raise ValueError(f"A particle filter cannot honour {name}. Use order=1.")
        if exact := model.error_law.absent:
            raise ValueError(
                "A particle filter needs measurement error, and there is none for "
                f"{', '.join(exact)}. {_ADD_ERRORS} Order 1 can do without."
            )
        check_size(num_particles)
        model.solver.size.require_filter(self.pruning, dataset.values.shape, num_particles)

    def flaw(self, trial: Trial, dataset: Dataset) -> str | None:
        if trial.has_full_noise:
            return None
        exact = list(itertools.compress(dataset.names, np.diag(trial.linear.noise_covariance) == 0))
        cause = f"its variance is zero for {', '.join(exact)}"
        return (
            "A particle filter needs measurement error in every series, but "
            f"{cause if exact else 'the errors are perfectly correlated'}. {_ADD_ERRORS}"
        )

    @property
    def stable(self) -> Method:
        return Quadratic(pruning=True)

    def counterfactual(self, rule: Solution, shocks: Array, start: Array) -> Array:
        pruned = dataclasses.replace(rule, pruning=True).deviations(shocks, start)
        if self.pruning:
            return pruned
        own = rule.deviations(shocks, start)
        return jnp.where(magnitude(own) <= _EXPLODING * magnitude(pruned), own, pruned)


def second_order_history(space: StateSpace, z: Array, noise: Array) -> History:
    """From a path of the particle filter."""
    model = space.model
    rule, _ = space.second_order(model.variables)
    trend = space.trend_of(model.variables)[model.estimation.presample :][: len(z)]
    variables = rule.intercept + outcomes(rule, z.T)[rule.num_states :].T + trend
    shocks = matmul(z[:, rule.num_states :], space.solution.shock_factor.T)
    start, end = ends(model, as_starts(space, z[:, : rule.num_states]))
    return History(variables, shocks, space.usual_sds(len(z)), start, end, noise)


def as_starts(space: StateSpace, particles: Array) -> Array:
    """Rows of the particle filter's states, as states of the rule."""
    count, width = len(space.solution.states), particles.shape[1]
    both = jnp.stack([particles[:, :count], particles[:, width - count :]], axis=1)
    return both if space.handover is None else both + space.handover[0]
