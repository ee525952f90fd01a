"""A piecewise-linear model, as its filters see it.

`z` is the last period's states and then this period's shocks. *Regimes* say whether each constraint
is expected to bind, by period ahead and constraint. Given the regimes, the series and the new
states are linear in `(z, 1)`, and that matrix is their *rule*.
"""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, NoReturn, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.numerics.platforms import looping_on_cpu, mapped
from mtsmc.runtime.kernels import as_one_kernel

T = TypeVar("T")

# Of a series' usual response: a smaller one is rounding. So is a smaller gap from its bound.
_ROUNDING = 1e-8


class SwitchingRule(Protocol):
    """A pytree. By slot, its cache has `rules`, and the `paths` of what the conditions watch."""

    @property
    def none_binds(self) -> Array:
        """The usual regimes."""

    def empty(self, num_states: int) -> Any:
        """A cache, for searches from so many states at once."""

    def rule_if(self, binds: Array) -> Array:
        """The rule of these regimes."""

    def margins(self, watched: Array, binds: Array) -> Array:
        """In one period of a path, by how much each constraint is right to bind, or not to."""

    def known(self, cache: Any, guess: Array) -> tuple[Array, Array]:
        """The slot and the regimes: the guess if it is in the cache, and else that none binds."""

    def search(
        self, cache: Any, z: Array, guesses: Array, most: int | None = None
    ) -> tuple[Any, Array, Array, Array]:
        """For each row of `z`, revise a guess until it holds.

        With `most`, make only so many guesses, and leave the present period as it is. Returns the
        cache, and each last guess's slot, its regimes, and whether it held.
        """


class Period(NamedTuple):
    """What is given of a period. In a model, each array has a first axis of periods."""

    values: Array  # of the series, less their steady states; zero unless present
    present: Array
    shock_factor: Array  # from standard normals to the shocks
    shown: Array  # 1 if the data show that a constraint binds, 0 if that it does not; else −1

    def allows(self, binds: Any) -> Array:
        """Whether the data allow just these constraints to bind now."""
        return jnp.all((self.shown < 0) | (self.shown == binds), axis=-1)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SwitchingModel:
    """With its data. The states before the first period are normal."""

    rule: SwitchingRule
    mean: Array
    covariance: Array
    noise_covariance: Array
    # Whether each series is without measurement error.
    exact: tuple[bool, ...] = dataclasses.field(metadata={"static": True})
    periods: Period

    @property
    def branches(self) -> np.ndarray:
        """Each set of constraints that may bind in a period. In the first, none does."""
        return np.array([*itertools.product((False, True), repeat=self.rule.none_binds.shape[1])])

    @classmethod
    def of(
        cls,
        rule: SwitchingRule,
        start: tuple[Array, Array],
        noise_covariance: Array,
        exact: np.ndarray,
        shock_factors: Array,
        observations: Array,
    ) -> "SwitchingModel":
        """NaN is missing.

        A series without error that a constraint holds fixed shows whether it binds. At that value
        it has a probability, not a density, and says nothing more.
        """
        present, count = ~jnp.isnan(observations), rule.none_binds.shape[1]
        shown = jnp.full((len(observations), count), -1)
        for constraint in range(count if exact.any() else 0):
            usual, bound = (
                rule.rule_if(rule.none_binds.at[0, constraint].set(binds))[: len(exact)]
                for binds in (False, True)
            )
            slopes = (abs(each[:, :-1]).sum(axis=1) for each in (bound, _ROUNDING * usual))
            shows = present & exact & jnp.less(*slopes)
            is_at = shows & (abs(observations - bound[:, -1]) <= _ROUNDING * abs(bound[:, -1]))
            shown = shown.at[:, constraint].set(jnp.where(shows.any(axis=1), is_at.any(axis=1), -1))
            present &= ~is_at
        periods = Period(jnp.where(present, observations, 0.0), present, shock_factors, shown)
        return cls(rule, *start, noise_covariance, tuple(exact.tolist()), periods)


def in_turn(function: Callable[..., T]) -> Callable[..., T]:
    """Under `vmap`, a CPU takes one member at a time, so that none waits for another's search.

    It has no derivative, which would carry a whole cache for each parameter.
    """
    looped = looping_on_cpu(
        function, lambda member, size, _: lax.map(member, jnp.arange(size)), as_one_kernel
    )
    wrapped = jax.custom_jvp(lambda *arguments: looped(*arguments))

    @wrapped.defjvp
    def refuse(*_: Any) -> NoReturn:
        raise TypeError("The filters for a model with constraints cannot be differentiated.")

    return wrapped


def by_slot(table: Array, slots: Array, z: Array) -> Array:
    """Each row of `(z, 1)` times its slot of the table. Written out, this copies no slot."""
    options: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
    columns = with_one(z).T.reshape(-1, len(z), *[1] * (table.ndim - 2))
    return sum_of_products(
        [table.at[slots, n].get(**options) for n in range(len(columns))], columns
    )


def long_product(left: Array, right: Array) -> Array:
    """`left @ right`, with as many rows or columns as particles or periods ahead.

    As a product of that size, it would be slow within one kernel, or prevent that.
    """
    return mapped(lambda row: row @ right, left)


def sum_of_products(first: Iterable[Any], second: Iterable[Any]) -> Array:
    """Along the first axis of both. XLA fuses this, but sends a sum over an axis to a library."""
    return functools.reduce(operator.add, map(operator.mul, first, second))


def with_one(z: Array) -> Array:
    """`(z, 1)`, along the last axis."""
    return jnp.concatenate([z, jnp.ones_like(z, shape=(*z.shape[:-1], 1))], axis=-1)
