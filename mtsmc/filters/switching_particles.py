"""A guided particle filter for a piecewise-linear model: an unbiased estimate, and random paths.

Particles draw their shocks from the guide, and are weighted by the true rule: each makes its own
search for its regimes. Where no constraint is within reach, all weights are equal, and the estimate
is the Kalman filter's likelihood.

Series without measurement error fix as many of the shocks, which Newton's method finds. The weight
then has their Jacobian. That is exact if, given the other shocks, only one set fits the data.
"""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.filters.gaussian_sum import empty_cache
from mtsmc.filters.particle import normals
from mtsmc.filters.switching import Period, SwitchingModel, by_slot, in_turn, with_one
from mtsmc.filters.switching_guide import Guide, guide
from mtsmc.numerics.linalg import cholesky, invert_in_order, square_root
from mtsmc.numerics.resampling import systematic

_RESAMPLE_BELOW = 0.7  # the share of the particles that count
_WIDENING = 0.15  # Heavy tails cost under a tenth of the particles, however many the shocks.
_NEWTON_STEPS, _CONVERGED = 20, 1e-7  # The second is in sds of the shocks.


class Trouble(enum.IntEnum):
    """Why a particle has no weight."""

    NO_REGIMES = 1
    LONG_SPELL = 2
    NO_SINGLE_FIT = 3  # to the series without error


class Swarm(NamedTuple):
    """What the filter finds. The last three are by period and particle, if they are kept."""

    log_likelihood: Array
    losses: Array  # by `Trouble`, about the share of the paths that met it
    noise: Array  # about the variance of the log-likelihood
    z: Any = None
    weights: Any = None
    ancestors: Any = None  # of the next period's


class _Moved(NamedTuple):
    cache: Any
    shocks: Array  # standardised
    outcomes: Array  # the series and the new states
    binds: Array  # now
    troubles: Array  # or zero
    log_jacobians: Array


def switching_filter(key: Array, model: SwitchingModel, num_particles: int) -> Swarm:
    """The log of an unbiased estimate of the likelihood, and what goes with it."""
    return in_turn(lambda key, model: Swarm(*_run(key, model, num_particles, True)[:3]))(key, model)


def switching_path(
    key: Array, model: SwitchingModel, num_particles: int, smooth: bool
) -> tuple[Array, Swarm]:
    """One draw of each period's `z`: a path given all the data, or each given those up to it.

    It is NaN if all particles died.
    """

    def drawn(key: Array, model: SwitchingModel) -> tuple[Array, Swarm]:
        key, pick_key = jax.random.split(key)
        swarm = _run(key, model, num_particles, smooth)
        picks = jax.random.categorical(pick_key, jnp.log(swarm.weights)).astype(jnp.int32)
        if smooth:
            back = lax.scan(
                lambda i, row: (row[i],) * 2, picks[-1], swarm.ancestors[:-1], reverse=True
            )
            picks = jnp.append(back[1], picks[-1])
        z = swarm.z[np.arange(len(picks)), picks]
        return jnp.where(swarm.log_likelihood > -jnp.inf, z, jnp.nan), Swarm(*swarm[:3])

    return in_turn(drawn)(key, model)


def _run(key: Array, model: SwitchingModel, size: int, looks_ahead: bool) -> Swarm:
    count, (start_key, move_key, resample_key) = len(model.exact), jax.random.split(key, 3)
    cache, ahead, guides = guide(model, empty_cache(model, size), looks_ahead)

    def period(carry: tuple, given: tuple[Array, Array, Period, Guide]) -> tuple[tuple, tuple]:
        (cache, states, log_weights, earlier), (key, draws, now, guide) = carry, given
        draws, log_ratios = lax.cond(guide.bends, _widened, lambda x: (x, jnp.zeros(size)), draws)
        means = with_one(states) @ guide.means.T
        moved = _moved(model, now, guide, cache, states, means + draws @ guide.factor.T)
        series, following = jnp.split(moved.outcomes, [count], axis=1)
        later = _cost(with_one(following), guide.ahead)
        costs = later - earlier + _cost(series - now.values, guide.precision)
        costs += jnp.sum(moved.shocks**2 - ((moved.shocks - means) @ guide.whitener.T) ** 2, axis=1)
        losses = (moved.troubles == np.array(list(Trouble))[:, None]) @ jnp.exp(log_weights)
        log_weights += guide.log_scale + log_ratios - costs / 2 - moved.log_jacobians
        lives = (moved.troubles == 0) & now.allows(moved.binds) & ~jnp.isnan(log_weights)
        log_weights = jnp.where(lives, log_weights, -jnp.inf)
        total = jax.nn.logsumexp(log_weights)
        weights = jnp.exp(log_weights - total)
        resamples = (squares := weights @ weights) * size * _RESAMPLE_BELOW > 1
        ancestors = lax.cond(
            resamples, lambda: systematic(key, weights), lambda: jnp.arange(size, dtype=jnp.int32)
        )
        log_weights = jnp.where(resamples, -np.log(size), log_weights - total)
        z = jnp.hstack([states, moved.shocks @ now.shock_factor.T])
        # Once all have died, the others' searches should end at once.
        following = jnp.where(log_weights[:, None] > -jnp.inf, following[ancestors], jnp.nan)
        carry = moved.cache, following, log_weights, later[ancestors]
        return carry, (total, losses, squares, resamples, z, weights, ancestors)

    states, first = _first_states(start_key, model, ahead, size)
    start = cache, states, jnp.full(size, -np.log(size)), _cost(with_one(states), ahead)
    length, _, num_shocks = model.periods.shock_factor.shape
    keys, draws = (
        jax.random.split(resample_key, length),
        normals(move_key, (length, size, num_shocks)),
    )
    totals, losses, squares, resamples, *kept = lax.scan(
        period, start, (keys, draws, model.periods, guides)
    )[1]
    total, noise = first + totals.sum(), (squares - 1 / size) @ resamples.at[-1].set(True)
    losses = 1 - jnp.prod(1 - jnp.nan_to_num(losses), axis=0)
    return Swarm(jnp.where(jnp.isnan(total), -jnp.inf, total), losses, noise, *kept)


