"""The piecewise Kalman filter of Giovannini, Pfeiffer and Ratto (2021), which Dynare uses.

Given the regimes that agents expect, a period is linear and normal. The filter looks for regimes
under which its own updated mean would expect those same regimes, and takes them as certain. That
leaves out the doubt about the regimes, so this is not the model's likelihood.

Near the edge of a spell there are often no such regimes, and the guesses go in a circle. The value
then depends on where the search stops, so the search here is that of Dynare 5.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from mtsmc.filters.kalman import REDUNDANT, conditioned, log_densities

_MOST_UPDATES = 11


class Switching(Protocol):
    """`z` is the last period's states, and then this period's shocks.

    Regimes say whether each constraint binds, by period ahead and constraint.
    """

    def linear(self, regimes: Array) -> Array:
        """The matrix from `(z, 1)` to the series and then the states, if these are expected."""

    def solved(self, z: Array, guess: Array) -> tuple[Array, Array]:
        """The regimes that follow from `z`, and the new states: NaN if there are none."""


class _Update(NamedTuple):
    """Of one period, under the `regimes` that were guessed."""

    regimes: Array
    log_density: Array
    mean: Array  # of the new states
    covariance: Array
    expected: Array  # the regimes that the updated `z` leads to
    states: Array  # and the new states under those


class _Search(NamedTuple):
    last: _Update
    guess: Array  # the next
    tried: Array  # since the last restart, after the very first
    number: Array  # of those
    restarts: Array
    is_over: Array


def piecewise_kalman_filter(
    model: Switching,
    usual: Array,
    covariance: Array,
    shock_covariances: Array,
    noise_covariance: Array,
    observations: Array,
) -> Array:
    """Each period's log density. The states start from zero, with this covariance.

    As in Dynare, the first period has the `usual` regimes, in which nothing binds.
    """
    count = len(noise_covariance)
    on_z = model.linear(usual)[:count, :-1]

    def period(last: _Update, now: tuple[Array, Array, Array]) -> tuple[_Update, Array]:
        values, shocks, is_first = now
        present, values = ~jnp.isnan(values), jnp.nan_to_num(values)
        mean, spread = jnp.pad(last.states, (0, len(shocks))), block_diag(last.covariance, shocks)
        # A series that a regime holds fixed keeps only rounding errors of its usual variance.
        variances = jnp.sum((on_z @ spread) * on_z, axis=1) + jnp.diag(noise_covariance)
        floors = jnp.where(present, REDUNDANT * variances, jnp.inf)

        def update(regimes: Array, guess: Array) -> _Update:
            series, states = jnp.split(model.linear(regimes), [count])
            stacked = jnp.vstack([series[:, :-1], np.eye(len(mean))])
            joint = stacked @ spread @ stacked.T + jnp.pad(noise_covariance, (0, len(mean)))
            misses = series @ jnp.append(mean, 1.0) - values
            (z, of_z), errors = conditioned(joint, jnp.concatenate([misses, mean]), floors)
            density = log_densities(*(each[None] for each in (*errors, floors, values)))[0]
            law = states @ jnp.append(z, 1.0), states[:, :-1] @ of_z @ states[:, :-1].T
            expected, new = model.solved(
                z + jnp.pad(last.mean - last.states, (0, len(shocks))), guess
            )
            # A series that is off its fixed value shows that the constraint does not bind.
            is_usual = is_first | (density == -jnp.inf)
            expected, new = expected & ~is_usual, jnp.where(is_usual, law[0], new)
            return _Update(regimes, density + 0 * new.sum(), *law, expected, new)

        found = _settled(update, last, jnp.concatenate([last.expected[1:], usual[:1]]))
        return found, found.log_density

    rest = jnp.zeros(len(covariance))
    start = _Update(usual, jnp.zeros(()), rest, covariance, usual, rest)
    periods = observations, shock_covariances, np.arange(len(observations)) == 0
    return lax.scan(period, start, periods)[1]


def _settled(update: Callable[[Array, Array], _Update], like: _Update, foreseen: Array) -> _Update:
    """Each guess is what the last led to. After a circle, one constraint gets fresh guesses."""
    # No spell; one in the next period; one in this.
    fresh = (np.arange(len(foreseen)) == np.array([[-1], [1], [0]]))[..., None]
    most_restarts = len(fresh) if foreseen.shape[1] == 1 else 0

    def revise(search: _Search) -> _Search:
        new = update(search.guess, search.guess & (search.number > 0))
        is_earlier = np.arange(_MOST_UPDATES) < search.number
        returns = jnp.any(is_earlier & jnp.all(search.tried == new.expected, axis=(1, 2)))
        restarts = returns & (search.restarts < most_restarts)
        guess = jnp.where(restarts, jnp.asarray(fresh)[search.restarts], new.expected)
        count = jnp.where(restarts, 1, search.number + 1)
        is_stuck = (returns & ~restarts) | (count == _MOST_UPDATES)
        new = new._replace(
            expected=jnp.where(is_stuck, new.regimes, new.expected),
            states=jnp.where(is_stuck, new.mean, new.states),
        )
        tried = search.tried.at[search.number].set(search.guess)
        is_over = is_stuck | jnp.all(guess == new.regimes)
        return _Search(new, guess, tried, count, search.restarts + restarts, is_over)

    tried, count = jnp.zeros((_MOST_UPDATES, *foreseen.shape), bool), jnp.zeros((), int)
    start = _Search(like, foreseen, tried, count, count + ~foreseen.any(), jnp.array(False))
    return lax.while_loop(lambda search: ~search.is_over, revise, start).last
