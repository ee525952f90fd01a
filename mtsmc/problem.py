"""What a model hands to the sampler: a prior and two log-likelihoods."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from mtsmc.config import require_float64
from mtsmc.data.sample import Sample
from mtsmc.filters.particle import check_size
from mtsmc.priors.joint import Theta
from mtsmc.staging import compiled


class Problem(NamedTuple):
    """Estimate it with `sample(key, problem.prior, problem.target, approx=problem.approx)`."""

    prior: Any
    target: Callable[..., Array]
    approx: Callable[..., Array] | None


class _OfSample:
    sample: Sample | None

    @property
    def dates(self) -> tuple[str, ...] | None:
        return self.sample.data.dates if self.sample else None


class Exact(_OfSample):
    """An exact log-likelihood of `theta`, compiled when called, that knows its sample."""

    def __init__(self, function: Callable[[Theta], Array], sample: Sample | None = None) -> None:
        self._function, self.sample = compiled(function), sample

    def __call__(self, theta: Mapping[str, Any]) -> Array:
        return self._function(_as_floats(theta))


class Filtered(_OfSample):
    """The log of a particle filter's likelihood estimate, as a function of `theta` and `key`.

    If it is `adjustable`, the sampler measures its noise and may ask for more particles.
    """

    def __init__(
        self,
        function: Callable[[Theta, Array, int], Array],
        num_particles: int,
        adjustable: bool,
        sample: Sample | None = None,
    ) -> None:
        check_size(num_particles)
        self._any_size = function
        self._function = compiled(lambda theta, key: function(theta, key, num_particles))
        self.num_particles, self.adjustable, self.sample = num_particles, adjustable, sample

    def __call__(self, theta: Mapping[str, Any], key: Array) -> Array:
        return self._function(_as_floats(theta), key)

    @functools.cached_property
    def _resized(self) -> dict[int, "Filtered"]:
        return {self.num_particles: self}

    def resize(self, num_particles: int) -> "Filtered":
        """The same likelihood from a filter of another size."""
        other = Filtered(self._any_size, num_particles, self.adjustable, self.sample)
        return self._resized.setdefault(num_particles, other)


def filter_size(filter: str, num_particles: int | None, **defaults: int) -> tuple[int, bool]:
    """A filter's size, and whether the sampler may change it: the paper's bootstrap is fixed."""
    if filter not in defaults:
        raise ValueError(f"filter must be {' or '.join(map(repr, defaults))}, not {filter!r}.")
    if num_particles is None:
        return defaults[filter], filter != "bootstrap"
    return num_particles, False


def _as_floats(theta: Mapping[str, Any]) -> Theta:
    require_float64()
    return {name: jnp.asarray(value, float) for name, value in theta.items()}
