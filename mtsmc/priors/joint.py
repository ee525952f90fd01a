"""The prior of all parameters together."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.priors.dependent import Chained, Dependent, Names, Theta, as_tuple
from mtsmc.priors.distributions import Distribution
from mtsmc.priors.foreign import Opaque, adapted, can_sample
from mtsmc.priors.transforms import Coordinates, Product


class Joint(Distribution):
    """A dict of distributions, as one object whose values are dicts.

    In place of a distribution, a function of the parameters before it may return one.
    It iterates and unpacks like the dict, so `{**prior, "rho": Fixed(0.9)}` changes one part.
    """

    def __init__(self, parts: Mapping[Names, Any]) -> None:
        self._given = dict(parts)
        self.names = [name for names in self._given for name in as_tuple(names)]
        if not self.names:
            raise ValueError("The prior has no parameters.")
        if not all(isinstance(name, str) for name in self.names):
            raise TypeError(f"Parameter names must be strings: {self.names}.")
        if repeated := {name for name in self.names if self.names.count(name) > 1}:
            raise ValueError(f"The prior names {', '.join(sorted(repeated))} more than once.")
        independent, self.dependents = {}, []
        for names, part in self._given.items():
            if not callable(part) or can_sample(part) or isinstance(part, type):
                independent[names] = adapted(names, part)
            elif earlier := self.names[: self.names.index(as_tuple(names)[0])]:
                self.dependents.append(Dependent(names, part, earlier))
            else:
                independent[names] = Dependent(names, part, []).given({})
        self._groups = list(_grouped(independent))
        self.normalised = all(part.normalised for part in independent.values())
        if self.dependents:
            jax.eval_shape(self.sample, jax.random.key(0))  # to learn their sizes and mistakes
            self.normalised &= all(part.normalised for part in self.dependents)

    @property
    def log_mass(self) -> float | None:
        masses = [group.whole.log_mass for group in self._groups]
        masses += [0.0 if part.normalised else None for part in self.dependents]
        return None if None in masses else sum(filter(None, masses))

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

    def part(self, names: Names) -> Distribution | None:
        """One of the distributions, dressed as our own. None if it depends on others."""
        return adapted(names, self._given[names]) if can_sample(self._given[names]) else None

    def __repr__(self) -> str:
        return f"Joint({self._given})"

    def sample(self, key: Array) -> Theta:
        keys = iter(jax.random.split(key, len(self._groups) + len(self.dependents)))
        theta = self.join([group.whole.sample(next(keys)) for group in self._groups])
        for part in self.dependents:
            theta |= part.named(part.given(theta).sample(next(keys)))
        return {name: theta[name] for name in self.names}

    def log_prob(self, value: Mapping[str, Any]) -> Array:
        terms = [group.whole.log_prob(group.value(value)) for group in self._groups]
        terms += [part.given(value).log_prob(part.value(value)) for part in self.dependents]
        return sum(map(jnp.sum, terms), jnp.zeros(()))

    def coordinates(self, unconstrained: bool) -> Coordinates:
        parts = [group.whole.exact_coordinates(unconstrained) for group in self._groups]
        # The coordinates come in the order of the parameters, not of the groups.
        places = [
            np.repeat(group.places, part.size // len(group.places))
            for group, part in zip(self._groups, parts, strict=True)
        ]
        named = _Named(self, Product(parts), np.argsort(np.concatenate(places), kind="stable"))
        return Chained(named, self.dependents, unconstrained) if self.dependents else named

    def draw_position(self, key: Array, coordinates: Any) -> Array:
        if isinstance(coordinates, Chained):
            first, second = jax.random.split(key)
            return coordinates.extended(second, self.draw_position(first, coordinates.first))
        keys = jax.random.split(key, len(self._groups))
        each = zip(self._groups, keys, coordinates.product.parts, strict=True)
        draws = [group.whole.draw_position(*arguments) for group, *arguments in each]
        return jnp.concatenate(draws)[coordinates.order]

    def join(self, pieces: Iterable[Any]) -> Theta:
        """A dict of the independent parameters, from one value for each group."""
        theta: Theta = {}
        for (_, names, places), piece in zip(self._groups, pieces, strict=True):
            if isinstance(names, str):
                theta[names] = piece
            else:
                theta.update(zip(names, jnp.unstack(piece) if len(places) > 1 else piece))  # noqa: B905
        return {name: theta[name] for name in self.names if name in theta}

    def separate(self, theta: Mapping[str, Any]) -> list[Any]:
        """The inverse of `join`."""
        return [group.value(theta) for group in self._groups]


class _Group(NamedTuple):
    """One part of the prior, or several of one kind. Each would add to the time of compiling."""

    whole: Distribution
    names: Names
    places: list[int]  # among the parts

    def value(self, theta: Mapping[str, Any]) -> Any:
        if isinstance(self.names, str):
            return theta[self.names]
        values = tuple(theta[name] for name in self.names)
        return jnp.stack(jnp.broadcast_arrays(*values), -1) if len(self.places) > 1 else values


def _grouped(parts: Mapping[Names, Distribution]) -> Iterator[_Group]:
    kinds = collections.defaultdict(list)
    for place, (names, part) in enumerate(parts.items()):
        kinds[part.kind or place].append((part, names, place))
    for members in kinds.values():
        alike, names, places = zip(*members, strict=True)
        if len(members) == 1:
            yield _Group(alike[0], names[0], list(places))
        else:
            yield _Group(alike[0].stacked(alike), names, list(places))


@dataclasses.dataclass(frozen=True, eq=False)
class _Named:
    joint: Joint
    product: Product
    order: np.ndarray  # where each coordinate is among the product's

    @property
    def size(self) -> int:
        return self.product.size

    def decode(self, vector: Array) -> tuple[Theta, Array]:
        pieces, log_jacobian = self.product.decode(vector[np.argsort(self.order)])
        return self.joint.join(pieces), log_jacobian

    def encode(self, value: Theta) -> Array:
        return self.product.encode(self.joint.separate(value))[self.order]


def names_of(prior: Any) -> tuple[str, ...]:
    """The parameters of whatever a user may pass as a prior."""
    if isinstance(prior := as_prior(prior), Joint):
        return tuple(prior.names)
    return tuple(jax.eval_shape(prior.sample, jax.random.key(0)))


def as_prior(prior: Any) -> Distribution:
    """Whatever a user may pass as a prior, as a distribution over dicts."""
    if isinstance(prior, Joint):
        return prior
    if isinstance(prior, Mapping):
        return Joint(prior)
    if can_sample(prior) and isinstance((opaque := Opaque(prior)).example, dict):
        return opaque
    raise TypeError(
        "A prior is a dict of distributions, such as {'mu': priors.Normal(0, 1)}, or an object "
        f"whose `sample(key)` returns a dict and which has `log_prob(theta)`; not {prior!r}."
    )
