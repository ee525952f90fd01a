"""The bootstrap particle filter: simulate the model, and weight by the observation's density."""

from collections.abc import Callable
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mtsmc.filters.particle import check_size, log_mean_weights
from mtsmc.numerics import splitmix


class StateSpaceModel(NamedTuple):
    """Any state-space model, as three functions of all `M` particles at once (last axis).

    initial: `(key, M) -> particles` before the first observation.
    transition: `(key, particles) -> particles` one period later.
    log_density: `(particles, observation) -> (M,)`. It must leave out the elements of the
        observation that are NaN; rows that are missing whole are skipped for it.
    """

    initial: Callable[[Array, int], Array]
    transition: Callable[[Array, Array], Array]
    log_density: Callable[[Array, Array], Array]


def bootstrap_filter(
    key: Array, model: StateSpaceModel, observations: ArrayLike, num_particles: int
) -> Array:
    """The log of an unbiased estimate of the likelihood, resampling in every period."""
    check_size(num_particles)
    observations = jnp.asarray(observations)
    chex.assert_rank(observations, 2)

    def advance(key: Array, particles: Array, observation: Array) -> tuple[Array, Array]:
        particles = model.transition(key, particles)
        log_weights = model.log_density(particles, observation)
        chex.assert_shape(log_weights, (num_particles,))
        return particles, jnp.where(jnp.isnan(observation).all(), 0.0, log_weights)

    start_key, key = jax.random.split(splitmix.from_key(key))
    particles = model.initial(start_key, num_particles)
    return log_mean_weights(key, particles, advance, observations).sum()
