"""The densities between the two models, `prior × target^a × approx^b`."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from mtsmc.smc.state import Particles, State


class LogDensity(Protocol):
    """A log-density of each row of `(N, d)` positions; never NaN."""

    def __call__(self, key: Array, positions: Array, live: Array | None = None) -> Array:
        """Rows that are not `live` are skipped, and get −inf. Each row has its own noise."""

    def gradient(self, positions: Array) -> Array:
        """`(N, d)`; only for an exact density."""


class Hierarchy(NamedTuple):
    """Of a prior whose later coordinates are standardised by its first `size`."""

    size: int
    # (old, proposed) -> positions with the proposed first coordinates and the old later values,
    # and the log Jacobians of going there
    centred: Callable[[Array, Array], tuple[Array, Array]]


class Densities(NamedTuple):
    prior: LogDensity
    target: LogDensity
    approx: LogDensity | None
    draw: Callable[[Array, int], Array]  # (key, N) -> positions from the prior
    log_mass: float | None  # of `prior`, if it is known
    hierarchy: Hierarchy | None = None


class Exponents(NamedTuple):
    target: Array
    approx: Array

    @classmethod
    def of(cls, state: State) -> "Exponents":
        return cls(state.temperature, state.psi * (1 - state.temperature / state.power))

    def log_ratio(self, new: Particles, old: Particles) -> Array:
        """The change in the log density. Differences come first: the terms can be near 1e12."""
        return (
            (new.log_prior - old.log_prior)
            + raised(new.log_target - old.log_target, self.target)
            + raised(new.log_approx - old.log_approx, self.approx)
        )


def raised(log_density: Array, exponent: Array) -> Array:
    """`exponent × log_density`, where 0 × −inf is 0."""
    return jnp.where(exponent == 0, 0.0, exponent * log_density)


def slope(state: State) -> Array:
    """How fast each particle's log weight grows with the temperature; −inf if it dies."""
    particles = state.particles
    change = particles.log_target - raised(particles.log_approx, state.psi / state.power)
    return jnp.where(jnp.isfinite(change + state.log_weights), change, -jnp.inf)
