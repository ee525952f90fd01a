"""A Gaussian-sum filter for a piecewise-linear model: deterministic, and close to its likelihood.

A period has a *branch* for each set of constraints that may bind in it. Each branch makes a Kalman
update, and is cut off where its own conditions fail. The branches are then merged into one normal.

The regimes of later periods matter less sharply. A branch takes the best linear fit to its rule
over its own updated law, from a few nodes along the direction that moves those regimes. Since the
fit changes that law, it is repeated.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jax.scipy.special import log_ndtr

from mtsmc.filters.kalman import REDUNDANT, conditioned, log_densities
from mtsmc.filters.switching import Period, SwitchingModel, in_turn, with_one
from mtsmc.numerics.linalg import matmul
from mtsmc.runtime.programs import SELDOM

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(3)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
_MOST_ROUNDS, _GUESSES_A_ROUND = 8, 3
_MOVED = 0.5  # sds by which a round must move the law, for another to follow
_SURE = 4.0  # sds of a margin, from which a period needs no branches
_BLUR = 1e-4  # of a margin's variance before the update, since exact data may leave none
_TINY, _FAR = 1e-150, 1e3  # Sds and scores are kept within these, so that all stays finite.


class Branches(NamedTuple):
    """A period's law given the data up to it, by branch."""

    log_weights: Array  # which add up to the period's density
    rules: Array
    z: Array
    of_z: Array  # its covariance
    states: Array
    of_states: Array


class _Round(NamedTuple):
    cache: Any
    branches: Branches
    slots: Array  # by branch, of its middle node
    regimes: Array  # by branch and node
    number: Array
    goes_on: Array


