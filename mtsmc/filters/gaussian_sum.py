"""A Gaussian-sum filter for a piecewise-linear model: deterministic, and close to its likelihood.

A period has a branch for each set of constraints that may bind in it; see `branch`. Each is fitted
over its own updated law, and again while the fit moves that law. The branches are then merged into
one normal law. Far from any constraint, a period is one step of the Kalman filter.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import block_diag

from mtsmc.filters.branch import NODES, WEIGHTS, Law, cut, doubt, fitted, updated
from mtsmc.filters.switching import Period, SwitchingModel, in_turn, sum_of_products
from mtsmc.numerics.linalg import matmul
from mtsmc.runtime.programs import TWICE

_MOST_ROUNDS, _GUESSES_A_ROUND = 8, 4
_MOVED = 0.5  # sds by which a round must move the law, for another to follow
_SURE = 4.0  # sds of the least margin, from which a period needs no branches
# The weight of a node whose regimes do not settle. With none, the rung would have holes.
_UNSETTLED = 1e-4


class Branches(NamedTuple):
    """Of a period."""

    states: Law  # given the data up to it; the weights add up to the period's density
    rules: Array
    centres: Array  # the mean of `z`, where each rule was fitted


class _Round(NamedTuple):
    cache: Any
    states: Law
    rules: Array
    focus: Law  # of `z`, for the next fit
    slots: Array  # by branch, of its middle node
    regimes: Array  # by branch and node
    number: Array
    goes_on: Array


def gaussian_sum_filter(model: SwitchingModel) -> Array:
    """The approximate log-likelihood."""
    states = in_turn(lambda model: filtered(model, empty_cache(model))[1].states[:1])(model)
    total = jax.nn.logsumexp(states[0], axis=1).sum()
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def empty_cache(model: SwitchingModel, num_particles: int = 0) -> Any:
    return model.rule.empty(max(num_particles, len(model.branches) * len(NODES)))


def filtered(
    model: SwitchingModel, cache: Any, aheads: Array | None = None
) -> tuple[Any, Branches]:
    """The cache, and each period's branches. With look-aheads, they are fitted given all data."""

    def period(carry: tuple, given: tuple) -> tuple[tuple, Branches]:
        (cache, mean, covariance, foreseen), (now, ahead) = carry, given
        shocks = now.shock_factor @ now.shock_factor.T
        law = jnp.pad(mean, (0, len(shocks) + 1)), block_diag(covariance, shocks, 1.0)
        prior = Law(jnp.array(-jnp.inf), *law)
        first = _plain(model, now, prior, ahead, cache, foreseen)
        refit = functools.partial(_refit, model, now, prior, ahead)
        with jax.named_scope(TWICE):
            last = lax.while_loop(lambda last: last.goes_on, refit, first)
        shares = jax.nn.softmax(last.states.log_weight)
        gaps = last.states.mean - (mean := shares @ last.states.mean)
        covariance = sum_of_products(shares, last.states.covariance)
        covariance += matmul(gaps.T * shares, gaps)
        foreseen = last.regimes[jnp.argmax(last.focus.log_weight), 1]
        carry = last.cache, mean, covariance, jnp.pad(foreseen[1:], ((0, 1), (0, 0)))
        return carry, Branches(last.states, last.rules, last.focus.mean)

    start = cache, model.mean, model.covariance, model.rule.none_binds
    (cache, *_), branches = lax.scan(period, start, (model.periods, aheads))
    return cache, branches


def _given_all(law: Law, rule: Array, ahead: Array | None) -> Law:
    """A first pass has look-aheads of zero."""
    if ahead is None:
        return law
    return lax.cond(ahead.any(), lambda: law.tilted(rule, ahead), lambda: law)


def _plain(
    model: SwitchingModel, now: Period, prior: Law, ahead: Array | None, cache: Any, foreseen: Array
) -> _Round:
    """A Kalman update under the regimes that were foreseen. It stands if surely none binds."""
    slot, regimes = model.rule.known(cache, foreseen.at[0].set(foreseen[0] & (now.shown != 0)))
    rule = jnp.insert(cache.rules[slot], len(prior.mean) - 1, 0.0, axis=1)
    law = updated(model, now, prior, rule)
    focus = _given_all(law, rule[len(now.values) :], ahead)
    is_sure = (slot == 0) & now.allows(model.branches[0])
    is_sure &= doubt(model, focus, cache.paths[slot], regimes)[1] > _SURE
    each = (
        focus,
        law.through(rule[len(now.values) :]),
        rule,
        slot,
        jnp.stack([regimes] * len(NODES)),
    )
    focus, states, rules, slots, regimes = jax.tree.map(
        lambda x: jnp.stack([x] * len(model.branches)), each
    )
    weights = jnp.where(model.branches.any(axis=1), -jnp.inf, law.log_weight)
    states, focus = (x._replace(log_weight=weights) for x in (states, focus))
    goes_on = ~is_sure & ~jnp.isnan(law.log_weight)
    return _Round(cache, states, rules, focus, slots, regimes, jnp.zeros((), int), goes_on)


def _refit(
    model: SwitchingModel, now: Period, prior: Law, ahead: Array | None, last: _Round
) -> _Round:
    count, shape = len(now.values), last.regimes.shape
    paths = last.cache.paths[last.slots]
    directions = jax.vmap(lambda *a: doubt(model, *a)[0])(last.focus, paths, last.regimes[:, 1])
    steps = jax.vmap(matmul)(last.focus.covariance[:, :-1, :-1], directions)
    nodes = last.focus.mean[:, None, :-1] + NODES[:, None] * steps[:, None]
    guesses = last.regimes.at[:, :, 0].set(model.branches[:, None])
    cache, *found = model.rule.search(
        last.cache, jnp.concatenate(nodes), jnp.concatenate(guesses), _GUESSES_A_ROUND
    )
    slots, regimes, is_solved = (each.reshape(shape[:2] + each.shape[1:]) for each in found)
    unsettled = ~is_solved @ WEIGHTS

    def branch(binds: Any, unsettled: Array, *at_nodes: Array) -> tuple[Law, Array, Law]:
        rule, watched = jnp.split(fitted(*at_nodes), [cache.rules.shape[1]])
        law = updated(model, now, prior, rule)
        law = law._replace(log_weight=law.log_weight + jnp.log1p((_UNSETTLED - 1) * unsettled))

        def kept(law: Law) -> Law:
            law = cut(model, prior, law, watched, binds)
            is_possible = now.allows(binds) & ~jnp.isnan(law.log_weight + law.mean.sum())
            return jax.tree.map(lambda *both: jnp.where(is_possible, *both), law, prior)

        own, rule = kept(law), jnp.nan_to_num(rule)
        focus = own if ahead is None else kept(_given_all(law, rule[count:], ahead))
        return own.through(rule[count:]), rule, focus

    rules = jnp.concatenate([cache.rules[slots], cache.paths[slots, :, :, 0].mT], axis=2)
    states, rules, focus = jax.vmap(branch)(model.branches, unsettled, rules, nodes, directions)
    moves = jnp.sum(directions * (focus.mean - last.focus.mean)[:, :-1], axis=1)
    has_moved = jax.nn.softmax(focus.log_weight) @ (moves**2 + unsettled) > _MOVED**2
    goes_on = has_moved & (last.number + 1 < _MOST_ROUNDS)
    return _Round(cache, states, rules, focus, slots[:, 1], regimes, last.number + 1, goes_on)
