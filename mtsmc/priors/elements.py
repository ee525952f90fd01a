"""The prior of a vector with independent elements, one element at a time."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from mtsmc.priors.distributions import Distribution, Elementwise
from mtsmc.priors.numpyro_laws import NumPyro
from mtsmc.priors.transforms import Coordinates


@dataclasses.dataclass(frozen=True, eq=False)
class Elements:
    """An element has `size` unconstrained coordinates: one, or none if the vector is fixed."""

    distribution: Distribution
    coordinates: Coordinates
    size: int

    @classmethod
    def of(cls, distribution: Distribution | None, count: int) -> "Elements | None":
        """None, unless the distribution is known to be of `count` independent elements."""
        if not (isinstance(distribution, Elementwise | NumPyro) and distribution.normalised):
            return None
        # A user's subclass may tie the elements together.
        if not type(distribution).__module__.startswith("mtsmc."):
            return None
        coordinates = distribution.exact_coordinates(True)
        densities = jax.eval_shape(
            lambda vector: distribution.log_prob(coordinates.decode(vector)[0]),
            jax.ShapeDtypeStruct((coordinates.size,), float),
        )
        if densities.shape != (count,) or coordinates.size not in (0, count):
            return None
        return cls(distribution, coordinates, coordinates.size // count)

    def decode(self, index: Array, position: Array) -> tuple[Array, Array]:
        """An element's value at a `(size,)` position, and the log density of that position."""
        if self.size == 0:
            return self.coordinates.decode(position)[0][index], jnp.zeros(())
        # The coordinates give only the sum of all log slopes, so the others stay at zero.
        zeros = jnp.zeros(self.coordinates.size)
        chosen = jnp.arange(len(zeros)) == index
        values, log_jacobian = self.coordinates.decode(jnp.where(chosen, position, zeros))
        slopes = jax.jvp(lambda z: self.coordinates.decode(z)[0], (zeros,), (zeros + 1,))[1]
        others = jnp.sum(jnp.where(chosen, 0.0, jnp.log(jnp.abs(slopes))))
        return values[index], self.distribution.log_prob(values)[index] + log_jacobian - others
