"""A particle filter for quadratic models that looks ahead at all the data.

In a linear model, a backward pass gives the density of all future observations as a function of
today's state, and with it the exact posterior of today's shocks. Drawing from that posterior
would give every particle the same weight. Here the model is linearised along the most likely
path of its states and shocks, the particles draw from that *guide*, and the weights correct
exactly for what the linearisation misses. The estimate is unbiased however poor the guide.

Quadratic forms are kept as matrices over `(1, x)` or `(1, x, e)`, so that one product carries
their constant, linear and quadratic terms. They are *costs*: −2 × log density.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mtsmc import splitmix
from mtsmc.filters.particle import check_size, log_mean_weights, normals
from mtsmc.filters.quadratic import (
    Measurements,
    QuadraticModel,
    coefficients,
    measurements,
    monomials,
)
from mtsmc.linalg import matmul

# The first pass linearises at the steady state, and each later one nearer the likeliest path. The
# search ends when a pass changes that path's cost by less than the second figure a period.
_MOST_PASSES, _SETTLED = 20, 0.05
# Far from the data, whole steps overshoot. A step that undoes this much of the last one shows it,
# and steps then shrink. Otherwise they grow back.
_OVERSHOOT, _SHRINK, _GROW = 0.3, 0.5, 1.2


class _Guide(NamedTuple):
    start: Array  # the initial normals are `start @ (1, noise)`
    policies: Array  # the shocks of period t are `policies[t] @ (1, x, noise)`
    costs_to_go: Array  # of the observations after period t, as a form in `(1, x[t])`


class _Search(NamedTuple):
    num_passes: Array
    path: Array  # where the next pass linearises
    step: Array  # from the last pass's linearisation to its likeliest path
    share: Array  # of that step that was taken
    cost: Array  # of that path
    change: Array  # in that cost, since the pass before
    guide: _Guide


def guided_filter(
    key: Array, model: QuadraticModel, observations: ArrayLike, num_particles: int
) -> Array:
    """The log of an unbiased estimate of the likelihood."""
    check_size(num_particles)
    data, log_constant = measurements(model, observations)
    return _filter(key, model, data, find_guide(model, data), num_particles) + log_constant


def _filter(
    key: Array, model: QuadraticModel, data: Measurements, guide: _Guide, num_particles: int
) -> Array:
    n, k, rule = model.num_states, model.num_shocks, coefficients(model)
    ones = jnp.ones((1, num_particles))

    def squares(rows: Array) -> Array:
        return jnp.sum(rows**2, axis=0)

    # A particle is its state, and a last row with the cost that its earlier weights have already
    # charged for the future. Each weight refunds the last charge and makes a new one, and the
    # final charge is zero, so looking ahead changes who survives but not the expectation.
    def advance(key: Array, particles: Array, now: tuple) -> tuple[Array, Array]:
        measured, policy, cost_to_go = now
        states, charged = particles[:n], particles[n]
        noise = normals(key, (k, num_particles))
        shocks = matmul(policy, jnp.concatenate([ones, states, noise]))
        outcome = matmul(rule, monomials(model, jnp.concatenate([states, shocks])))
        errors = measured.whiten(measured.values[:, None] - outcome[n:])
        ahead = jnp.concatenate([ones, outcome[:n]])
        charge = jnp.sum(ahead * matmul(cost_to_go, ahead), axis=0)
        cost = squares(errors) + squares(shocks) - squares(noise) + charge - charged
        return jnp.vstack([outcome[:n], charge]), -cost / 2

    start_key, key = jax.random.split(splitmix.from_key(key))
    noise = normals(start_key, (len(guide.start), num_particles))
    draws = matmul(guide.start, jnp.concatenate([ones, noise]))
    particles = jnp.vstack([matmul(model.initial_factor, draws), squares(noise) - squares(draws)])
    total = log_mean_weights(key, particles, advance, (data, *guide[1:])).sum()
    total += _log_volume(guide.start) + _log_volume(guide.policies)
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def _log_volume(policy: Array) -> Array:
    """The log Jacobian of the map from noise to shocks, whose matrix is triangular."""
    k, width = policy.shape[-2:]
    return jnp.log(jnp.sum(policy * np.eye(k, width, width - k), axis=-1)).sum()


def find_guide(model: QuadraticModel, data: Measurements) -> _Guide:
    """Damped Gauss–Newton iteration towards the most likely path."""
    n, k, num_periods = model.num_states, model.num_shocks, len(data.values)
    num_initial, width = model.initial_factor.shape[1], model.hessians.shape[-1]
    keep_one = np.eye(1, 1 + n + k)
    place_initial = jax.scipy.linalg.block_diag(jnp.ones((1, 1)), model.initial_factor)

    def backward(cost_to_go: Array, now: tuple[Measurements, Array]) -> tuple[Array, tuple]:
        measured, w = now
        slopes = matmul(model.hessians, w)
        level = model.constant - matmul(slopes, w) / 2
        slopes = model.linear + jnp.pad(slopes, ((0, 0), (n + k - width, 0)))
        tangent = jnp.hstack([level[:, None], slopes])
        motion = jnp.vstack([keep_one, tangent[:n]])
        errors = measured.whiten(measured.values[:, None] * keep_one - tangent[n:])
        cost = matmul(motion.T, matmul(cost_to_go, motion)) + matmul(errors.T, errors)
        earlier, policy = _integrate_out(cost, k)
        return earlier, (policy, cost_to_go, motion)

    def forward(state: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        policy, motion = now
        point = jnp.concatenate([state, matmul(policy[:, : 1 + n], state)])
        return matmul(motion, point), point[len(point) - width :]

    def improve(last: _Search) -> _Search:
        cost, (policies, costs_to_go, motions) = lax.scan(
            backward, jnp.zeros((1 + n, 1 + n)), (data, last.path), reverse=True
        )
        cost = matmul(place_initial.T, matmul(cost, place_initial))
        least, start = _integrate_out(cost, num_initial)
        state = matmul(place_initial, jnp.append(1.0, start[:, 0]))
        path = lax.scan(forward, state, (policies, motions))[1]
        # Where the iteration runs away, the steady state is the safer place to linearise.
        step = jnp.where(jnp.abs(path).max(initial=0.0) < 1e8, path, 0.0) - last.path
        new, old = (each[:, -k:] for each in (step, last.step))  # Shocks have no units.
        turned = jnp.sum(new * old) < -_OVERSHOOT * jnp.sum(old**2)
        share = jnp.minimum(last.share * jnp.where(turned, _SHRINK, _GROW), 1.0)
        guide, change = _Guide(start, policies, costs_to_go), jnp.abs(least[0, 0] - last.cost)
        path = last.path + share * step
        return _Search(last.num_passes + 1, path, step, share, least[0, 0], change, guide)

    def unsettled(search: _Search) -> Array:
        return (search.num_passes < _MOST_PASSES) & (search.change > _SETTLED * num_periods)

    blank = _Guide(
        jnp.zeros((num_initial, 1 + num_initial)),
        jnp.zeros((num_periods, k, 1 + n + k)),
        jnp.zeros((num_periods, 1 + n, 1 + n)),
    )
    rest, one = jnp.zeros((num_periods, width)), jnp.ones(())
    first = _Search(jnp.zeros((), int), rest, rest, one, jnp.inf * one, jnp.inf * one, blank)
    return lax.while_loop(unsettled, improve, first).guide


def _integrate_out(cost: Array, count: int) -> tuple[Array, Array]:
    """Give the last `count` variables a standard normal prior, and complete the square in each.

    Returns the cost that remains for the others, and the policy: the matrix that maps the others
    and standard normal noise to a posterior draw of the last `count`.
    """
    size = len(cost)
    kept, columns = size - count, jnp.arange(size)
    prior = np.diag(np.arange(size) >= kept)

    def complete(j: Array, table: Array) -> Array:
        # The prior's precision is a lower bound, which rounding must not undercut.
        precision = jnp.maximum(table[j, j], 1.0)
        column = lax.dynamic_slice_in_dim(table, j, 1, axis=1)
        slopes = jnp.where((columns < kept) | (columns > j), table[j] / precision, 0.0)
        return jnp.where(columns == j, column * lax.rsqrt(precision), table - column * slopes)

    table = jnp.vstack([cost + prior, np.eye(count, size, kept)])
    if count:
        table = lax.fori_loop(kept, size, complete, table)
    remaining = table[:kept, :kept]
    return (remaining + remaining.T) / 2, table[size:]
