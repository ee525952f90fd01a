"""The bootstrap particle filter: simulate the model, and weight by the observation's density."""

from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mtsmc.filters.particle import check_size, log_mean_weights
from mtsmc.numerics import splitmix


class StateSpaceModel(NamedTuple):
    """Any state-space model, as three functions of all `M` particles at once.

    The particles are an array, or any pytree of arrays, with the particle axis last.

    initial: `(key, M) -> particles` before the first observation.
    transition: `(key, particles) -> particles` one period later.
    log_density: `(particles, observation) -> (M,)`. It must leave out the elements of the
        observation that are NaN; rows that are missing whole are skipped for it.

    If the filter has `covariates`, the last two get this period's as a third argument.
    """

    initial: Callable[[Array, int], Any]
    transition: Callable[..., Any]
    log_density: Callable[..., Array]


def bootstrap_filter(
    key: Array,
    model: StateSpaceModel,
    observations: ArrayLike,
    num_particles: int,
    covariates: Any = None,
) -> Array:
    """The log of an unbiased estimate of the likelihood, resampling in every period.

    `observations` are `(T, p)`, or `(T,)` for one number a period. `covariates` are an array or a
    pytree of arrays whose first axis is the period; `np.arange(T)` gives the model a time index.
    """
    check_size(num_particles)
    observations, covariates = jnp.asarray(observations), jax.tree.map(jnp.asarray, covariates)
    chex.assert_rank(observations, {1, 2})
    hint = "Covariates need one row for each observation."
    chex.assert_tree_shape_prefix(covariates, observations.shape[:1], custom_message=hint)

    def advance(key: Array, particles: Any, now: tuple) -> tuple[Any, Array]:
        observation, *given = now
        particles = model.transition(key, particles, *given)
        log_weights = model.log_density(particles, observation, *given)
        chex.assert_shape(log_weights, (num_particles,))
        return particles, jnp.where(jnp.isnan(observation).all(), 0.0, log_weights)

    start_key, key = jax.random.split(splitmix.from_key(key))
    particles = model.initial(start_key, num_particles)
    hint = "The particle axis of every array comes last."
    chex.assert_tree_shape_suffix(particles, (num_particles,), custom_message=hint)
    inputs = (observations,) if covariates is None else (observations, covariates)
    return log_mean_weights(key, particles, advance, inputs).sum()
