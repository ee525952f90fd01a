"""Distributions of one parameter, in the terms that macroeconomists quote.

Arguments may be arrays, which broadcast to the parameter's shape. `log_prob` is elementwise, and
−inf outside the support. Arguments may be traced; impossible ones then give NaN, not an error.
"""

import abc
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy import optimize, special

from mtsmc.priors.description import Description
from mtsmc.priors.tails import Continued, continued
from mtsmc.priors.transforms import (
    Constant,
    Coordinates,
    Interval,
    Pivot,
    Rescaled,
    arrays_for,
    is_traced,
)


class Distribution(abc.ABC):
    """What a prior needs to know of each of its parts."""

    #: Whether `log_prob` is known to integrate to one over the coordinates.
    normalised = True
    #: False if it is known to have next to no mass within rounding of a bound.
    crowds_bounds = True

    @property
    def log_mass(self) -> float | None:
        """The log of the density's integral over the coordinates, if that is known."""
        return 0.0 if self.normalised else None

    @property
    def kind(self) -> Hashable | None:
        """Distributions of one number that have one kind can be `stacked`."""
        return None

    @classmethod
    def stacked(cls, parts: Sequence[Any]) -> "Distribution":
        """Independent `parts` as one distribution of a vector, which compiles as fast as one."""
        raise NotImplementedError

    @abc.abstractmethod
    def sample(self, key: Array) -> Any:
        """One draw."""

    @abc.abstractmethod
    def log_prob(self, value: Any) -> Array:
        """The log density."""

    @abc.abstractmethod
    def coordinates(self, unconstrained: bool) -> Coordinates:
        """How the sampler represents a value."""

    def describe(self) -> Any:
        """A `Description`, one for each part of a tuple, or None if only draws can tell."""
        return None

    def restated(self, mean: Any, sd: Any) -> "Distribution | None":
        """The same family with this mean and sd. None if they do not state it."""
        return None

    def sample_many(self, keys: Array) -> Any:
        """One draw for each key."""
        return jax.vmap(self.sample)(keys)

    def exact_coordinates(self, unconstrained: bool) -> Coordinates:
        """`coordinates`, mended wherever rounding would change the density."""
        coordinates = self.coordinates(unconstrained)
        if self.crowds_bounds and isinstance(coordinates, Interval):
            return continued(coordinates, self.log_prob)
        return coordinates

    def standard_coordinates(self) -> Coordinates:
        """Unconstrained ones, in which the law depends on its arguments as little as can be."""
        return self.exact_coordinates(True)

    def draw_position(self, key: Array, coordinates: Coordinates) -> Array:
        """One draw, in its `exact_coordinates` or `standard_coordinates`."""
        if isinstance(coordinates, Pivot):
            return jnp.ravel(coordinates.standard.sample(key))
        if isinstance(coordinates, Continued):
            first, second = jax.random.split(key)
            return coordinates.locate(second, self.sample(first))
        return coordinates.encode(self.sample(key))


class Elementwise(Distribution):
    """Independent elements, each on an interval from `low` to `high`; None means no bound."""

    low: Any = None
    high: Any = None
    crowds_bounds = False

    def __init__(self, **arguments: Any) -> None:
        self._arguments, xp = arguments, arrays_for(arguments)
        try:
            arrays = xp.broadcast_arrays(*(xp.array(a, float) for a in arguments.values()))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self!r}: the arguments must be numbers of one shape.") from error
        self.shape = arrays[0].shape
        vars(self).update(zip(arguments, arrays, strict=True))
        self._require(xp.isfinite(xp.stack(arrays)).all(axis=0), "the arguments must be finite")

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({arguments})"

    @property
    def kind(self) -> Hashable | None:
        plain = type(self) in (Normal, Gamma, Beta, InvGamma, Uniform) and not self.shape
        return (type(self), self.crowds_bounds) if plain else None

    @classmethod
    def stacked(cls, parts: Sequence[Any]) -> "Elementwise":
        return cls(
            **{name: [getattr(part, name) for part in parts] for name in parts[0]._arguments}
        )

    def _require(self, condition: Any, message: str) -> None:
        if is_traced(condition):
            for name in self._arguments:
                setattr(self, name, jnp.where(condition, getattr(self, name), jnp.nan))
        elif not np.all(condition):
            raise ValueError(f"{self!r} is impossible: {message}.")

    def coordinates(self, unconstrained: bool) -> Coordinates:
        return Interval(self.shape, self.low, self.high) if unconstrained else Interval(self.shape)

    def _inside(self, draw: Array) -> Array:
        return Interval(self.shape, self.low, self.high).inside(draw)


# Slow to compile, so all distributions share one program for each shape.
log_gamma_draw = jax.jit(jax.random.loggamma)


def _log(value: Any) -> Any:
    return arrays_for(value).log(value)


