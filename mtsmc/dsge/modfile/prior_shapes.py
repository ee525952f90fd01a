"""Dynare's prior shapes, from a mean, a standard deviation, and a third and fourth parameter."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from scipy import special, stats

from mtsmc.priors import Beta, Gamma, InvGamma, Normal, Uniform
from mtsmc.priors.description import Description
from mtsmc.priors.distributions import Distribution, Elementwise, excess_degrees, shape_for
from mtsmc.priors.transforms import Coordinates, Interval

# Draws outside the bounds are rejected, so their cost grows as the mass inside shrinks.
_LEAST_MASS = 1e-4
# A table does not mention bounds that have less mass than this beyond each.
_MENTIONED = 1e-4


class _Form(NamedTuple):
    """The law of `shift + scale * base**power`."""

    base: Elementwise
    shift: Any = 0.0
    scale: Any = 1.0
    power: Any = 1.0


class Reshaped(Distribution):
    """A shifted, scaled or truncated distribution, with the share `mass` between its bounds.

    As in Dynare, `log_prob` is not divided by that share. Draws always lie within the bounds.
    """

    def __init__(
        self,
        form: _Form,
        low: Any,
        high: Any,
        mass: float,
        stated: Description | None = None,
        line: tuple[Any, ...] = (),
    ) -> None:
        self._form, self.low, self.high, self.mass = form, low, high, mass
        self._stated, self._line = stated, line
        self.normalised = mass > 1 - 1e-6
        self.crowds_bounds = form.base.crowds_bounds or bool(np.any(form.power > 1))

    def __repr__(self) -> str:
        base, shift, scale, power = self._form
        return f"{shift:g} + {scale:g} * {base!r}**{power:g} on [{self.low:g}, {self.high:g}]"

    @property
    def log_mass(self) -> float:
        return math.log(self.mass)

    @property
    def kind(self) -> Hashable:
        ends = math.isfinite(self.low), math.isfinite(self.high)
        return self._form.base.kind, self._form.power == 1, self.crowds_bounds, ends

    @classmethod
    def stacked(cls, parts: Sequence["Reshaped"]) -> "Reshaped":
        bases, *numbers = zip(*((*part._form, part.low, part.high) for part in parts), strict=True)
        shift, scale, power, low, high = map(np.array, numbers)
        form = _Form(bases[0].stacked(bases), shift, scale, power)
        return cls(form, low, high, math.prod(part.mass for part in parts))

    def sample(self, key: Array) -> Array:
        base, shift, scale, power = self._form

        def draw(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            key, own = jax.random.split(carry[0])
            new = shift + scale * base.sample(own) ** power
            return key, jnp.where(self._inside(carry[1]), carry[1], new)

        none = jnp.full(base.shape, np.nan)
        return lax.while_loop(lambda carry: ~self._inside(carry[1]).all(), draw, (key, none))[1]

    def log_prob(self, value: ArrayLike) -> Array:
        base, shift, scale, power = self._form
        value = jnp.asarray(value, float)
        standard, log_slope = (value - shift) / scale, np.log(scale * power)
        if np.any(power != 1):
            standard = standard ** (1 / power)
            log_slope += (power - 1) * jnp.log(standard)
        density = base.log_prob(standard) - log_slope
        return jnp.where(self._inside(value) & ~jnp.isnan(density), density, -jnp.inf)

    def coordinates(self, unconstrained: bool) -> Coordinates:
        bounds = (
            b if np.isfinite(b).all() and unconstrained else None for b in (self.low, self.high)
        )
        return Interval(self._form.base.shape, *bounds)

    def describe(self) -> Description | None:
        return self._stated

    def restated(self, mean: Any, sd: Any) -> Distribution | None:
        if not self._line or (shape := self._line[0]) == "uniform_pdf":
            return None
        return distribution(
            shape, (float(mean), float(sd), *self._line[1:]), self.low, self.high, 0.0
        )

    def _inside(self, value: Array) -> Array:
        return (value >= self.low) & (value <= self.high)


class Missing(Distribution):
    """Stands for a prior that the file does not give, and raises `error` when it is needed."""

    def __init__(self, error: Exception) -> None:
        self._error = error

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise self._error

    sample = log_prob = coordinates = _refuse


def caveat(shape: str, arguments: tuple[float, ...]) -> str | None:
    """What may surprise in the way that a prior's third and fourth parameters are read."""
    third, fourth = arguments[2:]
    if shape in ("normal_pdf", "beta_pdf", "uniform_pdf"):
        return None
    if math.isfinite(fourth):
        return f"As in Dynare, a fourth parameter does not truncate {shape}. Bounds before it do."
    if not _or(third, 0.0) or shape == "gamma_pdf":
        return None
    if shape in ("inv_gamma_pdf", "inv_gamma1_pdf"):
        return "Its mean includes the shift, as in Dynare 6. In Dynare 5 it did not."
    return f"It has the mean and sd that the file states. Dynare 6.3 misplaces a shifted {shape}."


