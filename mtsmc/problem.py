"""What a model hands to the sampler: a prior and two log-likelihoods."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.data.sample import Sample
from mtsmc.filters.particle import check_size
from mtsmc.priors.distributions import Distribution
from mtsmc.priors.joint import Theta
from mtsmc.runtime.config import require_float64
from mtsmc.runtime.staging import compiled


class Problem(NamedTuple):
    """Estimate it with `sample(key, problem.prior, problem.target, approx=problem.approx)`."""

    prior: Any
    target: Callable[..., Array]
    approx: Callable[..., Array] | None


class Factors(Protocol):
    """A problem whose prior and both likelihoods are products over independent blocks.

    The approximation's posterior must be known in closed form. Every block is a vector of `size`
    free numbers, and the densities take its `index` traced, so one program serves all blocks.
    """

    names: tuple[str, ...]  # of the blocks, for messages
    size: int
    has_target: bool  # False if the prior has only the approximation's parameters

    def log_prior(self, index: Array, position: Array) -> Array:
        """A density of the block's positions, which integrates to one."""

    def log_approx(self, index: Array, position: Array) -> Array:
        """The block's term of the approximate log-likelihood."""

    def log_target(self, index: Array, position: Array, key: Array, filter_size: int) -> Array:
        """The block's term of the target's estimate."""

    def draw(self, index: int, psi: float, key: Array, count: int) -> np.ndarray:
        """Independent positions from `prior × approx^psi`."""

    def log_evidence(self, index: int, psi: float) -> float:
        """The log of the mass of `prior × approx^psi`."""

    def draw_sketch(
        self, index: int, psi: float | None, power: float, key: Array, count: int
    ) -> np.ndarray:
        """Independent positions from a density that covers `prior × target^power`.

        It is built from `prior × approx^psi`, or, if `psi` is None, as near the target as can be.
        """

    def log_sketch(self, index: Array, position: Array, psi: float | None, power: float) -> Array:
        """The log of that density over the prior's."""

    def join(self, positions: np.ndarray) -> np.ndarray:
        """From positions by block and particle, those in the prior's unconstrained coordinates."""


# The factors of a problem under a prior, or None if that prior ties the blocks together.
Factorise = Callable[[Distribution], Factors | None]


class _OfSample:
    sample: Sample | None
    # An `Exact` and a `Filtered` that share this are the approximation and target of its factors.
    factorise: Factorise | None
    label: str | None  # what results and legends call it, such as "second order"

    @property
    def dates(self) -> tuple[str, ...] | None:
        return self.sample.data.dates if self.sample else None


class Exact(_OfSample):
    """An exact log-likelihood of `theta`, compiled when called, that knows its sample."""

    def __init__(
        self,
        function: Callable[[Theta], Array],
        sample: Sample | None = None,
        factorise: Factorise | None = None,
        label: str | None = None,
    ) -> None:
        self._function, self.sample, self.factorise = compiled(function), sample, factorise
        self.label = label

    def __call__(self, theta: Mapping[str, Any]) -> Array:
        return self._function(_as_floats(theta))


class Filtered(_OfSample):
    """The log of a particle filter's likelihood estimate, as a function of `theta` and `key`.

    If it is `adjustable`, the sampler measures its noise and may ask for more particles. `rungs`
    are approximations, cheapest first. Given the first as `approx`, the sampler may add the others.
    If the posterior `is_wider` than the first one's, it always does, and starts them at their
    modes: a swarm narrows readily, but is slow to fill tails that its start lacks.
    """

    def __init__(
        self,
        function: Callable[[Theta, Array, int], Array],
        num_particles: int,
        adjustable: bool,
        sample: Sample | None = None,
        factorise: Factorise | None = None,
        rungs: tuple[Exact, ...] = (),
        is_wider: bool = False,
        label: str | None = None,
    ) -> None:
        check_size(num_particles)
        self._any_size, self.factorise = function, factorise
        self.rungs, self.is_wider, self.label = rungs, is_wider, label
        self._function = compiled(lambda theta, key: function(theta, key, num_particles))
        self.num_particles, self.adjustable, self.sample = num_particles, adjustable, sample

    def __call__(self, theta: Mapping[str, Any], key: Array) -> Array:
        return self._function(_as_floats(theta), key)

    @functools.cached_property
    def _resized(self) -> dict[int, "Filtered"]:
        return {self.num_particles: self}

    def resize(self, num_particles: int) -> "Filtered":
        """The same likelihood from a filter of another size."""
        described = self.sample, self.factorise, self.rungs, self.is_wider, self.label
        other = Filtered(self._any_size, num_particles, self.adjustable, *described)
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