def _log_gamma_density(shape: Any, log: Any) -> Array:
    """Of the log of a gamma variable with a mean of one.

    The usual terms cancel for a large shape, as in a hierarchy whose spread is near zero. Their
    rounding errors would then make a false mode.
    """
    gammaln = (jax.scipy.special if is_traced(shape) else special).gammaln
    stirling = _log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
    top = arrays_for(shape).where(shape > 1e3, stirling, shape * (_log(shape) - 1) - gammaln(shape))
    return top - shape * (jnp.expm1(log) - log)


def _is_below_one(value: Any) -> bool:
    """Anywhere, as far as is known."""
    return not is_traced(value) and bool(np.any(value < 1))


def log_gamma_moments(shape: Any) -> tuple[Any, Any]:
    """Roughly, the mean and standard deviation of the log of a gamma variable of unit scale."""
    return jnp.log(shape + 0.5) - 1 / shape, jnp.sqrt(1 / shape**2 + 1 / (shape + 0.5))


class Normal(Elementwise):
    """The normal distribution."""

    mean: np.ndarray
    sd: np.ndarray

    def __init__(self, mean: ArrayLike, sd: ArrayLike) -> None:
        super().__init__(mean=mean, sd=sd)
        self._require(self.sd > 0, "sd must be positive")

    def sample(self, key: Array) -> Array:
        return self.mean + self.sd * jax.random.normal(key, self.shape)

    def log_prob(self, value: ArrayLike) -> Array:
        standard = (jnp.asarray(value, float) - self.mean) / self.sd
        return -(standard**2) / 2 - _log(np.sqrt(2 * np.pi) * self.sd)

    def standard_coordinates(self) -> Coordinates:
        standard = Normal(np.zeros(self.shape), 1.0)
        return Pivot.affine(standard, self.log_prob, self.shape, self.mean, self.sd)

    def describe(self) -> Description:
        return Description("normal", self.mean, self.sd)

    def restated(self, mean: Any, sd: Any) -> Distribution:
        return Normal(mean, sd)


class Gamma(Elementwise):
    """The gamma distribution with this mean and standard deviation."""

    low = 0.0
    mean: np.ndarray
    sd: np.ndarray

    def __init__(self, mean: ArrayLike, sd: ArrayLike) -> None:
        super().__init__(mean=mean, sd=sd)
        self._require((self.mean > 0) & (self.sd > 0), "mean and sd must be positive")
        self._shape, self._scale = (self.mean / self.sd) ** 2, self.sd**2 / self.mean
        self.crowds_bounds = _is_below_one(self._shape)

    def sample(self, key: Array) -> Array:
        return self._inside(self._scale * jnp.exp(log_gamma_draw(key, self._shape)))

    def log_prob(self, value: ArrayLike) -> Array:
        value = jnp.asarray(value, float)
        log = jnp.log(value)
        density = _log_gamma_density(self._shape, log - _log(self.mean)) - log
        return jnp.where(value > 0, density, -jnp.inf)

    def standard_coordinates(self) -> Coordinates:
        centre, spread = log_gamma_moments(self._shape)
        return Rescaled(Interval(self.shape, 0.0), centre + _log(self._scale), spread)

    def describe(self) -> Description:
        return Description("gamma", self.mean, self.sd)

    def restated(self, mean: Any, sd: Any) -> Distribution:
        return Gamma(mean, sd)


class Beta(Elementwise):
    """The beta distribution on (0, 1) with this mean and standard deviation."""

    low, high = 0.0, 1.0
    mean: np.ndarray
    sd: np.ndarray

    def __init__(self, mean: ArrayLike, sd: ArrayLike) -> None:
        super().__init__(mean=mean, sd=sd)
        self._require((self.mean > 0) & (self.mean < 1), "mean must be between 0 and 1")
        widest = arrays_for(self.mean).sqrt(self.mean * (1 - self.mean))
        self._require(
            (self.sd > 0) & (self.sd < widest), f"sd must be between 0 and {widest.round(4)}"
        )
        total = (widest / self.sd) ** 2 - 1
        self._a, self._b = self.mean * total, (1 - self.mean) * total
        self.crowds_bounds = _is_below_one(self._a) or _is_below_one(self._b)

    def sample(self, key: Array) -> Array:
        first, second = jax.random.split(key)
        log_odds = log_gamma_draw(first, self._a) - log_gamma_draw(second, self._b)
        return self._inside(jax.nn.sigmoid(log_odds))

    def log_prob(self, value: ArrayLike) -> Array:
        value = jnp.asarray(value, float)
        log, log_rest = jnp.log(value), jnp.log1p(-value)
        # Two gamma variables, given their sum.
        density = _log_gamma_density(self._a, log - _log(self.mean)) - log
        density += _log_gamma_density(self._b, log_rest - _log(1 - self.mean)) - log_rest
        density -= _log_gamma_density(self._a + self._b, 0.0)
        return jnp.where((value > 0) & (value < 1), density, -jnp.inf)

    def standard_coordinates(self) -> Coordinates:
        return log_odds_coordinates(self.shape, self._a, self._b)

    def describe(self) -> Description:
        return Description("beta", self.mean, self.sd)

    def restated(self, mean: Any, sd: Any) -> Distribution:
        return Beta(mean, sd)


