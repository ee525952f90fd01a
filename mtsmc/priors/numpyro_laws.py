"""NumPyro's distributions, dressed as our own."""

import copy
import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from mtsmc.numerics.linalg import solve_triangular
from mtsmc.numerics.splitmix import to_threefry
from mtsmc.priors.description import Description
from mtsmc.priors.distributions import (
    Distribution,
    Fixed,
    Normal,
    log_gamma_draw,
    log_gamma_moments,
    log_odds_coordinates,
)
from mtsmc.priors.transforms import Coordinates, Interval, Pivot, Rescaled, is_traced


def dressed(distribution: Any, name: str) -> Distribution:
    """`name` is that of the parameter, for messages."""
    import numpyro.distributions as dist

    # Which axes count as events makes no difference to a sum of log densities.
    while isinstance(distribution, dist.Independent):
        distribution = distribution.base_dist
    base, shape = _base_of(distribution), distribution.shape()
    if isinstance(base, dist.Delta):
        return Fixed(base.v + np.zeros(shape))
    if isinstance(base, dist.ImproperUniform | dist.MaskedDistribution):
        raise ValueError(
            f"The prior of {name} is improper, so it has no draws and no marginal likelihood. Give "
            "it a wide proper one, such as a normal."
        )
    if distribution.support.is_discrete:
        raise ValueError(f"The prior of {name} is discrete; parameters must be continuous.")
    if isinstance(base, dist.Dirichlet):
        return _Dirichlet(distribution, jnp.broadcast_to(base.concentration, shape))
    return NumPyro(distribution)


def _base_of(distribution: Any) -> Any:
    """Without the wrappers that only change its shape."""
    import numpyro.distributions as dist

    while isinstance(distribution, dist.Independent | dist.ExpandedDistribution):
        distribution = distribution.base_dist
    return distribution


class NumPyro(Distribution):
    """A NumPyro distribution, in the coordinates that NumPyro has for its support."""

    def __init__(self, distribution: Any) -> None:
        from numpyro.distributions import constraints

        self._wrapped, self._interval = distribution, _interval_of(distribution)
        # A density on a simplex or a set of matrices may be with respect to another measure.
        self.normalised = not distribution.event_shape or (
            _base_of(distribution).support is constraints.real_vector
        )
        self.crowds_bounds = not is_traced(distribution)

    def sample(self, key: Array) -> Array:
        draw = self._wrapped.sample(to_threefry(key))
        return self._interval.inside(draw) if self._interval else draw

    def log_prob(self, value: Array) -> Array:
        support = self._wrapped.support
        safe = jnp.where(support(value).all(), value, support.feasible_like(value))
        return jnp.where(support(value), self._wrapped.log_prob(safe), -jnp.inf)

    def coordinates(self, unconstrained: bool) -> Coordinates:
        if not unconstrained and not self._wrapped.event_shape:
            return Interval(self._wrapped.shape())
        return self._interval or self._bijection()

    def standard_coordinates(self) -> Coordinates:
        import numpyro.distributions as dist

        law, shape = _base_of(self._wrapped), self._wrapped.shape()
        kind, normal, positive = type(law), Normal(np.zeros(shape), 1.0), Interval(shape, 0.0)
        if kind in (dist.Normal, dist.StudentT, dist.Cauchy, dist.Laplace, dist.Logistic):
            unit = copy.copy(law)
            unit.loc, unit.scale = np.zeros(law.shape()), np.ones(law.shape())
            standard = NumPyro(unit.expand(shape))
            return Pivot.affine(standard, self.log_prob, shape, law.loc, law.scale)
        if kind is dist.MultivariateNormal and law.scale_tril.ndim == 2:
            root, size = law.scale_tril, shape[-1]
            return Pivot(
                shape,
                normal,
                self.log_prob,
                lambda z: law.loc + z @ root.T,
                lambda x: solve_triangular(root, (x - law.loc).reshape(-1, size).T).T,
            )
        if kind is dist.LogNormal:
            return Rescaled(positive, law.loc, law.scale)
        if kind in (dist.HalfNormal, dist.HalfCauchy):
            return Rescaled(positive, jnp.log(law.scale))
        if kind in (dist.Gamma, dist.Exponential):
            centre, spread = log_gamma_moments(getattr(law, "concentration", 1.0))
            return Rescaled(positive, centre - jnp.log(law.rate), spread)
        if kind is dist.Beta:
            return log_odds_coordinates(shape, law.concentration1, law.concentration0)
        return super().standard_coordinates()

    def describe(self) -> Description | None:
        """With NumPyro's name for the family, since its `InverseGamma` is not our `InvGamma`."""
        import numpyro.distributions as dist

        law = _base_of(self._wrapped)
        is_cut = type(law).__name__.endswith("TruncatedDistribution")
        whole = law.base_dist if is_cut else law
        try:
            stated = Description(type(whole).__name__, whole.mean, np.sqrt(whole.variance))
        except NotImplementedError:
            return None
        bounds = getattr(law, "low", -np.inf), getattr(law, "high", np.inf)
        if isinstance(law, dist.Uniform):
            return stated.on(*bounds)
        return stated.cut_to(*bounds) if is_cut else stated

    def _bijection(self) -> "_Bijection":
        from numpyro.distributions import biject_to

        transform = biject_to(self._wrapped.support)
        return _Bijection(transform, tuple(transform.inverse_shape(self._wrapped.shape())))


