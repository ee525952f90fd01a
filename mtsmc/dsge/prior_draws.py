"""Rough draws from a prior, for checks that cannot wait for its sampler to compile.

That takes longer than solving a medium-scale model. A density is quick to evaluate, so a scalar
parameter is drawn from a fine grid instead.
"""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from mtsmc.priors.distributions import Distribution
from mtsmc.priors.joint import Joint, as_prior
from mtsmc.runtime.programs import shared
from mtsmc.runtime.staging import options_for_one_use

_SIZES = np.geomspace(1e-8, 1e8, 20_000)
_GRID = np.concatenate([-_SIZES[::-1], _SIZES])
_LOW = 1e-4
_LARGEST_CELL = 0.2  # A point with a larger share of the mass shows that the grid is too coarse.


def rough_draws(prior: Any, parameters: Mapping[str, Any], count: int) -> dict[str, np.ndarray]:
    """`count` draws of each estimated parameter, the same on every call."""
    prior, rng, draws = as_prior(prior), np.random.default_rng(0), {}
    if not isinstance(prior, Joint) or prior.dependents:
        return _sampled(prior, count)
    scalars = {
        name: part
        for name, part in prior.items()
        if isinstance(name, str) and np.ndim(parameters[name]) == 0
        if isinstance(part, Distribution)
    }
    for name, densities in zip(scalars, _on_the_grid([*scalars.values()]), strict=True):
        if (masses := _masses(densities)) is not None:
            draws[name] = _spread(rng, masses, count)
    if rest := {names: part for names, part in prior.items() if names not in draws}:
        draws |= _sampled(Joint(rest), count)
    return draws


def _on_the_grid(parts: list[Distribution]) -> list[Array]:
    """Their log densities. Outside one program, each of their operations would be compiled."""
    each = jax.vmap(lambda value: [part.log_prob(value) for part in parts])
    return shared(each, options_for_one_use)(_GRID)


def _masses(log_densities: Array) -> np.ndarray | None:
    log_masses = np.asarray(log_densities).reshape(len(_GRID), -1).sum(axis=1)
    log_masses = np.nan_to_num(log_masses + np.log(np.abs(_GRID)), nan=-np.inf, neginf=-np.inf)
    if not np.isfinite(log_masses.max()):
        return None
    masses = np.exp(log_masses - log_masses.max())
    return masses / masses.sum() if _LARGEST_CELL * masses.sum() > 1 else None


def _spread(rng: np.random.Generator, masses: np.ndarray, count: int) -> np.ndarray:
    """Even quantiles in a random order, and last the median.

    A flat prior on a standard deviation covers small scales that so few draws would miss, above
    all in several parameters at once. So where a prior reaches zero, its last draw is near zero.
    """
    levels = np.concatenate([(rng.permutation(count - 1) + 0.5) / (count - 1), [0.5, _LOW]])
    *draws, median, low = _GRID[np.searchsorted(np.cumsum(masses), levels)]
    return np.array([*draws, low if 0 < low < np.sqrt(_LOW) * median else median])


def _sampled(prior: Distribution, count: int) -> dict[str, np.ndarray]:
    draws = prior.sample_many(jax.random.split(jax.random.key(0), count))
    return {name: np.asarray(values, float) for name, values in draws.items()}