def distribution(
    shape: str, arguments: tuple[float, ...], low: float, high: float, tails: float
) -> Distribution:
    """The prior between `low` and `high`, less the probability `tails` at each end."""
    if shape not in _SHAPES:
        raise ValueError(f"The shapes are {', '.join(_SHAPES)}.")
    mean, sd, third, fourth = arguments
    if shape != "uniform_pdf" and not (math.isfinite(mean) and sd > 0):
        raise ValueError("It needs a mean and a positive standard deviation.")
    form, law = _SHAPES[shape](mean, sd, third, fourth)
    if shape == "normal_pdf":
        low, high = max(low, _or(third, low)), min(high, _or(fourth, high))
    least, most = map(float, law.ppf([tails, 1 - tails]))
    # A bound with no mass beyond it would only cost the sampler's coordinates their precision.
    low = max(low, least) if law.cdf(low) > 0 else least
    high = min(high, most) if law.sf(high) > 0 else most
    if form[1:] == (0, 1, 1) and (low, high) == law.support():
        return form.base
    if (mass := float(law.cdf(high) - law.cdf(low))) < _LEAST_MASS:
        raise ValueError(f"Less than {_LEAST_MASS:g} of it lies between its bounds.")
    stated = _description(shape, mean, sd, law, low, high)
    # The sampler has no coordinates for an upper bound alone.
    low = low if low > -math.inf else float(law.ppf(1e-300))
    return Reshaped(form, low, high, mass, stated, (shape, third, fourth))


def _description(
    shape: str, mean: float, sd: float, law: Any, low: float, high: float
) -> Description:
    family, (first, last) = _FAMILIES.get(shape, shape.removesuffix("_pdf")), law.support()
    if shape == "uniform_pdf":
        stated = Uniform(first, last).describe()
    elif shape == "normal_pdf" or (first, last) == (0, 1 if shape == "beta_pdf" else math.inf):
        stated = Description(family, mean, sd)
    else:
        stated = Description(family, mean, sd).on(first, last)
    return stated.cut_to(low, high) if max(law.cdf(low), law.sf(high)) > _MENTIONED else stated


def _or(value: float, default: float) -> float:
    return default if math.isnan(value) else value


def _normal(mean: float, sd: float, *_: float) -> tuple[_Form, Any]:
    return _Form(Normal(mean, sd)), stats.norm(mean, sd)


def _beta(mean: float, sd: float, third: float, fourth: float) -> tuple[_Form, Any]:
    low, high = _or(third, 0.0), _or(fourth, 1.0)
    if not low < mean < high:
        raise ValueError(f"Its mean must lie between {low:g} and {high:g}.")
    mean, sd = (mean - low) / (high - low), sd / (high - low)
    total = mean * (1 - mean) / sd**2 - 1
    law = stats.beta(mean * total, (1 - mean) * total, low, high - low)
    return _Form(Beta(mean, sd), low, high - low), law


def _gamma(mean: float, sd: float, third: float, _: float) -> tuple[_Form, Any]:
    shift = _or(third, 0.0)
    base = Gamma(mean - shift, sd)
    return _Form(base, shift), stats.gamma((base.mean / sd) ** 2, shift, sd**2 / base.mean)


def _uniform(mean: float, sd: float, third: float, fourth: float) -> tuple[_Form, Any]:
    if math.isnan(third) and math.isnan(fourth):
        third, fourth = mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd
    elif not (math.isnan(mean) and math.isnan(sd)):
        raise ValueError("Give its mean and standard deviation, or its two ends, but not both.")
    return _Form(Uniform(third, fourth)), stats.uniform(third, fourth - third)


def _inverse_gamma(power: int) -> Callable[..., tuple[_Form, Any]]:
    """Type 1 is the law of a standard deviation, and type 2 that of its square.

    As in Dynare 6, the mean includes the shift.
    """

    def shape(mean: float, sd: float, third: float, _: float) -> tuple[_Form, Any]:
        if not mean > (shift := _or(third, 0.0)):
            raise ValueError(f"Its mean must be above {shift:g}.")
        mean -= shift
        if power == 2:
            nu = 4 + 2 * (mean / sd) ** 2
            total = mean * (nu - 2)
        else:
            nu = 2.0 if math.isinf(sd) else 2 + excess_degrees(sd / mean)
            total = 2 * (mean * special.poch((nu - 1) / 2, 0.5)) ** 2
        law = stats.gengamma(nu / 2, -2 / power, shift, (total / 2) ** (power / 2))
        return _Form(InvGamma(math.sqrt(total / nu), nu), shift, power=power), law

    return shape


def _weibull(mean: float, sd: float, third: float, _: float) -> tuple[_Form, Any]:
    if not mean > (shift := _or(third, 0.0)):
        raise ValueError(f"Its mean must be above {shift:g}.")
    k = shape_for(_weibull_spread, sd / (mean - shift))
    scale = (mean - shift) / math.gamma(1 + 1 / k)
    return _Form(Gamma(1.0, 1.0), shift, scale, 1 / k), stats.weibull_min(k, shift, scale)


def _weibull_spread(k: float) -> float:
    return math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k)


_FAMILIES = {
    "inv_gamma_pdf": "inverse gamma",
    "inv_gamma1_pdf": "inverse gamma",
    "inv_gamma2_pdf": "inverse gamma 2",
    "weibull_pdf": "Weibull",
}
_SHAPES: dict[str, Callable[..., tuple[_Form, Any]]] = {
    "normal_pdf": _normal,
    "beta_pdf": _beta,
    "gamma_pdf": _gamma,
    "uniform_pdf": _uniform,
    "inv_gamma_pdf": _inverse_gamma(1),
    "inv_gamma1_pdf": _inverse_gamma(1),
    "inv_gamma2_pdf": _inverse_gamma(2),
    "weibull_pdf": _weibull,
}
