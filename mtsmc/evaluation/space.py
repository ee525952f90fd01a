"""A prior, as a density over the vectors that the sampler moves."""

import functools
import math
import pickle
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.evaluation.batching import Batch, Limits
from mtsmc.evaluation.consistency import require_consistent
from mtsmc.numerics.fallback import unchecked
from mtsmc.numerics.platforms import CPU, platform
from mtsmc.priors.dependent import Chained
from mtsmc.priors.distributions import Distribution
from mtsmc.priors.joint import Joint, Theta, as_prior
from mtsmc.runtime import machine
from mtsmc.runtime.programs import Profile, Recent
from mtsmc.runtime.staging import is_tracing, options_when_waiting, to_host
from mtsmc.smc.bridge import Densities, Hierarchy, LogDensity


class Density:
    """A log-density of one position, as the sampler's `LogDensity` of many."""

    def __init__(self, function: Callable[[Array, Array], Array], size: int, limits: Limits):
        self._function, self._size, self._limits = function, size, limits
        self._values = Batch(function, size, limits)

    def __call__(self, key: Array, positions: Array, live: Array | None = None) -> Array:
        return self._values(key, positions, live)

    def at(self, position: Array) -> Array:
        """Of one position, with any noise held fixed, for use in another traced function."""
        return self._values.one(position, NO_KEY)

    def prepare(self) -> None:
        """Start to compile in the background."""
        self._values.prepare()

    @property
    def profile(self) -> Profile:
        return self._values.profile

    @property
    def is_compiled(self) -> bool:
        return self._values.is_compiled

    @property
    def free_rows(self) -> int:
        return self._values.free_rows

    def gradient(self, positions: Array) -> Array:
        return self._gradients(NO_KEY, positions)

    def rough_gradient(self, positions: Array) -> Array:
        """For a few positions: each one's value, and then its gradient.

        Quick formulas go unchecked, so the gradient counts only where that value is right.
        """
        return self._rough_gradients(NO_KEY, positions)

    @functools.cached_property
    def _gradients(self) -> Batch:
        return self._differentiated(lambda value, gradient: gradient, self._limits)

    @functools.cached_property
    def _rough_gradients(self) -> Batch:
        # On a CPU, single rows compile sooner, and so few of them share the cores best.
        limits = self._limits._replace(chunk_size=1) if platform() == CPU else self._limits
        with unchecked(True):
            batch = self._differentiated(jnp.append, limits)
            batch.prepare(options_when_waiting)
        return batch

    def _differentiated(self, output: Callable[[Array, Array], Array], limits: Limits) -> Batch:
        def by(derivative: Callable[..., Any]) -> Batch:
            both = derivative(lambda *arguments: (self._function(*arguments),) * 2, has_aux=True)
            return Batch(lambda *arguments: output(*both(*arguments)[::-1]), self._size, limits)

        try:
            return by(jax.grad)
        except ValueError:  # a `while` loop can be differentiated only forwards
            return by(jax.jacfwd)


# For functions that draw nothing.
NO_KEY: Any = np.zeros(2, np.uint32)


