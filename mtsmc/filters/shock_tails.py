"""One shock's messages as a function of its log volatility `h`, with any fat tail summed out.

The shock's variance is `exp(h) / g` times its usual one, and `g` is Gamma with shape and rate
`df / 2`. The sum is over evenly spaced quantiles of a density around the posterior of `log g`.
With a random offset it is unbiased, and since the integrand is smooth it is nearly exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from mtsmc.filters.shock_messages import Messages

NUM_POINTS = 10
# The posterior of `log g` has a long left tail and a short right one.
_LEFT, _RIGHT = 2.4, 1.3
# Float32 holds a message's terms if the log variance is no further than this from the reference.
_REACH = 30.0
# Beyond this many degrees of freedom the tails are normal, as far as float32 can tell.
_NORMAL = 1e9


class Tail(NamedTuple):
    """Points for `log g` less its centre, by point and period."""

    shape: Array  # zero if the shock has normal tails
    steps: Array
    growths: Array  # `expm1(steps)`
    shrinks: Array  # `exp(−steps / 2)`
    log_weights: Array  # with the prior's density, if the centre is zero

    @classmethod
    def of(cls, df: Array, share: Array, offsets: ArrayLike) -> "Tail":
        """`df` may be infinite. `offsets` are between zero and one."""
        is_fat, index = df < _NORMAL, np.arange(NUM_POINTS, dtype=np.float32)[:, None]
        shape = jnp.where(is_fat, df / 2, 1.0)
        below, above = (index + offsets) / NUM_POINTS, (index[::-1] + (1 - offsets)) / NUM_POINTS
        width = lax.rsqrt(shape.astype(share.dtype) + share / 2)
        steps = width * (_LEFT * jnp.log(below) - _RIGHT * jnp.log(above))
        log_spacings = jnp.log(width) + jnp.log((_LEFT / below + _RIGHT / above) / NUM_POINTS)
        stirling = jnp.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
        constant = jnp.where(shape > 1e3, stirling, shape * (jnp.log(shape) - 1) - gammaln(shape))
        growths = jnp.expm1(steps.astype(float))
        log_weights = constant + shape * (steps - growths) + log_spacings
        parts = (shape, steps, growths, jnp.exp(-steps / 2), log_weights)
        thin = (0.0, 0.0, 0.0, 1.0, -np.log(NUM_POINTS))
        pairs = zip(parts, thin, strict=True)
        return lax.optimization_barrier(
            cls(*(jnp.where(is_fat, *x).astype(share.dtype) for x in pairs))
        )


class Sites(NamedTuple):
    """By period. Arguments have the periods last, and may have one axis before."""

    messages: Messages
    reference: Array  # the log variance at which the messages were made
    tail: Tail | None

    def factor(self, log_variance: Array) -> Array:
        """On the standard deviation, from the reference."""
        return jnp.exp(jnp.clip(log_variance - self.reference, -_REACH, _REACH) / 2)

    def log_ratio(self, log_variance: Array) -> Array:
        return self.messages.log_ratio(self.factor(log_variance))

    def points(self, h: Array) -> tuple[Array, Array, Array]:
        """Along a new first axis: log variances, their factors, and the logs of their terms."""
        if self.tail is None:
            return h[None], self.factor(h)[None], self.log_ratio(h)[None]
        shape, *rest = self.tail
        steps, growths, shrinks, log_weights = (x[:, None] if h.ndim > 1 else x for x in rest)
        g = lax.optimization_barrier(self._likeliest(self.factor(h)))
        centre = jnp.log(g)
        central = jnp.exp((h - centre - self.reference) / 2)
        # Otherwise XLA would compute these again for every point.
        centre, central, growth = lax.optimization_barrier((centre, central, g - 1))
        factors = jnp.clip(central * shrinks, np.exp(-_REACH / 2).item(), np.exp(_REACH / 2).item())
        log_weights += shape * (centre - growth - growth * growths)
        terms = lax.optimization_barrier(log_weights + self.messages.log_ratio(factors))
        return h - centre - steps, factors, terms

    def __call__(self, h: Array) -> Array:
        """The log of the message."""
        terms = self.points(h)[-1]
        return terms[0] if self.tail is None else jax.nn.logsumexp(terms, axis=0)

    def roughly(self, h: Array) -> Array:
        """The same up to a constant, from the highest point alone."""
        if self.tail is None:
            return self.log_ratio(h)
        factor = lax.optimization_barrier(self.factor(h))
        g = self._likeliest(factor)
        log_prior = self.tail.shape * (jnp.log(g) - (g - 1))
        return log_prior + self.messages.log_ratio(factor * lax.rsqrt(g))

    def _likeliest(self, factor: Array) -> Array:
        """`g` after two steps towards the mode of its log. The first is on an outlier's side."""
        assert self.tail is not None
        df, share, calm = 2 * self.tail.shape, self.messages.share, factor**2

        def mode(variance: Array) -> Array:
            ratio = variance / (1 - share + share * variance)
            return (df + share * ratio) / (df + (self.messages.mean * ratio) ** 2 / calm)

        return jnp.where(self.tail.shape > 0, mode(calm / mode(jnp.maximum(calm, 1.0))), 1.0)
