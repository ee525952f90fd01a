"""A user's own object with `sample` and `log_prob`, dressed as one of our distributions."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.numerics.splitmix import to_threefry
from mtsmc.priors.distributions import Distribution
from mtsmc.priors.numpyro_laws import dressed
from mtsmc.priors.transforms import Coordinates, is_traced

_TRACED = (
    "This prior object closes over a traced value, but {}. Write the prior as a dict of mtsmc's or "
    "NumPyro's distributions, which take traced arguments."
)


def can_sample(candidate: Any) -> bool:
    has_methods = hasattr(candidate, "sample") and hasattr(candidate, "log_prob")
    return has_methods and not isinstance(candidate, type)


def is_foreign(part: Any) -> bool:
    """Whether it is neither one of our distributions nor one of NumPyro's."""
    from_numpyro = any(base.__module__.startswith("numpyro") for base in type(part).__mro__)
    return not (from_numpyro or isinstance(part, Distribution))


def adapted(names: Any, part: Any) -> Distribution:
    """The prior of these parameters, as one of our distributions."""
    if not can_sample(part):
        raise TypeError(
            f"The prior of {names!r} is {part!r}, which is not a distribution. Use one from "
            "mtsmc.priors or NumPyro, or priors.Fixed(value) for a constant."
        )
    if isinstance(part, Distribution):
        return part
    return Opaque(part) if is_foreign(part) else dressed(part, repr(names))


class Opaque(Distribution):
    """Any object with `sample(key)` and `log_prob(value)`, whose value is an array or a dict.

    Its support is unknown, so it is moved in natural coordinates, and its density need not be
    normalised.
    """

    normalised = False

    def __init__(self, prior: Any) -> None:
        self._wrapped = prior
        with jax.ensure_compile_time_eval():
            self.example = self.sample(jax.random.key(0))
            kinds = map(jnp.result_type, jax.tree.leaves(self.example))
            if not all(jnp.issubdtype(kind, jnp.floating) for kind in kinds):
                raise ValueError("The prior draws whole numbers; parameters must be continuous.")
            size = sum(map(np.size, jax.tree.leaves(self.example)))
            draws = self.sample_many(jax.random.split(jax.random.key(0), 200 + 4 * size))
            values = jax.lax.stop_gradient(draws)
            if is_traced(values):
                raise TypeError(_TRACED.format("under jit or vmap its draws cannot be examined"))
            self._coordinates = _Subspace.spanned_by(values)
        if is_traced(draws) and self._coordinates.size < size:
            raise TypeError(_TRACED.format("some of its elements are constants or tied to others"))

    def sample(self, key: Array) -> Any:
        return self._wrapped.sample(to_threefry(key))

    def log_prob(self, value: Any) -> Array:
        return self._wrapped.log_prob(value)

    def coordinates(self, unconstrained: bool) -> Coordinates:
        return self._coordinates


@dataclasses.dataclass(frozen=True, eq=False)
class _Subspace:
    """The elements of a value that are free, where others are linear functions of them.

    A user's prior may hold a constant, a symmetric matrix or shares that sum to one. A move that
    ignored this would leave the support, with nothing in the density to say so.
    """

    structure: Any
    shapes: list[tuple[int, ...]]
    free: list[int]
    offset: np.ndarray
    basis: np.ndarray

    @classmethod
    def spanned_by(cls, draws: Any) -> "_Subspace":
        leaves, structure = jax.tree.flatten(draws)
        table = np.hstack([np.asarray(leaf, float).reshape(len(leaf), -1) for leaf in leaves])
        if not np.isfinite(table).all():
            raise ValueError("The prior's `sample` returns NaN or infinite values.")
        # A vague prior's draws span hundreds of orders of magnitude. So all are measured from a
        # typical one, in typical units, and no draw weighs more than another.
        middle = np.median(table, axis=0)
        lengths = np.array([_typical(np.abs(column)) for column in (table - middle).T])
        scales = np.where(lengths > 0, lengths, 1.0)
        origin = table[np.abs((table - middle) / scales).max(axis=1).argmin()]
        units = (table - origin) / scales
        units /= np.maximum(np.abs(units).max(axis=1, keepdims=True), 1.0)
        free: list[int] = []
        for column in np.flatnonzero(lengths):
            triangle = np.asarray(np.linalg.qr(units[:, [*free, column]], mode="r"))
            if abs(triangle[-1, -1]) > 1e-10 * np.linalg.norm(units[:, column]):
                free.append(int(column))
        basis = np.linalg.lstsq(units[:, free], units)[0]
        basis = np.where(np.abs(basis) < 1e-10, 0.0, basis) * lengths / lengths[free, None]
        basis = np.where(np.abs(basis - 1) < 1e-10, 1.0, basis)
        offset = origin - origin[free] @ basis
        return cls(structure, [leaf.shape[1:] for leaf in leaves], free, offset, basis)

    @property
    def size(self) -> int:
        return len(self.free)

    def decode(self, vector: Array) -> tuple[Any, Array]:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        pieces = jnp.split(self.offset + vector @ self.basis, ends[:-1])
        leaves = [piece.reshape(shape) for piece, shape in zip(pieces, self.shapes, strict=True)]
        return jax.tree.unflatten(self.structure, leaves), jnp.zeros(())

    def encode(self, value: Any) -> Array:
        flat = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(value)])
        return flat.astype(float)[np.array(self.free, int)]


def _typical(distances: np.ndarray) -> float:
    """Zero only if all are."""
    return float(np.median(distances[distances > 0])) if distances.any() else 0.0