class Space:
    """Draws, densities and conversions for many particles at once."""

    def __init__(self, prior: Distribution, unconstrained: bool, limits: Limits) -> None:
        self.prior, self.limits, self.coordinates = prior, limits, prior.coordinates(unconstrained)
        self.size = self.coordinates.size
        if self.size == 0:
            raise ValueError("Every parameter of the prior is fixed, so there is nothing to draw.")
        example = jax.eval_shape(self.theta, jax.ShapeDtypeStruct((self.size,), float))
        names = prior.names if isinstance(prior, Joint) else example
        if nested := [name for name in names if not hasattr(example[name], "shape")]:
            raise TypeError(f"The parameter {nested[0]!r} must be a number or an array.")
        self.shapes = {name: example[name].shape for name in names}
        self.density = Density(lambda position, _: self.log_prior(position), self.size, limits)

    def theta(self, position: Array) -> Theta:
        """The parameters at one position."""
        return self.coordinates.decode(position)[0]

    def log_prior(self, position: Array) -> Array:
        """The log density of one position."""
        theta, log_jacobian = self.coordinates.decode(position)
        value = jnp.sum(self.prior.log_prob(theta)) + log_jacobian
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def densities(self, target: LogDensity, approx: LogDensity | None = None) -> Densities:
        """All that a leg of the sampler sees."""
        return Densities(
            self.density, target, approx, self.draw, self.prior.log_mass, self._hierarchy
        )

    def prepare(self) -> None:
        """Start to compile in the background."""
        for program in (self._draws, self.density, self._decoder):
            program.prepare()

    def draw(self, key: Array, count: int) -> Array:
        """Positions from the prior."""
        return self._draws(key, np.zeros((count, 1)))  # type: ignore[arg-type]

    def decode(self, positions: Array) -> tuple[Theta, Array]:
        """A dict of `(N, ...)` parameters, and their own log prior densities."""
        table, theta, start = to_host(self._decoder(NO_KEY, positions)), {}, 1
        for name, shape in self.shapes.items():
            theta[name] = table[:, start : start + math.prod(shape)].reshape(len(table), *shape)
            start += math.prod(shape)
        return theta, table[:, 0]

    def encode(self, theta: Mapping[str, Any]) -> Array:
        """The positions of a dict of `(N, ...)` parameters."""
        columns = [np.reshape(theta[name], (len(theta[name]), -1)) for name in self.shapes]
        return self._encoder(NO_KEY, np.hstack(columns, dtype=float))  # type: ignore[arg-type]

    @functools.cached_property
    def _hierarchy(self) -> Hierarchy | None:
        chained = self.coordinates
        if not (isinstance(chained, Chained) and chained.first.size):
            return None
        batch = Batch(
            lambda row, _: jnp.hstack(chained.centred(*jnp.split(row, 2))),
            2 * self.size,
            self.limits,
        )

        def centred(old: Array, proposed: Array) -> tuple[Array, Array]:
            table = batch(NO_KEY, jnp.hstack([old, proposed]))
            return table[:, :-1], table[:, -1]

        return Hierarchy(chained.first.size, centred)

    @functools.cached_property
    def _draws(self) -> Batch:
        return Batch(lambda _, key: self.prior.draw_position(key, self.coordinates), 1, self.limits)

    @functools.cached_property
    def _decoder(self) -> Batch:
        def flat(position: Array, _: Array) -> Array:
            theta = self.theta(position)
            log_prior = jnp.sum(self.prior.log_prob(theta))
            return jnp.hstack([log_prior, *(jnp.ravel(theta[name]) for name in self.shapes)])

        return Batch(flat, self.size, self.limits)

    @functools.cached_property
    def _encoder(self) -> Batch:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])

        def position(row: Array, _: Array) -> Array:
            pieces = zip(self.shapes.items(), jnp.split(row, ends[:-1]), strict=True)
            return self.coordinates.encode({name: x.reshape(shape) for (name, shape), x in pieces})

        return Batch(position, int(ends[-1]), self.limits)


_spaces: Recent[Space] = Recent(16)


def space_of(prior: Any, unconstrained: bool, limits: Limits) -> Space:
    """The space of whatever a user may pass as a prior; the same one for an equal prior."""
    distribution = as_prior(prior)
    contents = _contents(distribution)
    key = contents and (contents, unconstrained, limits, platform(), machine.devices())

    def make() -> Space:
        space = Space(distribution, unconstrained, limits)
        if distribution.log_mass is None and not is_tracing():
            require_consistent(space.draw, space.density, space.decode)
        return space

    return _spaces.get(key, make)


def _contents(prior: Distribution) -> Hashable | None:
    """All that a prior depends on, if it is made of our own distributions."""
    if is_tracing() or not isinstance(prior, Joint):
        return None
    parts = {**prior}
    if not all(type(part).__module__.startswith("mtsmc.") for part in parts.values()):
        return None
    try:
        return pickle.dumps(parts)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None
