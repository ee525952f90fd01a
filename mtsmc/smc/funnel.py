"""Moves along a funnel, where one coordinate sets the spread of others.

A regression's error variance does that to its slopes, and a hierarchical scale to its effects. A
proposal of fixed shape fits only one slice of a funnel, and the slices get thinner as parameters
are added. A *dilation* changes the scale coordinate and widens or narrows the others to match, as
a step in the non-centred form would. How they match is fitted to the other folds of the swarm, and
holds beyond it, so one move can take a particle into a part of the neck that the swarm lacks.

A hierarchical prior is already non-centred, so there the extra move is a step in the centred form.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.runtime.staging import compiled, compiled_quickly, seldom
from mtsmc.smc import covariances, mixture
from mtsmc.smc.bridge import Densities
from mtsmc.smc.kernel import Moves, Stage, metropolis
from mtsmc.smc.state import Particles

# A coordinate may be a scale if it has this correlation with the others' distance from their mean.
_TELLING = 0.25
# The steps of a scale are spread evenly in logs between these multiples of its sd.
_SHORTEST, _LONGEST = 0.4, 5.0
# If a smaller share of the dilations passes, the swarm is not in a funnel.
_FEWEST_DILATED = 0.1
_FITS = 3


class _Funnel(NamedTuple):
    """At the scale `s`, standardised points have a spread that goes with `exp(rates × s)`."""

    origin: Array
    factor: Array
    whitener: Array
    rates: Array
    centres: Array
    trends: Array

    def mean(self, scales: Array) -> Array:
        return self.centres + self.trends * _growth(self.rates, scales)


def move_centred(
    densities: Densities,
    stage: Stage,
    screened: Array | bool,
    key: Array,
    particles: Particles,
    moves: Moves,
) -> tuple[Array, Particles, Moves]:
    """Follow a move with one of a hierarchy's upper level, with its lower level's values held."""
    assert densities.hierarchy is not None
    (size, centred), old = densities.hierarchy, particles.position
    key, test_key, proposed = _nudge(key, size, old, stage.weights)
    new, jacobians = centred(old, proposed)
    particles, more, *_ = metropolis(
        test_key, densities, stage, particles, new, jacobians, screened
    )
    return key, particles, _with_cost_of(moves, more)


def move_along(
    densities: Densities,
    stage: Stage,
    fitted: mixture.Mixture,
    screened: Array | bool,
    carry: tuple,
) -> tuple:
    """Follow a move with a dilation, if the swarm has the shape for one.

    `carry` is a key, the particles, the move's report, and whether dilations have been passing.
    """
    found, strengths = scales_in(fitted, carry[1].position, stage.weights)

    def dilate(carry: tuple) -> tuple:
        key, particles, moves, _ = carry
        key, test_key, new, jacobians = propose(key, strengths, particles.position, stage.weights)
        particles, more, *_ = metropolis(
            test_key, densities, stage, particles, new, jacobians, screened
        )
        return key, particles, _with_cost_of(moves, more), _fits(more)

    return seldom(found, dilate, carry)


@compiled_quickly
def _fits(dilations: Moves) -> Array:
    return dilations.acceptance > _FEWEST_DILATED


@compiled_quickly
def _with_cost_of(moves: Moves, more: Moves) -> Moves:
    num_evals, infinite = moves.num_evals + more.num_evals, moves.infinite | more.infinite
    return moves._replace(num_evals=num_evals, infinite=infinite)


@compiled
def scales_in(fitted: mixture.Mixture, positions: Array, weights: Array) -> tuple[Array, Array]:
    """Whether any coordinate seems to be a scale, and for each a signed strength, or zero."""
    deviations = _centred(jnp.where(weights[:, None] > 0, positions, 0.0), weights)
    logs = _centred(_log_size(deviations @ fitted.normals.whiteners[0, 0].T), weights)
    others = logs.sum(axis=1, keepdims=True) - logs
    spreads = jnp.sqrt((weights @ deviations**2) * (weights @ others**2))
    strengths = weights @ (deviations * others) / spreads
    strengths = jnp.where(jnp.abs(strengths) > _TELLING, strengths, 0.0)
    return strengths.any(), strengths


@compiled
def propose(key: Array, strengths: Array, positions: Array, weights: Array) -> tuple:
    """Two new keys, dilations along one of the scales, and their log Jacobians."""
    choice_key, step_key, *keys = jax.random.split(key, 4)
    chosen = jnp.arange(len(strengths)) == jax.random.categorical(
        choice_key, 4 * jnp.log(strengths**2)
    )
    positions = jnp.where(weights[:, None] > 0, positions, 0.0)
    # In its own sds, and turned so that the neck is below.
    scales = _centred(positions @ chosen, weights)
    unit = jnp.sign(strengths @ chosen) * jnp.sqrt(weights @ scales**2)
    scales, rest = scales / unit, positions * ~chosen
    funnels = _fit(mixture.others(rest).mT, mixture.others(scales), mixture.others(weights))

    steps = _steps(step_key, len(scales))
    folded = map(mixture.fold, (rest, scales, steps))
    moved, log_jacobians = (
        mixture.unfold(x, len(steps)) for x in jax.vmap(_dilate)(funnels, *folded)
    )
    return *keys, jnp.where(chosen, positions + unit * steps[:, None], moved), log_jacobians


@compiled
def _nudge(key: Array, count: Array, positions: Array, weights: Array) -> tuple:
    """Two new keys, and a random-walk step for each particle in one of its first coordinates."""
    choice_key, step_key, *keys = jax.random.split(key, 4)
    chosen = jax.random.randint(choice_key, (len(weights), 1), 0, count) == np.arange(
        positions.shape[1]
    )
    sds = jnp.sqrt(
        weights @ _centred(jnp.where(weights[:, None] > 0, positions, 0.0), weights) ** 2
    )
    return *keys, positions + chosen * sds * _steps(step_key, len(weights))[:, None]


def _steps(key: Array, count: int) -> Array:
    length_key, step_key = jax.random.split(key)
    lengths = jax.random.uniform(length_key, (count,)) * np.log(_LONGEST / _SHORTEST)
    return _SHORTEST * jnp.exp(lengths) * jax.random.normal(step_key, (count,))


def _dilate(funnel: _Funnel, points: Array, scales: Array, steps: Array) -> tuple[Array, Array]:
    residuals = (points - funnel.origin) @ funnel.whitener.T - funnel.mean(scales)
    widening = steps[:, None] * funnel.rates
    standard = funnel.mean(scales + steps) + jnp.exp(widening) * residuals
    return funnel.origin + standard @ funnel.factor.T, widening.sum(axis=1)


def _fit(points: Array, scales: Array, weights: Array) -> _Funnel:
    """By fold, and mostly to the neck, since other moves serve the mouth.

    Along the neck's own axes, an effect is measured from the common mean that it narrows towards.
    """
    in_neck = weights * jax.nn.sigmoid(-3 * scales) ** 2
    in_neck /= in_neck.sum(axis=1, keepdims=True)
    origins = (in_neck[:, None] @ points)[:, 0]
    deviations = points - origins[:, None]
    spreads = (deviations.mT * in_neck[:, None]) @ deviations
    spreads = spreads * (1 + 1e-10 * np.eye(spreads.shape[1]))
    # The scale's own column is zero. It gets a unit variance, and so a rate of zero.
    factors, whiteners = covariances.factorise(spreads + np.eye(spreads.shape[1]) * (spreads == 0))
    laws = jax.vmap(_laws)(deviations @ whiteners.mT, scales, in_neck)
    return _Funnel(origins, factors, whiteners, *laws)


def _laws(standard: Array, scales: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Each axis's rate, and its mean's centre and trend, each fitted given the other in turn."""
    spread = _centred(scales, weights)

    def refit(_: Array, laws: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rates, centres, trends = laws
        logs = _log_size(standard - centres - trends * _growth(rates, scales))
        rates = (weights * spread) @ _centred(logs, weights) / (weights @ spread**2)
        precisions = weights[:, None] * jax.nn.softmax(-2 * scales[:, None] * rates, axis=0)
        precisions /= precisions.sum(axis=0)
        growth = _growth(rates, scales)
        changes = growth - jnp.sum(precisions * growth, axis=0)
        trends = jnp.sum(precisions * changes * standard, 0) / jnp.sum(precisions * changes**2, 0)
        return rates, jnp.sum(precisions * (standard - trends * growth), axis=0), trends

    return jax.lax.fori_loop(0, _FITS, refit, (jnp.zeros(standard.shape[1]),) * 3)


def _growth(rates: Array, scales: Array) -> Array:
    """`(exp(rate × scale) − 1) / rate`, by point and axis. At a rate of zero it is the scale."""
    safe = jnp.where(rates == 0, 1.0, rates)
    return jnp.where(rates == 0, scales[:, None], jnp.expm1(scales[:, None] * safe) / safe)


def _log_size(values: Array) -> Array:
    return jnp.log(jnp.abs(values) + 1e-300)


def _centred(values: Array, weights: Array) -> Array:
    return values - weights @ values
