"""The piecewise-linear solution at many states at once, as a filter needs it.

Nearby states make the same few guesses, and so do later periods. Each guess is therefore worked out
once, and kept as two matrices on `(z, 1)`: this period's rule, and the path of the watched rows.
A guess follows from its *tail*, the same guess a period later, by one step of the recursion.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.dsge.perturbation import take
from mtsmc.dsge.piecewise import BOLD_GUESSES, PiecewiseSolution, curbed
from mtsmc.filters.switching import long_product, sum_of_products, with_one
from mtsmc.numerics.platforms import mapped
from mtsmc.runtime.programs import SELDOM

# A guess's key is a polynomial in this odd number, modulo 2**64, so its tail's key follows from it.
_BASE = 0x9E3779B97F4A7C15
# Slots beyond one for each state. With fewer, the same guesses are worked out again and again.
_SPARE = 128
_LONGEST_CIRCLE = 4  # of guesses, that is noticed before the search runs out
_NEVER = np.int32(2**31 - 1)


class Cache(NamedTuple):
    """By slot. The first is for the guess that nothing binds; of the others, the oldest goes."""

    keys: Array
    last_use: Array
    news: Array
    rules: Array  # of the series and then the states
    paths: Array  # by element of `(z, 1)`, watched row and period; in levels
    clock: Array  # A guess that is in use has this time, and a mere tail the one before.


class _Search(NamedTuple):
    """From one state."""

    slot: Array
    guess: Array
    key: Array  # of that
    number: Array  # of guesses so far
    landmark: Array  # an earlier key, whose return shows a circle
    goes_on: Array
    is_solved: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CachedSolution:
    """A `filters.switching.SwitchingRule`, whose series are these rows of the solution."""

    solution: PiecewiseSolution
    series: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    @property
    def none_binds(self) -> Array:
        return self.solution.none_binds

    def empty(self, num_states: int) -> Cache:
        """For so many states at once."""
        solution, size = self.solution, num_states + _SPARE
        units, width = solution.linear.row_units, solution.linear.rule.shape[1]
        rule, now = self._rules(jnp.zeros((solution.effects.shape[1] - width, width + 1)))
        onward = take(units, solution.watched)[:, None] * solution.onward
        onward = (onward / take(units, solution.timing.states)).T
        levels = jnp.broadcast_to(self._levels[:, None], (1, *onward.shape[1:]))
        path = self._path(rule, now, jnp.concatenate([onward, levels]))
        first = np.uint64(0), _NEVER, solution.no_news, rule, path
        tables = (jnp.zeros_like(x, shape=(size, *x.shape)).at[0].set(x) for x in first)
        return Cache._make([*tables, jnp.ones((), jnp.int32)])

    def rule_if(self, binds: Array) -> Array:
        return take(self.solution.rule_if(binds), self._rows)

    def margins(self, watched: Array, binds: Array) -> Array:
        return self.solution.margins(watched, binds)

    def known(self, cache: Cache, guess: Array) -> tuple[Array, Array]:
        slot, is_kept = _slots(cache, self._keys(guess))
        return slot, guess & is_kept

    def search(
        self, cache: Cache, z: Array, guesses: Array, most: int | None = None
    ) -> tuple[Cache, Array, Array, Array]:
        """The guesses are those of `PiecewiseSolution.outlook`, but a circle is left at once."""

        def revise(carry: tuple[Cache, _Search]) -> tuple[Cache, _Search]:
            cache, last = carry
            cache, slots = self._with_all(cache, last.guess, last.key)

            def one(given: tuple[Array, _Search]) -> _Search:
                z, last = given
                revised = functools.partial(self._revised, cache.paths, z, most)
                return lax.cond(last.goes_on, revised, lambda last: last, last)

            return cache, mapped(one, (with_one(z), last._replace(slot=slots)))

        keys, zeros, is_valid = self._keys(guesses), jnp.zeros(len(z), int), jnp.isfinite(z.sum(1))
        start = cache, _Search(zeros, guesses, keys, zeros, keys, is_valid, zeros > 0)
        cache, found = lax.while_loop(lambda carry: carry[1].goes_on.any(), revise, start)
        return cache, found.slot, found.guess, found.is_solved

    def _revised(self, paths: Array, z: Array, most: int | None, last: _Search) -> _Search:
        path = sum_of_products([paths[last.slot, n] for n in range(len(z))], z)
        holds = jax.vmap(self.solution.holds, (1, 0))(path, last.guess)
        is_bold, number = last.number < BOLD_GUESSES, last.number + 1
        if most:
            guess = jnp.where(np.arange(len(holds))[:, None] > 0, holds, last.guess)
        else:
            guess = lax.cond(is_bold, lambda: holds, lambda: curbed(last.guess, holds))
        key, limit = self._keys(guess), BOLD_GUESSES + len(holds)
        is_solved, is_spent = key == last.key, key == last.landmark
        is_spent |= number == jnp.where(is_bold, most or BOLD_GUESSES, limit)
        restarts = is_spent & is_bold & (not most)
        goes_on = ~is_solved & (restarts | ~is_spent)
        key = jnp.where(goes_on, key * ~restarts, last.key)
        guess = jnp.where(goes_on, guess & ~restarts, last.guess)
        number = jnp.where(restarts, BOLD_GUESSES, number)
        landmark = jnp.where(restarts | (number % _LONGEST_CIRCLE == 0), key, last.landmark)
        return _Search(last.slot, guess, key, number, landmark, goes_on, is_solved)

    @property
    def _rows(self) -> tuple[int, ...]:
        return *self.series, *self.solution.timing.states

    @property
    def _levels(self) -> Array:
        return take(self.solution.linear.levels, self.solution.watched)

    @property
    def _terms(self) -> np.ndarray:
        """What it adds to a key that a constraint binds, by period and constraint."""
        horizon, count = self.none_binds.shape
        powers = np.array([pow(_BASE, period, 2**64) for period in range(horizon)], np.uint64)
        return powers[:, None] << np.arange(count, dtype=np.uint64)

    def _keys(self, guesses: Array) -> Array:
        return jnp.sum(jnp.where(guesses, self._terms, np.uint64(0)), axis=(-2, -1))

    def _with_all(self, cache: Cache, guesses: Array, keys: Array) -> tuple[Cache, Array]:
        """The cache with these guesses in it, and their slots."""

        def add(carry: tuple[Cache, Array, Array]) -> tuple[Cache, Array, Array]:
            cache, slots, is_kept = carry
            first = jnp.argmin(is_kept)
            cache, slot = self._with(cache, guesses[first], keys[first])
            is_same = keys == keys[first]
            return cache, jnp.where(is_same, slot, slots), is_kept | is_same

        clock, is_used = cache.clock + 2, jnp.any(keys[:, None] == cache.keys, axis=0)
        is_used &= cache.keys > 0
        cache = cache._replace(last_use=jnp.where(is_used, clock, cache.last_use), clock=clock)
        start = cache, *_slots(cache, keys)
        with jax.named_scope(SELDOM):
            return lax.while_loop(lambda carry: ~carry[2].all(), add, start)[:2]

    def _with(self, cache: Cache, guess: Array, key: Array) -> tuple[Cache, Array]:
        """From the longest of its tails that is kept."""
        codes = jnp.sum(jnp.where(guess, self._terms[0], np.uint64(0)), axis=1)

        def shorter(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            period, key = carry
            return period + 1, (key - codes[period]) * np.uint64(pow(_BASE, -1, 2**64))

        def longer(carry: tuple) -> tuple:
            period, key, _, cache, news, path = carry
            wedges, news = self.solution.step_back(news, guess[period - 1])
            rule, now = self._rules(wedges)
            tail = jnp.concatenate([path[: news.shape[1] - 1], path[-1:]])
            key, path = key * np.uint64(_BASE) + codes[period - 1], self._path(rule, now, tail)
            slot, use = jnp.argmin(cache.last_use), cache.clock - (period > 1)
            entry = key, use, news, rule, path
            tables = (table.at[slot].set(new) for table, new in zip(cache, entry, strict=False))
            return period - 1, key, slot, Cache._make([*tables, cache.clock]), news, path

        start = jnp.zeros((), int), key
        period, key = lax.while_loop(lambda c: jnp.all(cache.keys != c[1]), shorter, start)
        slot = _slots(cache, key)[0]
        cache = cache._replace(last_use=cache.last_use.at[slot].max(cache.clock - (period > 0)))
        kept: Any = period, key, slot, cache, cache.news[slot], cache.paths[slot]
        _, _, slot, cache, _, _ = lax.while_loop(lambda carry: carry[0] > 0, longer, kept)
        return cache, slot

    def _rules(self, wedges: Array) -> list[Array]:
        """Of the series and the states; and of the watched rows."""
        both = self.solution.rule_with(wedges, (*self._rows, *self.solution.watched))
        return jnp.split(both, [len(self._rows)])

    def _path(self, rule: Array, now: Array, tail: Array) -> Array:
        """`tail` is the path from the next period on, as a matrix on the new states and one."""
        count = len(tail) - 1
        motion = jnp.vstack([rule[len(rule) - count :], np.eye(rule.shape[1])[-1]])
        later = long_product(motion.T, tail.reshape(len(tail), -1)).reshape(-1, *tail.shape[1:])
        first = now.T + np.eye(rule.shape[1])[-1][:, None] * self._levels
        return jnp.concatenate([first[..., None], later[..., :-1]], axis=2)


def _slots(cache: Cache, keys: Array) -> tuple[Array, Array]:
    """Where each is kept, or else the first slot; and whether it is kept."""
    matches = (keys[..., None] == cache.keys) & (cache.keys > 0)
    slots = jnp.sum(jnp.where(matches, np.arange(len(cache.keys)), 0), axis=-1)
    return slots, (slots > 0) | (keys == 0)
