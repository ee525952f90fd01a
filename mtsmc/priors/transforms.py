"""Coordinates: one-to-one maps between a vector of free numbers and a parameter's values.

The sampler moves vectors. With *unconstrained* coordinates every vector is a valid parameter,
and posteriors tend to look more normal. With *natural* ones the vector holds the parameter's own
free elements, as in the paper, and a move can leave the support.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.numerics.linalg import cholesky, matmul

_TINY = np.finfo(float).tiny


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def arrays_for(*values: Any) -> Any:
    """NumPy, which leaves nothing to compile, unless a value is traced."""
    return jnp if is_traced(values) else np


class Coordinates(Protocol):
    @property
    def size(self) -> int:
        """The length of the vector."""

    def decode(self, vector: Array) -> tuple[Any, Array]:
        """The parameter's value, and the log Jacobian of the map to it."""

    def encode(self, value: Any) -> Array:
        """The inverse of `decode`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Interval:
    """An array that is free, above `low` (by logs), or between `low` and `high` (by logits)."""

    shape: tuple[int, ...]
    low: Any = None
    high: Any = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def decode(self, vector: Array) -> tuple[Array, Array]:
        z = vector.reshape(self.shape)
        return self.value(z), self.log_slope(z).sum()

    def value(self, z: Array) -> Array:
        if self.low is None:
            return z
        if self.high is None:
            return self.low + jnp.exp(z)
        return self.low + (self.high - self.low) * jax.nn.sigmoid(z)

    def log_slope(self, z: Array) -> Array:
        """Of each element of `value`."""
        if self.low is None:
            return jnp.zeros_like(z)
        if self.high is None:
            return z
        width = self.high - self.low
        return arrays_for(width).log(width) - jnp.abs(z) - 2 * jnp.log1p(jnp.exp(-jnp.abs(z)))

    def inside(self, value: Array) -> Array:
        """The nearest value that has neither rounded onto a bound nor overflowed."""
        if self.low is None:
            return value
        most = 1 / _margin(0.0) if self.high is None else self.high - _margin(self.high)
        return jnp.clip(value, self.low + _margin(self.low), most)

    def encode(self, value: Array) -> Array:
        z = jnp.asarray(value, float)
        if self.low is not None:
            z = _log_distance(value, self.low)
        if self.high is not None:
            z -= _log_distance(value, self.high)
        return z.reshape(self.size)


def _log_distance(value: Array, bound: Any) -> Array:
    """A draw can round onto its bound. Move it to the nearest number that is clearly inside."""
    return jnp.log(jnp.maximum(jnp.abs(value - bound), _margin(bound)))


def _margin(bound: Any) -> Any:
    return 4 * arrays_for(bound).spacing(abs(bound)) + 1e7 * _TINY


@dataclasses.dataclass(frozen=True, eq=False)
class Rescaled:
    """An interval's coordinates, measured from a `centre` in units of `spread`."""

    interval: Interval
    centre: Any
    spread: Any = 1.0

    @property
    def size(self) -> int:
        return self.interval.size

    def decode(self, vector: Array) -> tuple[Array, Array]:
        z = self.centre + self.spread * vector.reshape(self.interval.shape)
        return self.interval.value(z), jnp.sum(self.interval.log_slope(z) + jnp.log(self.spread))

    def encode(self, value: Array) -> Array:
        z = self.interval.encode(value).reshape(self.interval.shape)
        return jnp.ravel((z - self.centre) / self.spread)


@dataclasses.dataclass(frozen=True, eq=False)
class Pivot:
    """A value as a function of a variable whose law is `standard`, such as its z-score.

    A value with a tiny scale rounds onto its location, and its density with it. So the "Jacobian"
    is whatever turns the value's `log_prob` into the standard variable's.
    """

    shape: tuple[int, ...]
    standard: Any  # a `Distribution` of this shape
    log_prob: Callable[[Array], Array]
    to_value: Callable[[Array], Array]
    from_value: Callable[[Array], Array]

    @classmethod
    def affine(cls, standard: Any, log_prob: Any, shape: tuple, loc: Any, scale: Any) -> "Pivot":
        return cls(
            shape, standard, log_prob, lambda z: loc + scale * z, lambda x: (x - loc) / scale
        )

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def decode(self, vector: Array) -> tuple[Array, Array]:
        value = self.to_value(z := vector.reshape(self.shape))
        return value, jnp.sum(self.standard.log_prob(z)) - jnp.sum(self.log_prob(value))

    def encode(self, value: Array) -> Array:
        return jnp.ravel(self.from_value(value))


@dataclasses.dataclass(frozen=True, eq=False)
class Constant:
    """A value with no free elements."""

    value: np.ndarray
    size: int = 0

    def decode(self, vector: Array) -> tuple[Array, Array]:
        return jnp.asarray(self.value), jnp.zeros(())

    def encode(self, value: Array) -> Array:
        return jnp.zeros(0)


@dataclasses.dataclass(frozen=True)
class Covariance:
    """A covariance matrix, by its lower triangle, or unconstrained.

    Unconstrained means `L D² L'`, with the logs of the diagonal `D` and a unit triangle `L`.
    """

    order: int
    unconstrained: bool

    @property
    def size(self) -> int:
        return self.order * (self.order + 1) // 2

    def decode(self, vector: Array) -> tuple[Array, Array]:
        rows, columns = np.tril_indices(self.order)
        index = np.zeros((self.order, self.order), int)
        index[rows, columns] = index[columns, rows] = np.arange(self.size)
        symmetric = vector[index]
        if not self.unconstrained:
            return symmetric, jnp.zeros(())
        log_scales = vector[np.diag(index)]
        factor = (jnp.tril(symmetric, -1) + np.eye(self.order)) * jnp.exp(log_scales)
        log_jacobian = jnp.sum(np.log(2) + 2 * np.arange(self.order, 0, -1) * log_scales)
        return matmul(factor, factor.T), log_jacobian

    def encode(self, value: Array) -> Array:
        if self.unconstrained:
            factor = cholesky(value)
            scales = jnp.diag(factor)
            value = jnp.where(np.eye(self.order, dtype=bool), jnp.log(scales), factor / scales)
        return value[np.tril_indices(self.order)]


@dataclasses.dataclass(frozen=True, eq=False)
class Product:
    """Several parameters side by side; the value is a tuple."""

    parts: Sequence[Coordinates]

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    def decode(self, vector: Array) -> tuple[tuple, Array]:
        pieces = jnp.split(vector, np.cumsum([part.size for part in self.parts])[:-1])
        decoded = [part.decode(piece) for part, piece in zip(self.parts, pieces, strict=True)]
        values, log_jacobians = zip(*decoded, strict=True)
        return values, sum(log_jacobians, jnp.zeros(()))

    def encode(self, value: Sequence[Any]) -> Array:
        return jnp.concatenate([p.encode(v) for p, v in zip(self.parts, value, strict=True)])
