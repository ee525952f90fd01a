"""Parts of a prior that depend on the parameters before them, as in a hierarchical model.

Effects with an unknown common scale form a funnel, whose neck no fixed proposal can enter. So the
sampler moves such a part in standard units, such as z-scores: the *non-centred* form. Where the
data pin the effects down, that form is a thin curved ridge instead. So the sampler also moves the
independent parameters with the dependent values held, which interweaves the two forms.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mtsmc.priors.distributions import Distribution
from mtsmc.priors.foreign import adapted, can_sample, is_foreign
from mtsmc.priors.transforms import Coordinates

Theta = dict[str, Array]
Names = str | tuple[str, ...]


def as_tuple(names: Names) -> tuple[str, ...]:
    return names if isinstance(names, tuple) else (names,)


class Dependent:
    """The law of `names`, as a function of the `earlier` parameters."""

    # Both are known once it has been `given` some values.
    size: int
    normalised: bool

    def __init__(self, names: Names, function: Callable[..., Any], earlier: Sequence[str]) -> None:
        self.names, self._function, self._earlier = names, function, earlier

    def given(self, theta: Mapping[str, Any]) -> Distribution:
        try:
            law = self._function({name: theta[name] for name in self._earlier})
        except KeyError as error:
            raise ValueError(
                f"The prior of {self.names!r} uses {error}, but may depend only on the parameters "
                f"before it: {', '.join(self._earlier) or 'none'}."
            ) from error
        if can_sample(law) and is_foreign(law):
            raise TypeError(
                f"The prior of {self.names!r} depends on other parameters, so it must return a "
                f"distribution from mtsmc.priors or NumPyro, not {law!r}."
            )
        law = adapted(self.names, law)
        self.size, self.normalised = law.coordinates(True).size, law.normalised
        return law

    def named(self, value: Any) -> Theta:
        if isinstance(self.names, str):
            return {self.names: value}
        return dict(zip(self.names, value, strict=True))

    def value(self, theta: Mapping[str, Any]) -> Any:
        """The inverse of `named`."""
        if isinstance(self.names, str):
            return theta[self.names]
        return jnp.stack([theta[name] for name in self.names])


@dataclasses.dataclass(frozen=True, eq=False)
class Chained:
    """The coordinates of the independent parts, and then those of each dependent one."""

    first: Coordinates
    parts: Sequence[Dependent]
    unconstrained: bool

    @property
    def size(self) -> int:
        return self.first.size + sum(part.size for part in self.parts)

    def decode(self, vector: Array) -> tuple[Theta, Array]:
        start = self.first.size
        theta, log_jacobian = self.first.decode(vector[:start])
        for part in self.parts:
            value, term = self._of(part.given(theta)).decode(vector[start : start + part.size])
            theta, log_jacobian = theta | part.named(value), log_jacobian + term
            start += part.size
        return theta, log_jacobian

    def encode(self, value: Theta) -> Array:
        later = [self._of(part.given(value)).encode(part.value(value)) for part in self.parts]
        return jnp.concatenate([self.first.encode(value), *later])

    def extended(self, key: Array, position: Array) -> Array:
        """A draw from the prior, from one of the independent parts."""
        theta, pieces = self.first.decode(position)[0], [position]
        for part, own_key in zip(self.parts, jax.random.split(key, len(self.parts)), strict=True):
            coordinates = self._of(law := part.given(theta))
            pieces.append(law.draw_position(own_key, coordinates))
            theta |= part.named(coordinates.decode(pieces[-1])[0])
        return jnp.concatenate(pieces)

    def centred(self, old: Array, proposed: Array) -> tuple[Array, Array]:
        """The position with the `proposed` independent parts and the `old` dependent values.

        Also the log Jacobian of that move, or −inf if a bound or rounding makes it irreversible.
        """
        new, forward = self._holding(old, proposed)
        is_reversible = jnp.allclose(self._holding(new, old)[0], old, rtol=1e-8, atol=1e-8)
        return jnp.where(is_reversible, new, old), jnp.where(is_reversible, forward, -jnp.inf)

    def _holding(self, old: Array, proposed: Array) -> tuple[Array, Array]:
        values, log_jacobian = self.decode(old)
        pieces = [proposed[: self.first.size]]
        theta = self.first.decode(pieces[0])[0]
        log_jacobian -= self.first.decode(old[: self.first.size])[1]
        for part in self.parts:
            coordinates = self._of(part.given(theta))
            pieces.append(coordinates.encode(part.value(values)))
            value, term = coordinates.decode(pieces[-1])
            theta, log_jacobian = theta | part.named(value), log_jacobian - term
        return jnp.concatenate(pieces), log_jacobian

    def _of(self, law: Distribution) -> Coordinates:
        return law.standard_coordinates() if self.unconstrained else law.coordinates(False)