def _interval_of(distribution: Any) -> Interval | None:
    """Our own coordinates, which are NumPyro's too, if every element has a known lower bound."""
    low, high = (getattr(distribution.support, f"{end}_bound", None) for end in ("lower", "upper"))
    if distribution.event_shape or low is None:
        return None
    if is_traced(low, high):
        return None
    bounds = [np.asarray(bound, float) for bound in (low, high) if bound is not None]
    finite = all(np.isfinite(bound).all() for bound in bounds)
    return Interval(distribution.shape(), *bounds) if finite else None


@dataclasses.dataclass(frozen=True, eq=False)
class _Bijection:
    transform: Any
    free_shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.free_shape)

    def decode(self, vector: Array) -> tuple[Array, Array]:
        free = vector.reshape(self.free_shape)
        value = self.transform(free)
        return value, jnp.sum(self.transform.log_abs_det_jacobian(free, value))

    def encode(self, value: Array) -> Array:
        return self.transform.inv(value).reshape(self.size)


class _Dirichlet(NumPyro):
    """Small concentrations put shares within rounding of zero, so all is done with their logs."""

    def __init__(self, distribution: Any, concentration: Array) -> None:
        super().__init__(distribution)
        self.concentration, self.normalised = concentration, True

    def coordinates(self, unconstrained: bool) -> Coordinates:
        return _Sticks(self)

    def draw_position(self, key: Array, coordinates: Any) -> Array:
        return coordinates.of_logs(log_gamma_draw(to_threefry(key), self.concentration))


@dataclasses.dataclass(frozen=True, eq=False)
class _Sticks:
    """As NumPyro has a simplex: the log odds of each share against the mean of the later ones."""

    prior: _Dirichlet

    @property
    def size(self) -> int:
        *batch, count = self.prior.concentration.shape
        return math.prod(batch) * (count - 1)

    @property
    def _log_later(self) -> np.ndarray:
        return np.log(np.arange(self.prior.concentration.shape[-1] - 1, 0, -1))

    def decode(self, vector: Array) -> tuple[Array, Array]:
        alpha = self.prior.concentration
        log_odds = vector.reshape(*alpha.shape[:-1], -1) - self._log_later
        zero = jnp.zeros_like(log_odds[..., :1])
        left = jnp.concatenate([zero, jnp.cumsum(jax.nn.log_sigmoid(-log_odds), -1)], -1)
        logs = left + jnp.concatenate([jax.nn.log_sigmoid(log_odds), zero], -1)
        value = Interval(alpha.shape, 0.0, 1.0).inside(jnp.exp(logs))
        density = jnp.sum(alpha * logs - gammaln(alpha)) + gammaln(alpha.sum(-1)).sum()
        return value, density - self.prior.log_prob(value).sum()

    def encode(self, value: Array) -> Array:
        return self.of_logs(jnp.log(value))

    def of_logs(self, logs: Array) -> Array:
        later = jax.lax.cumlogsumexp(logs, logs.ndim - 1, reverse=True)[..., 1:]
        return (logs[..., :-1] - later + self._log_later).reshape(self.size)
