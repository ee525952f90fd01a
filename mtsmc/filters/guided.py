"""A particle filter for quadratic models that looks ahead at all the data.

In a linear model, a backward pass gives the density of all future observations as a function of
today's state, and with it the exact posterior of today's shocks. Drawing from that posterior
would give every particle the same weight. Here the particles draw from the posterior of a linear
stand-in, the *guide*, and the weights correct exactly for what it misses. The estimate is
unbiased however poor the guide.

A *cost* is −2 × a log density.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mtsmc import splitmix
from mtsmc.filters.guide import find_guide
from mtsmc.filters.guide_pass import Guide
from mtsmc.filters.particle import check_size, log_mean_weights, normals
from mtsmc.filters.quadratic import Measurements, QuadraticModel, measurements
from mtsmc.filters.quadratic_rule import Rule, products
from mtsmc.linalg import matmul


def guided_filter(
    key: Array,
    model: QuadraticModel,
    observations: ArrayLike,
    num_particles: int,
    *,
    pruned: bool = False,
) -> Array:
    """The log of an unbiased estimate of the likelihood.

    `pruned` promises that the second half of the states are the first-order parts of the first
    half, as in a pruned solution's `quadratic_model`. The filter is then several times as fast.
    """
    check_size(num_particles)
    rule, (data, log_constant) = Rule.of(model, pruned), measurements(model, observations)
    return _filter(key, rule, data, find_guide(rule, data), num_particles) + log_constant


def _filter(key: Array, rule: Rule, data: Measurements, guide: Guide, num_particles: int) -> Array:
    n, k, (without_shocks, with_shocks) = rule.num_states, rule.num_shocks, rule.in_two_parts()
    ones = jnp.ones((1, num_particles))

    def squares(rows: Array) -> Array:
        return jnp.sum(rows**2, axis=0)

    # A particle is its state, its shadow if it has one, and a last row with the cost that its
    # earlier weights have already charged for the future. Each weight refunds the last charge and
    # makes a new one, and the final charge is zero, so looking ahead changes who survives but not
    # the expectation.
    def advance(key: Array, particles: Array, now: tuple) -> tuple[Array, Array]:
        measured, policy, pull, cost_to_go, shadow_prices = now
        states, charged = particles[:n], particles[-1]
        past = jnp.vstack([ones, particles[-1 - n : -1]])
        base = matmul(without_shocks, products(past, past))
        base -= jnp.pad(measured.values, (n, 0))[:, None]
        if rule.on_state is not None:
            base += matmul(rule.on_state, states)

        def outcome(shocks: Array) -> Array:
            return base + matmul(with_shocks, products(shocks, jnp.vstack([past, shocks])))

        # The guide's mean misses this particle's own quadratic terms. A Newton step takes them in.
        # It is made before the noise is added, so the draw stays normal.
        mean, root = policy[:, :1] + matmul(policy[:, 1 : 1 + n], states), policy[:, 1 + n :]
        slope = mean + pull[:, :1] + matmul(pull[:, 1:], outcome(mean))
        noise = normals(key, (k, num_particles))
        shocks = mean + matmul(root, noise - matmul(root.T, slope))
        states, errors = jnp.split(outcome(shocks), [n])
        ahead = jnp.vstack([ones, states])
        charge = jnp.sum(ahead * matmul(cost_to_go, ahead), axis=0)
        if rule.shadow is not None:
            shadows = matmul(rule.shadow, jnp.vstack([past, shocks]))
            charge += 2 * jnp.sum(shadow_prices[:, None] * shadows, axis=0)
            states = jnp.vstack([states, shadows])
        cost = squares(measured.whiten(errors)) + squares(shocks) - squares(noise)
        return jnp.vstack([states, charge]), (charged - charge - cost) / 2

    start_key, key = jax.random.split(splitmix.from_key(key))
    noise = normals(start_key, (len(guide.start), num_particles))
    draws = matmul(guide.start, jnp.concatenate([ones, noise]))
    states = [matmul(rule.initial_factor, draws)] * (1 if rule.shadow is None else 2)
    particles = jnp.vstack([*states, squares(noise) - squares(draws)])
    inputs = (data, guide.policies, guide.pulls, guide.costs_to_go, guide.shadow_prices)
    total = log_mean_weights(key, particles, advance, inputs).sum() + guide.log_volume
    return jnp.where(jnp.isnan(total), -jnp.inf, total)