def _widened(normals: Array) -> tuple[Array, Array]:
    """With heavy tails; and for each row, the log weight that makes up for that.

    Where spells are short the rule is flatter than its fit, so the shocks' true law has a long
    tail. Normal draws would reach it seldom, and then with a weight that swamps the estimate.
    """
    rate = (_WIDENING / normals.shape[1]) ** 0.25
    wide = jnp.sinh(rate * normals) / rate
    return wide, jnp.sum(normals**2 - wide**2 + jnp.log1p((rate * wide) ** 2), axis=1) / 2


def _first_states(
    key: Array, model: SwitchingModel, ahead: Array, size: int
) -> tuple[Array, Array]:
    """Draws from their law times the look-ahead, and the log of its mass."""
    root, pulls = square_root(model.covariance), ahead @ with_one(model.mean)
    covariance, log_size = invert_in_order(np.eye(len(root)) + root.T @ ahead[:-1, :-1] @ root)
    centre = -covariance @ (slope := root.T @ pulls[:-1])
    draws = centre + normals(key, (size, len(root))) @ cholesky(covariance).T
    return model.mean + draws @ root.T, -(
        log_size + with_one(model.mean) @ pulls + slope @ centre
    ) / 2


def _moved(
    model: SwitchingModel, now: Period, guide: Guide, cache: Any, states: Array, shocks: Array
) -> _Moved:
    """Under the true rule. Shocks move along `guide.solved`, to fit the series without error."""
    exact, none_bind = np.flatnonzero(model.exact), model.rule.none_binds

    def tried(cache: Any, shocks: Array) -> tuple[_Moved, Array]:
        z = jnp.hstack([states, shocks @ now.shock_factor.T])
        guesses = jnp.broadcast_to(none_bind, (len(z), *none_bind.shape))
        cache, slots, regimes, is_solved = model.rule.search(cache, z, guesses)
        troubles = jnp.where(is_solved, 0, Trouble.NO_REGIMES)
        troubles = jnp.where(regimes[:, -1].any(axis=1), Trouble.LONG_SPELL, troubles)
        outcomes = by_slot(cache.rules.mT, slots, z)
        return _Moved(cache, shocks, outcomes, regimes[:, 0], troubles, jnp.zeros(len(z))), slots

    if not exact.size:
        return tried(cache, shocks)[0]
    present, along = now.present[exact], now.shock_factor @ guide.solved
    scale = invert_in_order(guide.slopes)

    def newton(carry: tuple[_Moved, Array, Array]) -> tuple[_Moved, Array, Array]:
        last, steps, number = carry
        moved, slots = tried(last.cache, last.shocks + steps @ guide.solved.T)
        slopes = moved.cache.rules[slots][:, exact, states.shape[1] : -1] @ along
        # At a bound that the data rule out, a series has no slope that could lead away from it.
        is_own = present[:, None] & ~jnp.any(moved.binds & (now.shown == 0), axis=1)[:, None, None]
        relative = scale[0] @ jnp.where(is_own, slopes, guide.slopes)
        inverses, log_sizes = jax.vmap(lambda each: invert_in_order(each, False))(relative)
        misses = jnp.where(present, now.values[exact] - moved.outcomes[:, exact], 0.0) @ scale[0].T
        steps = jnp.sum(inverses * misses[:, None], axis=2)
        return moved._replace(log_jacobians=log_sizes + scale[1]), steps, number + 1

    def goes_on(carry: tuple[_Moved, Array, Array]) -> Array:
        return (carry[2] == 0) | (jnp.any(abs(carry[1]) > _CONVERGED) & (carry[2] < _NEWTON_STEPS))

    zeros, count = jnp.zeros(len(states)), none_bind.shape[1]
    outcomes = jnp.zeros((len(states), cache.rules.shape[1]))
    start = _Moved(
        cache, shocks, outcomes, jnp.zeros((len(states), count), bool), zeros.astype(int), zeros
    )
    moved, steps, _ = lax.while_loop(
        goes_on, newton, (start, jnp.zeros((len(states), exact.size)), jnp.zeros((), int))
    )
    # A Jacobian of the other sign shows a fold, beside which other shocks fit too.
    fits = jnp.all(abs(steps) <= _CONVERGED, axis=1) & jnp.isfinite(moved.log_jacobians)
    return moved._replace(
        troubles=jnp.where(fits | (moved.troubles > 0), moved.troubles, Trouble.NO_SINGLE_FIT)
    )


def _cost(rows: Array, form: Array) -> Array:
    return jnp.sum(rows @ form * rows, axis=1)
