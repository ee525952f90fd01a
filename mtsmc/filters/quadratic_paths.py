"""Random paths of a quadratic model's states and shocks, given the data, by a particle filter.

Each period, the particles draw their shocks from the posterior under a linearised rule, and the
weights correct for it. To filter, that posterior takes in the period's own observation. To
smooth, it also takes in the guided filter's view of all later ones, and one survivor's ancestry
is the path. Either is exact in the limit of many particles.

As in the guided filter, a *cost* is −2 × a log density.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike

from mtsmc.filters.guide import find_guide
from mtsmc.filters.particle import check_size, normals
from mtsmc.filters.quadratic import (
    Measurements,
    QuadraticModel,
    coefficients,
    measurements,
    monomials,
)
from mtsmc.filters.quadratic_rule import Rule
from mtsmc.numerics.linalg import cholesky, matmul, solve_triangular
from mtsmc.numerics.resampling import systematic

_NEWTON_STEPS = 3
# A parabola reaches an observation from two sides, and a linearisation sees only one. This share
# of the particles draws from the shocks' prior instead, which also bounds the weights.
_UNGUIDED = 0.2


class Swarm(NamedTuple):
    """The particles of every period, which come last in each array."""

    z: Array  # `(x[t-1], e[t])` by period, before resampling
    ancestors: Array  # by period: which of those survive
    picks: Array  # one survivor of each period, at random
    last_states: Array  # of the last period's survivors
    error: Array

    def at(self, particles: Array) -> Array:
        """`z` of one particle in each period; NaN if all particles died."""
        path = self.z[jnp.arange(len(self.z)), :, particles]
        return jnp.where(jnp.isnan(self.error), jnp.nan, path)

    def ancestry(self, last: Array) -> Array:
        """The path that leads to this particle of the last period."""
        parents = lax.scan(lambda i, row: (row[i],) * 2, last, self.ancestors[:-1], reverse=True)[1]
        return self.at(jnp.append(parents, last))


def quadratic_path(
    key: Array, model: QuadraticModel, observations: ArrayLike, smooth: bool, num_particles: int
) -> tuple[Array, Array]:
    """One draw of each period's `(x[t-1], e[t])` as in `linear_path`, and a measure of its error.

    The measure is the sum over periods of `1/ESS − 1/M`, which is roughly the variance of this
    filter's log-likelihood. The draw can be trusted when it is well below one.
    """
    swarm = run_particles(key, model, observations, smooth, num_particles)
    return swarm.ancestry(swarm.picks[-1]) if smooth else swarm.at(swarm.picks), swarm.error


def run_particles(
    key: Array, model: QuadraticModel, observations: ArrayLike, smooth: bool, num_particles: int
) -> Swarm:
    """The filter behind `quadratic_path`."""
    check_size(num_particles)
    data, _ = measurements(model, observations)
    n, k, num_periods = model.num_states, model.num_shocks, len(data.values)
    costs_to_go = jnp.zeros((num_periods, 1 + n, 1 + n))
    if smooth:
        costs_to_go = find_guide(Rule.of(model, pruned=False), data).costs_to_go

    def period(placement: Array, particles: tuple[Array, Array], now: tuple) -> tuple[tuple, tuple]:
        (states, charged), (keys, measured, cost_to_go) = particles, now
        z, states, cost = _move(keys[0], model, states, placement, measured, cost_to_go)
        ahead = jnp.vstack([jnp.ones(num_particles), states])
        charge = jnp.sum(ahead * matmul(cost_to_go, ahead), axis=0)
        cost = jnp.nan_to_num(cost + charge - charged, nan=jnp.inf, posinf=jnp.inf)
        weights = jax.nn.softmax(-cost / 2)
        ancestors = systematic(keys[1], weights)
        chosen = ancestors[jax.random.randint(keys[2], (), 0, num_particles)]
        error = jnp.sum(weights**2) - 1 / num_particles
        return (states[:, ancestors], charge[ancestors]), (z, ancestors, chosen, error)

    # The first period draws the initial state along with the shocks.
    inputs = (jax.random.split(key, (num_periods, 3)), data, costs_to_go)
    particles, first = period(
        block_diag(model.initial_factor, jnp.eye(k)),
        (jnp.zeros((n, num_particles)), jnp.zeros(num_particles)),
        jax.tree.map(lambda array: array[0], inputs),
    )
    (states, _), later = lax.scan(
        lambda particles, now: period(jnp.eye(n + k, k, -n), particles, now),
        particles,
        jax.tree.map(lambda array: array[1:], inputs),
    )
    z, ancestors, picks, errors = jax.tree.map(
        lambda a, b: jnp.concatenate([a[None], b]), first, later
    )
    return Swarm(z, ancestors, picks, states, errors.sum())


def outcomes(model: QuadraticModel, z: Array) -> Array:
    """The new states and the signals, for columns `z`."""
    return matmul(coefficients(model), monomials(model, z))


def _move(
    key: Array,
    model: QuadraticModel,
    states: Array,
    placement: Array,
    measured: Measurements,
    cost_to_go: Array,
) -> tuple[Array, Array, Array]:
    """Draw `z = (states, 0) + placement @ u`. Returns it, the new states and this period's cost."""
    n, size = model.num_states, placement.shape[1]
    base = jnp.pad(states, ((0, model.num_shocks), (0, 0)))

    def posterior(base: Array, guess: Array) -> tuple[Array, Array, Array]:
        """Near `guess`: each column's mean of `u`, and roots of its precision and covariance."""
        z = base + matmul(placement, guess)
        slopes = jax.jacfwd(lambda z: outcomes(model, z[:, None])[:, 0])(z.mean(axis=1))
        on_states, on_signals = jnp.split(matmul(slopes, placement), [n])
        on_errors, outcome = measured.whiten(on_signals), outcomes(model, z)
        errors = measured.whiten(measured.values[:, None] - outcome[n:])
        later = cost_to_go[1:, :1] + matmul(cost_to_go[1:, 1:], outcome[:n])
        pull = matmul(on_errors.T, errors) - matmul(on_states.T, later) - guess
        precision = jnp.eye(size) + matmul(on_errors.T, on_errors)
        precision += matmul(on_states.T, matmul(cost_to_go[1:, 1:], on_states))
        factor = cholesky(precision)
        root = solve_triangular(factor, jnp.eye(size)).T
        return guess + matmul(root, matmul(root.T, pull)), factor, root

    # Gauss–Newton steps for the average particle find where to linearise.
    average, rest = base.mean(axis=1, keepdims=True), jnp.zeros((size, 1))
    guess = lax.fori_loop(0, _NEWTON_STEPS, lambda _, guess: posterior(average, guess)[0], rest)
    means, factor, root = posterior(base, guess)
    noise_key, choice_key = jax.random.split(key)
    noise = normals(noise_key, means.shape)
    unguided = jax.random.bernoulli(choice_key, _UNGUIDED, noise.shape[1:])
    u = jnp.where(unguided, noise, means + matmul(root, noise))
    guide_over_prior = jnp.sum(u**2 - matmul(factor.T, u - means) ** 2, axis=0) / 2
    guide_over_prior += jnp.log(jnp.diag(factor)).sum()
    mixture_over_prior = jnp.logaddexp(np.log(_UNGUIDED), np.log1p(-_UNGUIDED) + guide_over_prior)
    z = base + matmul(placement, u)
    outcome = outcomes(model, z)
    errors = measured.whiten(measured.values[:, None] - outcome[n:])
    return z, outcome[:n], jnp.sum(errors**2, axis=0) + 2 * mixture_over_prior
