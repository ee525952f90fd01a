"""First-order perturbation whose shocks have stochastic volatility or fat tails.

Given a path of the shocks' sizes the model is Gaussian. So the likelihood averages the Kalman
filter's over such paths, and a history is the Kalman smoother's, on a path chosen by its weight.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mtsmc.data.sample import Sample
from mtsmc.dsge.methods.base import History
from mtsmc.dsge.methods.linear import Linear, first_order_history
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import FirstOrder, StateSpace
from mtsmc.filters.kalman import initial_covariance
from mtsmc.filters.unit_roots import at_unit_size, balanced_units
from mtsmc.filters.volatile_shocks import (
    VolatileModel,
    draw_paths,
    guide_likelihood,
    volatile_filter,
)
from mtsmc.likelihood import Likelihood
from mtsmc.numerics.linalg import matmul
from mtsmc.problem import filter_size

# The guide has no diffuse start, and takes this variance for one, in balanced units.
_NEARLY_DIFFUSE = 1e8
# A path's noise grows with the number of sizes that it draws. So many give about the noise that the
# sampler wants, which then need not compile another filter.
_SIZES_A_PATH = 750


@dataclasses.dataclass(frozen=True)
class Volatile(Linear):
    is_gaussian, path_particles = False, 16

    def likelihood(
        self,
        model: Specification,
        sample: Sample,
        filter: str = "guided",
        num_particles: int | None = None,
    ) -> Likelihood:
        usual = math.ceil(sum(map(len, model.features)) * len(sample.data.values) / _SIZES_A_PATH)
        size, adjustable = filter_size(filter, num_particles, guided=usual)
        declared = functools.partial(self.declared, model, sample, revision=1)
        label = str(model.features)
        between = declared(
            lambda space: guide_likelihood(Sized(space).for_filter()),
            label=f"approximate {label}",
            # The Gaussian posterior pins each shock's size, which volatility leaves almost free.
            required=True,
        )
        return declared(
            lambda space, key, size: volatile_filter(key, Sized(space).for_filter(), size),
            filter_size=size,
            adjustable=adjustable,
            rungs=(Linear().likelihood(model, sample), between),
            label=label,
        )

    def draw_history(
        self, key: Array, space: StateSpace, num_particles: int, smooth: bool = True
    ) -> History:
        if not smooth:
            raise ValueError(
                "With stochastic volatility or fat tails there are no filtered paths. Use "
                "`smoothed`: with `end=` set to a date, its last period is the filtered one."
            )
        key, size_key = jax.random.split(key)
        sizes = draw_sizes(size_key, space, num_particles)
        return first_order_history(key, space, sizes.form, True)._replace(noise=sizes.noise)


class Sized:
    """A state space whose shocks, in their own units, may have any sizes."""

    def __init__(self, space: StateSpace) -> None:
        model, self._space, usual = space.model, space, space.first_order()
        self._form = space.in_own_units(usual)
        self.correlation = model.shock_law.correlation(space.parameters)
        if usual.shock_covariances is None:
            sds = jnp.abs(model.shock_law.standard_deviations(space.parameters))
            self.sds = jnp.broadcast_to(sds, (len(space.values), len(sds)))
        else:
            self.sds = jnp.sqrt(jnp.diagonal(usual.shock_covariances, 0, 1, 2))

    def form(self, sds: Array) -> FirstOrder:
        """The Gaussian model with these standard deviations, by period and shock."""
        covariances = sds[:, :, None] * self.correlation * sds[:, None]
        return self._form._replace(shock_covariances=covariances)

    def for_filter(self) -> VolatileModel:
        model, form = self._space.model, self._form
        features, presample, linear = model.features, model.estimation.presample, form.linear
        names = [name for name in model.shocks if name in features.volatile + features.fat_tailed]
        if form.diffuse is not None:
            diffuse = at_unit_size(form.diffuse, balanced_units(linear)[1])
            wide = _NEARLY_DIFFUSE * matmul(diffuse, diffuse.T)
            linear = linear._replace(initial_covariance=initial_covariance(linear) + wide)
        return VolatileModel(
            linear,
            self._space.gaps,
            presample,
            self.sds,
            self.correlation if model.shock_law.correlations else None,
            tuple(map(model.shocks.index, names)),
            features.law(names, self._space.parameters),
            lambda sds: self._space.log_likelihood(self.form(sds)),
            form.diffuse is None and form.first_covariance is None,
        )


class Sizes(NamedTuple):
    """One draw of the shocks' sizes, given the data."""

    form: FirstOrder  # the Gaussian model that they leave, with the shocks in their own units
    volatility: Array  # `sd × exp(h/2)`, by period and shock
    noise: Array


def draw_sizes(key: Array, space: StateSpace, num_paths: int) -> Sizes:
    """NaN where the model has no likelihood."""
    volatile = Sized(space)
    if not any(space.model.features):
        return Sizes(volatile.form(volatile.sds), volatile.sds, jnp.zeros(()))
    (key, choice_key), filtered = jax.random.split(key), volatile.for_filter()
    paths = draw_paths(key, filtered, num_paths)
    weights = jax.nn.softmax(paths.log_weights)
    choice = jax.random.categorical(choice_key, paths.log_weights)
    h, log_variances = (jnp.where(weights[choice] > 0, x[choice], jnp.nan) for x in paths[:2])
    return Sizes(volatile.form(filtered.scaled(log_variances)), filtered.scaled(h), paths.noise)