def gaussian_sum_filter(model: SwitchingModel) -> Array:
    """The approximate log-likelihood."""
    log_weights = in_turn(lambda model: filtered(model)[1].log_weights)(model)
    total = jax.nn.logsumexp(log_weights, axis=1).sum()
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def filtered(model: SwitchingModel, num_particles: int = 0) -> tuple[Any, Branches]:
    """A cache with room for so many particles, and each period's branches."""
    horizon, count = model.rule.none_binds.shape

    def period(carry: tuple, now: Period) -> tuple[tuple, Branches]:
        cache, mean, covariance, foreseen = carry
        shocks = now.shock_factor @ now.shock_factor.T
        prior = jnp.pad(mean, (0, len(shocks))), block_diag(covariance, shocks)
        last = _settled(model, now, prior, cache, foreseen)
        shares = jax.nn.softmax(last.branches.log_weights)
        gaps = last.branches.states - (mean := shares @ last.branches.states)
        covariance = jnp.tensordot(shares, last.branches.of_states, 1) + (gaps.T * shares) @ gaps
        foreseen = last.regimes[jnp.argmax(shares), len(NODES) // 2]
        foreseen = jnp.pad(foreseen[1:], ((0, 1), (0, 0)))
        return (last.cache, mean, covariance, foreseen), last.branches

    cache = model.rule.empty(max(num_particles, 2**count * len(NODES)))
    start = cache, model.mean, model.covariance, model.rule.none_binds
    (cache, *_), branches = lax.scan(period, start, model.periods)
    return cache, branches


def _settled(
    model: SwitchingModel, now: Period, prior: tuple[Array, Array], cache: Any, foreseen: Array
) -> _Round:
    """One Kalman update, if that leaves no doubt that nothing binds."""
    count = len(now.values)
    binds = np.array([*itertools.product((False, True), repeat=foreseen.shape[1])])

    def updated(rule: Array) -> tuple[Array, Array, Array]:
        series = rule[:count, :-1]
        covariances = series @ prior[1]
        among = covariances @ series.T + model.noise_covariance
        joint = jnp.block([[among, covariances], [covariances.T, prior[1]]])
        floors = jnp.where(now.present, REDUNDANT * jnp.diag(among), jnp.inf)
        misses = jnp.concatenate([rule[:count] @ with_one(prior[0]) - now.values, prior[0]])
        law, errors = conditioned(joint, misses, floors)
        return log_densities(*(each[None] for each in (*errors, floors, now.values)))[0], *law

    def as_branch(log_weight: Array, rule: Array, z: Array, of_z: Array) -> Branches:
        motion = rule[count:, :-1]
        return Branches(
            log_weight, rule, z, of_z, rule[count:] @ with_one(z), motion @ of_z @ motion.T
        )

    def branch(rules: Array, nodes: Array, direction: Array, binds: Array) -> Branches:
        outcomes = jax.vmap(matmul)(rules, with_one(nodes))
        slopes = jnp.tensordot(WEIGHTS, rules, 1)[:, :-1]
        misfits = outcomes - nodes @ slopes.T
        slopes += jnp.outer((WEIGHTS * NODES) @ misfits, direction)
        constants = WEIGHTS @ (outcomes - nodes @ slopes.T)
        rule, watched = jnp.split(jnp.column_stack([slopes, constants]), [cache.rules.shape[1]])
        density, z, of_z = updated(rule)
        centre = z
        margins, slopes = _margins(model, matmul(watched, with_one(z)), binds)
        for margin, slope in zip(margins, matmul(slopes, watched[:, :-1]), strict=True):
            blur = _BLUR * slope @ prior[1] @ slope
            chance, z, of_z = _cut(z, of_z, margin + slope @ (z - centre), slope, blur)
            density += chance
        is_possible = now.allows(binds) & ~jnp.isnan(density + z.sum())
        z, of_z = (jnp.where(is_possible, *pair) for pair in zip((z, of_z), prior, strict=True))
        return as_branch(jnp.where(is_possible, density, -jnp.inf), jnp.nan_to_num(rule), z, of_z)

    def refit(last: _Round) -> _Round:
        z, of_z = last.branches.z, last.branches.of_z
        middle = last.regimes[:, len(NODES) // 2]
        directions = jax.vmap(lambda *a: _doubt(model, *a)[0])(
            last.cache.paths[last.slots], middle, z, of_z
        )
        nodes = z[:, None] + NODES[:, None] * jax.vmap(matmul)(of_z, directions)[:, None]
        guesses = last.regimes.at[:, :, 0].set(binds[:, None]).reshape(-1, *foreseen.shape)
        cache, slots, regimes, _ = model.rule.search(
            last.cache, nodes.reshape(len(guesses), -1), guesses, _GUESSES_A_ROUND
        )
        slots = slots.reshape(len(binds), -1)
        rules = jnp.concatenate([cache.rules[slots], cache.paths[slots, :, :, 0].mT], axis=2)
        new = jax.vmap(branch)(rules, nodes, directions, binds)
        moves = jnp.sum(directions * (new.z - z), axis=1)
        has_moved = jax.nn.softmax(new.log_weights) @ moves**2 > _MOVED**2
        goes_on = has_moved & (last.number + 1 < _MOST_ROUNDS)
        regimes = regimes.reshape(last.regimes.shape)
        return _Round(cache, new, slots[:, len(NODES) // 2], regimes, last.number + 1, goes_on)

    slot, regimes = model.rule.known(cache, foreseen.at[0].set(foreseen[0] & (now.shown != 0)))
    density, *law = updated(rule := cache.rules[slot])
    is_sure = (
        _doubt(model, cache.paths[slot], regimes, *law)[1] & now.allows(binds[0]) & (slot == 0)
    )
    alike, slots = jax.tree.map(
        lambda each: jnp.broadcast_to(each, (len(binds), *each.shape)),
        (as_branch(density, rule, *law), slot),
    )
    alike = alike._replace(log_weights=jnp.where(binds.any(axis=1), -jnp.inf, density))
    regimes = jnp.broadcast_to(regimes, (len(binds), len(NODES), *regimes.shape))
    start = _Round(cache, alike, slots, regimes, jnp.zeros((), int), ~is_sure & ~jnp.isnan(density))
    with jax.named_scope(SELDOM):
        return lax.while_loop(lambda last: last.goes_on, refit, start)


def _margins(model: SwitchingModel, watched: Array, binds: Array) -> tuple[Array, Array]:
    """In one period, by constraint: the margin, and its slopes on the watched rows."""
    return jax.jacfwd(lambda x: (model.rule.margins(x, binds),) * 2, has_aux=True)(watched)[::-1]


def _doubt(
    model: SwitchingModel, paths: Array, regimes: Array, mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """The direction that moves the later regimes, of unit variance; and whether all are sure."""
    watched = matmul(with_one(mean)[None], paths.reshape(len(paths), -1)).reshape(paths.shape[1:])
    margins, slopes = jax.vmap(lambda *a: _margins(model, *a), (1, 0), -1)(watched, regimes)
    slopes = sum(paths[:-1, None, row] * slopes[:, row] for row in range(len(watched)))
    slopes, margins = slopes.reshape(len(mean), -1), margins.ravel()
    sds = jnp.sqrt(abs(sum(map(jnp.multiply, matmul(covariance, slopes), slopes)))) + _TINY
    scores = jnp.clip(margins / sds, -_FAR, _FAR)
    is_later = np.arange(len(scores)) % len(regimes) > 0
    shares = jax.nn.softmax(-(scores**2) / 2, where=is_later) * jnp.where(regimes.T.ravel(), 1, -1)
    direction = slopes @ (shares / sds)
    variance = direction @ covariance @ direction
    return jnp.where(variance > 0, direction * lax.rsqrt(variance), 0.0), jnp.all(scores > _SURE)


def _cut(mean: Array, covariance: Array, margin: Array, slope: Array, blur: Array) -> tuple:
    """The log chance that a linear margin is positive, and the mean and covariance if it is."""
    along = covariance @ slope
    sd = jnp.sqrt(abs(slope @ along) + blur) + _TINY
    score = jnp.clip(margin / sd, -_FAR, _FAR)
    hazard = jnp.exp(jax.scipy.stats.norm.logpdf(score) - (chance := log_ndtr(score)))
    shrinking = jnp.clip(hazard * (hazard + score), 0.0, 1.0)
    return (
        chance,
        mean + hazard * along / sd,
        covariance - shrinking * jnp.outer(along / sd, along / sd),
    )
