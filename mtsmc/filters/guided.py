"""A particle filter for quadratic models that looks ahead at all the data.

In a linear model, a backward pass gives the density of all future observations as a function of
today's state, and with it the exact posterior of today's shocks. Drawing from that posterior
would give every particle the same weight. Here the particles draw from the posterior of a linear
stand-in, the *guide*, and the weights correct exactly for what it misses. The estimate is
unbiased however poor the guide.

A *cost* is −2 × a log density.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mtsmc.filters.guide import find_guide, tolerance_for
from mtsmc.filters.guide_pass import Guide
from mtsmc.filters.loops import bounded_while
from mtsmc.filters.particle import check_size, log_mean_weights, normals
from mtsmc.filters.quadratic import Measurements, QuadraticModel, measurements
from mtsmc.filters.quadratic_rule import Rule, products
from mtsmc.numerics import splitmix
from mtsmc.numerics.linalg import matmul

# A Newton step leaves a small share of the error. So another follows only a step that is longer
# than this many standard deviations, as happens when measurement errors are very small.
_LONG_STEP, _MOST_STEPS = 5.0, 16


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
    guide = find_guide(rule, data, tolerance_for(rule, num_particles))
    return _filter(key, rule, data, guide, num_particles) + log_constant


def _filter(key: Array, rule: Rule, data: Measurements, guide: Guide, num_particles: int) -> Array:
    n, k, ones = rule.num_states, rule.num_shocks, jnp.ones((1, num_particles))
    coefficients = rule.coefficients()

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
        base = -jnp.pad(measured.values, (n, 0))[:, None]
        if rule.on_state is not None:
            base += matmul(rule.on_state, states)

        def outcome(shocks: Array) -> Array:
            return base + matmul(coefficients, products(jnp.vstack([past, shocks])))

        def newton_step(offset: Array) -> Array:
            shocks = drawn(offset)
            slope = shocks + pull[:, :1] + matmul(pull[:, 1:], outcome(shocks))
            return -matmul(policy[:, 1 + n :].T, slope)

        def drawn(noise: Array) -> Array:
            return matmul(policy, jnp.vstack([ones, states, noise]))

        # The guide's mean misses this particle's own quadratic terms, so it is moved to take them
        # in. That happens before the noise is drawn, so the draw stays normal.
        noise = _paired_normals(key, k, num_particles)
        shocks = drawn(noise + _descend(newton_step, noise.shape))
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
    noise = _paired_normals(start_key, len(guide.start), num_particles)
    draws = matmul(guide.start, jnp.concatenate([ones, noise]))
    states = [matmul(rule.initial_factor, draws)] * (1 if rule.shadow is None else 2)
    particles = jnp.vstack([*states, squares(noise) - squares(draws)])
    inputs = (data, guide.policies, guide.pulls, guide.costs_to_go, guide.shadow_prices)
    total = log_mean_weights(key, particles, advance, inputs).sum() + guide.log_volume
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def _paired_normals(key: Array, rows: int, count: int) -> Array:
    """Neighbouring columns are opposites, so the odd powers in their weights cancel."""
    half = normals(key, (rows, -(-count // 2), 1))
    return (half * np.array([1, -1])).reshape(rows, 2 * half.shape[1])[:, :count]


def _descend(step_from: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """From zero, add steps to each column while they are long and shrinking."""

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        return (carry[0] < _MOST_STEPS) & jnp.any(carry[2] > _LONG_STEP**2)

    def add(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, point, last = carry
        step = step_from(point)
        length = jnp.sum(step**2, axis=0)
        taken = (length < last) & (last > _LONG_STEP**2)
        return count + 1, point + jnp.where(taken, step, 0.0), jnp.where(taken, length, 0.0)

    start = jnp.zeros((), int), jnp.zeros(shape), jnp.full(shape[1], jnp.inf)
    return bounded_while(unfinished, add, start, _MOST_STEPS)[1]
