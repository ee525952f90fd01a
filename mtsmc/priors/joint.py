"""The prior of all parameters together."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mtsmc.priors.distributions import Distribution
from mtsmc.priors.foreign import Opaque
from mtsmc.priors.from_numpyro import from_numpyro
from mtsmc.priors.transforms import Coordinates, Product

Theta = dict[str, Array]
Names = str | tuple[str, ...]


class Joint(Distribution):
    """A dict of independent distributions, as one object whose values are dicts.

    It iterates and unpacks like the dict, so `{**prior, "rho": Fixed(0.9)}` changes one part.
    """

    def __init__(self, parts: Mapping[Names, Any]) -> None:
        self._given = dict(parts)
        self._parts = {names: _adapt(names, part) for names, part in self._given.items()}
        self.names = [name for names in self._parts for name in _as_tuple(names)]
        if not self.names:
            raise ValueError("The prior has no parameters.")
        if not all(isinstance(name, str) for name in self.names):
            raise TypeError(f"Parameter names must be strings: {self.names}.")
        if repeated := {name for name in self.names if self.names.count(name) > 1}:
            raise ValueError(f"The prior names {', '.join(sorted(repeated))} more than once.")
        self.normalised = all(part.normalised for part in self._parts.values())

    def keys(self) -> Iterable[Names]:
        return self._given.keys()

    def values(self) -> Iterable[Any]:
        return self._given.values()

    def items(self) -> Iterable[tuple[Names, Any]]:
        return self._given.items()

    def __iter__(self) -> Iterator[Names]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)

    def __getitem__(self, names: Names) -> Any:
        return self._given[names]

    def __repr__(self) -> str:
        return f"Joint({self._given})"

    def sample(self, key: Array) -> Theta:
        keys = jax.random.split(key, len(self._parts))
        return self.join(p.sample(k) for p, k in zip(self._parts.values(), keys, strict=True))

    def log_prob(self, value: Mapping[str, Any]) -> Array:
        pairs = zip(self._parts.values(), self.separate(value), strict=True)
        return sum((jnp.sum(part.log_prob(piece)) for part, piece in pairs), jnp.zeros(()))

    def coordinates(self, unconstrained: bool) -> Coordinates:
        parts = [part.exact_coordinates(unconstrained) for part in self._parts.values()]
        return _Named(self, Product(parts))

    def draw_position(self, key: Array, coordinates: Any) -> Array:
        keys = jax.random.split(key, len(self._parts))
        each = zip(self._parts.values(), keys, coordinates.product.parts, strict=True)
        return jnp.concatenate([part.draw_position(*arguments) for part, *arguments in each])

    def join(self, pieces: Iterable[Any]) -> Theta:
        """A dict of parameters, from one value for each part."""
        theta: Theta = {}
        for names, piece in zip(self._parts, pieces, strict=True):
            theta.update({names: piece} if isinstance(names, str) else zip(names, piece))  # noqa: B905
        return theta

    def separate(self, theta: Mapping[str, Any]) -> list[Any]:
        """The inverse of `join`."""
        return [
            theta[names] if isinstance(names, str) else tuple(theta[name] for name in names)
            for names in self._parts
        ]


@dataclasses.dataclass(frozen=True, eq=False)
class _Named:
    joint: Joint
    product: Product

    @property
    def size(self) -> int:
        return self.product.size

    def decode(self, vector: Array) -> tuple[Theta, Array]:
        pieces, log_jacobian = self.product.decode(vector)
        return self.joint.join(pieces), log_jacobian

    def encode(self, value: Theta) -> Array:
        return self.product.encode(self.joint.separate(value))


def as_prior(prior: Any) -> Distribution:
    """Whatever a user may pass as a prior, as a distribution over dicts."""
    if isinstance(prior, Joint):
        return prior
    if isinstance(prior, Mapping):
        return Joint(prior)
    if _can_sample(prior) and isinstance((opaque := Opaque(prior)).example, dict):
        return opaque
    raise TypeError(
        "A prior is a dict of distributions, such as {'mu': priors.Normal(0, 1)}, or an object "
        f"whose `sample(key)` returns a dict and which has `log_prob(theta)`; not {prior!r}."
    )


def _as_tuple(names: Names) -> tuple[str, ...]:
    return names if isinstance(names, tuple) else (names,)


def _can_sample(candidate: Any) -> bool:
    has_methods = hasattr(candidate, "sample") and hasattr(candidate, "log_prob")
    return has_methods and not isinstance(candidate, type)


def _adapt(names: Names, part: Any) -> Distribution:
    if not _can_sample(part):
        raise TypeError(
            f"The prior of {names!r} is {part!r}, which is not a distribution. Use one from "
            "mtsmc.priors or NumPyro, or priors.Fixed(value) for a constant."
        )
    if isinstance(part, Distribution):
        return part
    if any(base.__module__.startswith("numpyro") for base in type(part).__mro__):
        return from_numpyro(part, repr(names))
    return Opaque(part)
