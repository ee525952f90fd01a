"""Stochastic volatility and fat tails for the shocks of a first-order model."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.data.sample import Sample
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import FirstOrder, StateSpace
from mtsmc.filters.kalman import initial_covariance
from mtsmc.filters.unit_roots import at_unit_size, balanced_units
from mtsmc.filters.volatile_shocks import VolatileModel, guide_likelihood, volatile_filter
from mtsmc.numerics.linalg import matmul
from mtsmc.priors import Gamma, InvGamma, Uniform
from mtsmc.priors.joint import Joint, Theta
from mtsmc.problem import Exact, Filtered, Problem, filter_size

Kind = TypeVar("Kind", bound=Specification)

# For each feature, the prefixes of its parameters, with their values and priors.
_PARAMETERS: dict[str, dict[str, tuple[float, Callable[[], Any]]]] = {
    "volatile": {
        "sv_rho": (0.9, lambda: Uniform(0.0, 1.0)),
        "sv_xi": (0.3, lambda: InvGamma(0.3, 2.0)),
    },
    "fat_tailed": {"df": (6.0, lambda: Gamma(6.0, 3.0))},
}
# The guide has no diffuse start, and takes this variance for one, in balanced units.
_NEARLY_DIFFUSE = 1e8
# A path's noise grows with the number of sizes that it draws. So many give about the noise that the
# sampler wants, which then need not compile another filter.
_SIZES_A_PATH = 750


def extended(model: Kind, feature: str, shocks: str | Sequence[str] | None) -> Kind:
    """A copy in which `shocks` have one of the `Features` too."""
    names = list(
        model.shocks if shocks is None else [shocks] if isinstance(shocks, str) else shocks
    )
    if unknown := [name for name in names if name not in model.shocks]:
        raise ValueError(f"No shock {unknown[0]!r}. The model has: {', '.join(model.shocks)}.")
    if not names:
        raise ValueError("The list of shocks is empty. Name some, or pass None for all.")
    before = getattr(model.features, feature)
    added = {
        f"{prefix}_{shock}": part
        for prefix, part in _PARAMETERS[feature].items()
        for shock in model.shocks
        if shock in names and shock not in before
    }
    if taken := [name for name in added if name in model.parameters]:
        raise ValueError(f"The model already has a parameter {taken[0]!r}. Rename it.")
    other, values = copy.copy(model), {name: np.array(part[0]) for name, part in added.items()}
    chosen = tuple(shock for shock in model.shocks if shock in names or shock in before)
    other.features = model.features._replace(**{feature: chosen})
    other.add_parameters(values)
    other.prior = {**_parts(model.prior), **{name: part[1]() for name, part in added.items()}}
    other.estimation = dataclasses.replace(model.estimation, order=1)
    return other


def problem(model: Specification, kalman: Exact, filter: str, num_particles: int | None) -> Problem:
    """The likelihoods of the sample of `kalman`, which is that of the Gaussian model."""
    sample: Sample | None = kalman.sample
    assert sample is not None
    sizes = sum(map(len, model.features)) * len(sample.data.values)
    size, adjustable = filter_size(filter, num_particles, guided=math.ceil(sizes / _SIZES_A_PATH))

    def at(theta: Theta) -> VolatileModel:
        return Volatile(model, StateSpace(model, theta, sample.data.values)).for_filter()

    def estimate(theta: Theta, key: Array, size: int) -> Array:
        return volatile_filter(key, at(theta), size)

    label = str(model.features)
    between = Exact(lambda theta: guide_likelihood(at(theta)), sample, label=f"approximate {label}")
    rungs = (kalman, between)
    # The Gaussian posterior pins each shock's size, which persistent volatility leaves almost free.
    target = Filtered(estimate, size, adjustable, sample, rungs=rungs, is_wider=True, label=label)
    return Problem(model.prior, target, kalman)


class Volatile:
    """A state space whose shocks, in their own units, may have any sizes."""

    def __init__(self, model: Specification, space: StateSpace) -> None:
        self._model, self._space, usual = model, space, space.first_order()
        linear = space.solution.in_own_units().linear_model(
            space.observed, usual.linear.noise_covariance
        )
        self._form = usual._replace(
            linear=linear._replace(initial_covariance=initial_covariance(usual.linear)),
            shock_factor=jnp.eye(len(model.shocks)),
        )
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
        model, form, values = self._model, self._form, self._space.values
        features, presample, linear = model.features, model.estimation.presample, form.linear
        names = [name for name in model.shocks if name in features.volatile + features.fat_tailed]
        if form.diffuse is not None:
            diffuse = at_unit_size(form.diffuse, balanced_units(linear)[1])
            wide = _NEARLY_DIFFUSE * matmul(diffuse, diffuse.T)
            linear = linear._replace(initial_covariance=initial_covariance(linear) + wide)
        return VolatileModel(
            linear,
            values - form.trend,
            presample,
            self.sds,
            self.correlation if model.shock_law.correlations else None,
            tuple(map(model.shocks.index, names)),
            features.law(names, self._space.parameters),
            lambda sds: self.form(sds).log_likelihood(values, presample),
            form.diffuse is None and form.first_covariance is None,
        )


def _parts(prior: Any) -> dict[Any, Any]:
    """Any prior as a dict, so that more parts can join it."""
    if prior is None or isinstance(prior, Mapping | Joint):
        return dict(prior.items()) if prior else {}
    names = tuple(jax.eval_shape(prior.sample, jax.random.key(0)))
    return {names: _AsTuple(prior, names)}


class _AsTuple(NamedTuple):
    """A prior over dicts, as one part of a dict of priors."""

    prior: Any
    names: tuple[str, ...]

    def sample(self, key: Array) -> tuple[Array, ...]:
        theta = self.prior.sample(key)
        return tuple(theta[name] for name in self.names)

    def log_prob(self, values: Sequence[Array]) -> Array:
        return self.prior.log_prob(dict(zip(self.names, values, strict=True)))
