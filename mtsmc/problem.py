"""What a model hands to the sampler: a prior and two log-likelihoods."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array

from mtsmc.filters.particle import check_size
from mtsmc.priors.distributions import Distribution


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

    def draw_initial(
        self, index: int, psi: float | None, power: float, key: Array, count: int
    ) -> np.ndarray:
        """Independent positions from a density that covers `prior × target^power`.

        It is built from `prior × approx^psi`, or, if `psi` is None, as near the target as can be.
        """

    def log_initial(self, index: Array, position: Array, psi: float | None, power: float) -> Array:
        """The log of that density over the prior's."""

    def join(self, positions: np.ndarray) -> np.ndarray:
        """From positions by block and particle, those in the prior's unconstrained coordinates."""


# The factors of a problem under a prior, or None if that prior ties the blocks together.
Factorise = Callable[[Distribution], Factors | None]


def filter_size(filter: str, num_particles: int | None, **defaults: int) -> tuple[int, bool]:
    """A filter's size, and whether the sampler may change it: the paper's bootstrap is fixed."""
    if filter not in defaults:
        raise ValueError(f"filter must be {' or '.join(map(repr, defaults))}, not {filter!r}.")
    if num_particles is None:
        return defaults[filter], filter != "bootstrap"
    check_size(num_particles)
    return num_particles, False
