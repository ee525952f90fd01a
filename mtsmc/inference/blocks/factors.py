"""A problem's factors, dressed as the spaces and likelihoods that legs work with.

A factor's index travels as one more column of its positions, so all factors share each program.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.evaluation.space import NO_KEY, Density, Space
from mtsmc.numerics.keys import subkey
from mtsmc.problem import Factorise, Factors
from mtsmc.runtime.programs import Recent
from mtsmc.runtime.staging import compiled_quickly
from mtsmc.smc.bridge import Densities, LogDensity

_side_by_side = compiled_quickly(jnp.column_stack)


class Product:
    """A log-density that is a sum over factors. `product[index]` is one of its terms."""

    def __init__(self, function: Callable[..., Array], factors: Factors, space: Space, noisy: bool):
        def of_row(row: Array, key: Array) -> Array:
            value = function(row[-1].astype(int), row[:-1], *[key] * noisy)
            return jnp.where(jnp.isnan(value), -jnp.inf, value)

        self._shared = Density(of_row, factors.size + 1, space.limits)
        self._shared.prepare()
        self._count, self._noisy = len(factors.names), noisy

    def __getitem__(self, index: int) -> Any:
        return _Term(self._shared, index, self._noisy)

    def __call__(self, key: Array, positions: Any) -> np.ndarray:
        """Of rows that hold the factors' positions side by side."""
        blocks = enumerate(np.hsplit(np.asarray(positions), self._count))
        return np.sum([self[i](subkey(key, np.uint32(i)), block) for i, block in blocks], axis=0)


class _Term:
    def __init__(self, shared: Density, index: int, noisy: bool) -> None:
        self._shared, self._index, self.noisy = shared, index, noisy

    def __call__(self, key: Array, positions: Array, live: Array | None = None) -> Array:
        return self._shared(key, self._marked(positions), live)

    def gradient(self, positions: Array) -> Array:
        return self._shared.gradient(self._marked(positions))[:, :-1]

    def _marked(self, positions: Array) -> Any:
        columns = [positions, np.full(len(positions), float(self._index))]
        return (_side_by_side if isinstance(positions, Array) else np.column_stack)(columns)


class _Block:
    """As much of a `Space` as a leg needs, for one factor."""

    def __init__(self, factors: Factors, index: int, density: LogDensity) -> None:
        self.size, self.density = factors.size, density
        self.draw: Any = functools.partial(factors.draw, index, 0.0)

    def densities(self, target: LogDensity, approx: LogDensity | None = None) -> Densities:
        return Densities(self.density, target, approx, self.draw, log_mass=0.0)

    def decode(self, positions: Array) -> tuple[dict[str, Array], Array]:
        return {"position": positions}, self.density(NO_KEY, positions)


class Factored:
    """A problem's factors under the prior of `space`. Each density compiles when first named."""

    def __init__(self, factors: Factors, space: Space) -> None:
        self.factors, self.space, self.indices = factors, space, range(len(factors.names))
        self._targets: dict[int, Product] = {}
        self._initials: dict[tuple[float | None, float], Product] = {}

    @functools.cached_property
    def prior(self) -> Product:
        return Product(self.factors.log_prior, self.factors, self.space, False)

    @functools.cached_property
    def approx(self) -> Product:
        return Product(self.factors.log_approx, self.factors, self.space, False)

    def target(self, filter_size: int) -> Product:
        if filter_size not in self._targets:
            function = functools.partial(self.factors.log_target, filter_size=filter_size)
            self._targets[filter_size] = Product(function, self.factors, self.space, True)
        return self._targets[filter_size]

    def initial(self, psi: float | None, power: float) -> Product:
        """As a first leg's end: `prior × this^ψ` is the initial density times a mass.

        The mass is that of `prior × approx^ψ`, so the increments add up as they do from there.
        """
        factors, weight = self.factors, psi or 1.0

        def function(index: Array, position: Array) -> Array:
            masses = jnp.array([factors.log_evidence(each, weight) for each in self.indices])
            return (factors.log_initial(index, position, psi, power) + masses[index]) / weight

        if (psi, power) not in self._initials:
            self._initials[psi, power] = Product(function, factors, self.space, False)
        return self._initials[psi, power]

    def block(self, index: int) -> Any:
        """The space of one factor."""
        return _Block(self.factors, index, self.prior[index])


_recent: Recent[Factored | None] = Recent(16)


def factored(factorise: Factorise, space: Space) -> Factored | None:
    """None if the prior does not factorise; else the same programs for the same problem."""

    def make() -> Factored | None:
        factors = factorise(space.prior)
        return None if factors is None else Factored(factors, space)

    return _recent.get((factorise, space), make)