def log_odds_coordinates(shape: tuple[int, ...], a: Any, b: Any) -> Coordinates:
    """The standard ones of a beta distribution."""
    centres, spreads = zip(log_gamma_moments(a), log_gamma_moments(b), strict=True)
    return Rescaled(Interval(shape, 0.0, 1.0), centres[0] - centres[1], jnp.hypot(*spreads))


class InvGamma(Elementwise):
    """The prior of a standard deviation σ for which `nu × s² / σ²` is χ² with `nu` degrees."""

    low = 0.0
    s: np.ndarray
    nu: np.ndarray

    def __init__(self, s: ArrayLike, nu: ArrayLike) -> None:
        super().__init__(s=s, nu=nu)
        self._require((self.s > 0) & (self.nu > 0), "s and nu must be positive")
        self.crowds_bounds = _is_below_one(self.nu)

    def sample(self, key: Array) -> Array:
        root = jnp.exp(-log_gamma_draw(key, self.nu / 2) / 2)
        return self._inside(self.s * (self.nu / 2) ** 0.5 * root)

    def log_prob(self, value: ArrayLike) -> Array:
        value = jnp.asarray(value, float)
        log = jnp.log(value)
        density = _log_gamma_density(self.nu / 2, 2 * (_log(self.s) - log)) + np.log(2) - log
        return jnp.where(value > 0, density, -jnp.inf)

    def standard_coordinates(self) -> Coordinates:
        centre, spread = log_gamma_moments(self.nu / 2)
        centre = _log(self.s) + (_log(self.nu / 2) - centre) / 2
        return Rescaled(Interval(self.shape, 0.0), centre, spread / 2)

    def describe(self) -> Description:
        s, nu = self.s, self.nu
        with np.errstate(all="ignore"):
            mean = np.where(nu > 1, s * np.sqrt(nu / 2) / special.poch((nu - 1) / 2, 0.5), np.inf)
            sd = np.where(nu > 2, np.sqrt(s**2 * nu / (nu - 2) - mean**2), np.inf)
        return Description("inverse gamma", mean, sd)

    def restated(self, mean: Any, sd: Any) -> Distribution:
        """An infinite sd keeps the degrees of freedom."""
        has_sd = np.isfinite(sd).all()
        nu = 2 + np.vectorize(excess_degrees)(sd / mean) if has_sd else self.nu
        return InvGamma(mean * special.poch((nu - 1) / 2, 0.5) / np.sqrt(nu / 2), nu)


def excess_degrees(variation: float) -> float:
    """The `nu − 2` of an inverse gamma with this ratio of sd to mean."""
    return shape_for(
        lambda x: math.log(2 / x) + 2 * math.log(special.poch((x + 1) / 2, 0.5)), variation
    )


def shape_for(spread: Callable[[float], float], variation: float) -> float:
    """Where `spread`, the log of E[x²] / E[x]², matches a ratio of sd to mean."""
    if not 1e-4 < variation < 1e8:
        raise ValueError("Its standard deviation is out of proportion to its mean.")
    goal = math.log1p(variation**2)
    return math.exp(optimize.brentq(lambda x: spread(math.exp(x)) - goal, -45, 20, xtol=1e-14))


class Uniform(Elementwise):
    """The uniform distribution."""

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        super().__init__(low=low, high=high)
        self._require(self.low < self.high, "low must be below high")

    def sample(self, key: Array) -> Array:
        return jax.random.uniform(key, self.shape, minval=self.low, maxval=self.high)

    def log_prob(self, value: ArrayLike) -> Array:
        inside = (jnp.asarray(value) >= self.low) & (jnp.asarray(value) <= self.high)
        return jnp.where(inside, -_log(self.high - self.low), -jnp.inf)

    def describe(self) -> Description:
        mean, sd = (self.low + self.high) / 2, (self.high - self.low) / np.sqrt(12)
        return Description("uniform", mean, sd).on(self.low, self.high)


class Fixed(Elementwise):
    """A parameter that is passed to the likelihoods but not estimated."""

    value: np.ndarray

    def __init__(self, value: ArrayLike) -> None:
        super().__init__(value=value)

    def sample(self, key: Array) -> Array:
        return jnp.asarray(self.value)

    def log_prob(self, value: ArrayLike) -> Array:
        return jnp.where(jnp.asarray(value) == self.value, 0.0, -jnp.inf)

    def coordinates(self, unconstrained: bool) -> Coordinates:
        return Constant(self.value)

    def describe(self) -> Description:
        return Description("fixed", self.value, 0.0)
