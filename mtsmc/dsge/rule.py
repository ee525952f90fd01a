"""A solved model as analysis sees it: something to step through."""

import abc
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


class Rule(abc.ABC):
    """A decision rule of any kind. Its state is one array, of whatever shape it needs."""

    @abc.abstractmethod
    def initial_state(self, states: Array | None = None) -> Array:
        """At rest, or with the model's `states` this far from their steady state."""

    @abc.abstractmethod
    def step(self, state: Array, shocks: Array) -> tuple[Array, Array]:
        """The next state, and each row's distance from its steady state.

        The shocks are in their own units, and the rows are those of `linearised()`.
        """

    @abc.abstractmethod
    def linearised(self) -> Any:
        """The first-order `Solution`, which has the names, the steady state and the shocks' law."""

    @property
    def steady_state(self) -> dict[str, Array]:
        """The deterministic steady state, by name."""
        linear = self.linearised()
        return linear.by_name(linear.levels)

    def simulate(self, shocks: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Every variable's path from the steady state, under `(T,)` shocks in their own units.

        Shocks that are left out are zero.
        """
        linear = self.linearised()
        return linear.by_name(linear.levels + self.deviations(self.table_of(shocks)))

    def table_of(self, shocks: Mapping[str, ArrayLike]) -> Array:
        """The same shocks, by period and shock."""
        linear = self.linearised()
        if unknown := [name for name in shocks if name not in linear.shocks]:
            raise ValueError(f"No shock {unknown[0]!r}. The model has: {', '.join(linear.shocks)}.")
        paths = {name: jnp.asarray(path, float) for name, path in shocks.items()}
        shapes = {path.shape for path in paths.values()}
        if len(shapes) != 1 or len(shape := min(shapes)) != 1:
            raise ValueError(f"Give one or more shocks, all of one shape (T,), not {shapes}.")
        return jnp.stack([paths.get(name, jnp.zeros(shape)) for name in linear.shocks], axis=1)

    def deviations(self, shocks: Array, start: Array | None = None) -> Array:
        """By period and row, under `shocks` by period and shock, from this state or from rest."""
        return lax.scan(self.step, self.initial_state() if start is None else start, shocks)[1]
