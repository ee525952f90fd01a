"""Give the shocks of a model stochastic volatility or fat tails: their parameters and priors."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jax import Array

from mtsmc.dsge.specification import Specification
from mtsmc.priors import Gamma, InvGamma, Uniform
from mtsmc.priors.joint import Joint, names_of

Kind = TypeVar("Kind", bound=Specification)

# For each feature, the prefixes of its parameters, with their values and priors.
_PARAMETERS: dict[str, dict[str, tuple[float, Callable[[], Any]]]] = {
    "volatile": {
        "sv_rho": (0.9, lambda: Uniform(0.0, 1.0)),
        "sv_xi": (0.3, lambda: InvGamma(0.3, 2.0)),
    },
    "fat_tailed": {"df": (6.0, lambda: Gamma(6.0, 3.0))},
}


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


def _parts(prior: Any) -> dict[Any, Any]:
    """Any prior as a dict, so that more parts can join it."""
    if prior is None or isinstance(prior, Mapping | Joint):
        return dict(prior.items()) if prior else {}
    names = names_of(prior)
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
