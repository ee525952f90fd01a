"""One shock's path of volatility given its messages: a Gaussian guide, and draws by way of it.

As in `volatility_guide`, a parabola in `h` stands for each period's log message. Here it goes
through three points of the message, which fits it on average over the posterior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.filters.shock_tails import Sites
from mtsmc.filters.volatility import draw_path
from mtsmc.filters.volatility_guide import Fit, smooth

_STEPS, _LATTICE = 3, 12
# A parabola is fitted over a standard deviation between these: rounding must not hide its
# curvature, and a wide fit would see only the message's steep side.
_NARROWEST, _WIDEST = 0.1, 1.0
# Newton's method overshoots where a message is flat or convex, so its steps are held to this.
_STRIDE = 2.0
# Nodes in `h`. With a fat tail each costs ten points, and the message is nearer a parabola.
_NODES, _NODES_WITH_TAIL = 5, 3


class Law(NamedTuple):
    """Of each shock's size. Without volatility `rho` and `xi` are None, and without tails `df`.

    Where only some shocks have a feature, the others have `xi` zero or `df` infinite.
    """

    rho: Array | None
    xi: Array | None
    df: Array | None


class Guide(NamedTuple):
    """By period, `h = mean + sd × z`. The law of `z` is as in `volatility_guide.Guide`."""

    mean: Array
    sd: Array
    correlation: Array
    innovation: Array
    linear: Array  # the parabola is `z × (linear − quadratic × z)`, and a constant
    quadratic: Array
    log_mass: Array  # of the prior times those parabolas, without their constants

    @classmethod
    def constant(cls, num_periods: int) -> "Guide":
        zeros = jnp.zeros(num_periods)
        return cls(zeros, zeros, zeros, zeros + 1, zeros, zeros, jnp.zeros(()))

    def parabola(self, z: Array) -> Array:
        return z * (self.linear - self.quadratic * z)


def first_guess(sites: Sites) -> Guide:
    """Around the log of a moving average of the smoothed shock's square."""
    squares = jnp.pad(sites.messages.mean**2 + sites.messages.variance, 2, mode="edge")
    count = len(sites.reference)
    average = sum(squares[lag : lag + count] for lag in range(5)) / 5
    guide = Guide.constant(count)
    return guide._replace(mean=sites.reference + jnp.log(average + 1e-12), sd=guide.sd + 0.5)


def improved(guide: Guide, sites: Sites, rho: Array, xi: Array) -> Guide:
    """After a few more rounds of fitting the parabolas around the posterior that they imply."""
    is_first = jnp.arange(len(guide.mean)) == 0
    persistence, spread = jnp.where(is_first, 0.0, rho), jnp.where(is_first, 1 / (1 - rho**2), 1.0)

    def step(count: Array, carry: tuple[Array, Array, Fit]) -> tuple[Array, Array, Fit]:
        centre, sd, _ = carry
        reach = 3**0.5 * jnp.clip(sd, _NARROWEST, _WIDEST)
        left, middle, right = sites.roughly(centre + reach * np.array([[-1.0], [0.0], [1.0]]))
        slope = (right - left) / (2 * reach)
        curvature = jnp.maximum((2 * middle - left - right) / reach**2, slope / _STRIDE)
        curvature = jnp.maximum(curvature, 0.0)
        fit = smooth(slope + curvature * centre, curvature, persistence, spread, xi)
        mean, sd = fit.mean, jnp.abs(xi) * jnp.sqrt(fit.spread)
        return jnp.maximum(mean, centre - _STRIDE), sd, fit

    empty = Fit(*[jnp.zeros(len(is_first))] * 6)
    _, sd, fit = lax.fori_loop(0, _STEPS, step, (guide.mean, guide.sd, empty))
    own = spread * fit.shrinkage
    log_masses = jnp.log(fit.shrinkage) / 2 + own * (xi * fit.total_slope) ** 2 / 2
    constants = fit.mean * (fit.slope - fit.curvature * fit.mean / 2)
    return Guide(
        fit.mean,
        sd,
        persistence * fit.shrinkage * jnp.sqrt(jnp.roll(fit.spread, 1) / fit.spread),
        jnp.sqrt(own / fit.spread),
        sd * (fit.slope - fit.curvature * fit.mean),
        fit.curvature * sd**2 / 2,
        jnp.sum(log_masses - constants),
    )


def summarise(guide: Guide, sites: Sites, is_volatile: bool) -> tuple[Array, Array]:
    """About the log of the messages' prior mean; and the log variances for the next messages.

    Those leave the shocks' posterior means as they are, so the messages of the others are right
    on average.
    """
    count = _NODES if sites.tail is None else _NODES_WITH_TAIL
    nodes, weights = np.polynomial.hermite_e.hermegauss(count if is_volatile else 1)
    z, log_weights = jnp.array(nodes)[:, None], np.log(weights / weights.sum())[:, None]
    _, factors, terms = sites.points(guide.mean + guide.sd * z)
    terms += log_weights - guide.parabola(z)
    factors, terms = (x.reshape(-1, len(guide.mean)) for x in (factors, terms))
    peak = terms.max(axis=0)
    # Otherwise XLA would take the exponentials again for each sum.
    masses = lax.optimization_barrier(jnp.exp(terms - peak))
    pulls = masses * sites.messages.leverage(factors)
    change = jnp.log(jnp.sum(pulls * factors**2, axis=0) / pulls.sum(axis=0))
    log_means = peak + jnp.log(masses.sum(axis=0))
    return guide.log_mass + log_means.sum(), sites.reference + change


def draw(key: Array, guide: Guide, sites: Sites, is_volatile: bool) -> tuple[Array, ...]:
    """Paths of `h` and of the log variance, and the log of their weight under the prior.

    That weight has two parts: one of the whole path of `h`, and one by period.
    """
    path_key, tail_key = jax.random.split(key)
    h, log_weight = guide.mean, guide.log_mass
    if is_volatile:
        level = sites(h)
        z, log_mean = draw_path(path_key, _Chain(guide, sites, level), _LATTICE)
        h = guide.mean + guide.sd * z
        log_weight += log_mean + level.astype(float).sum()
    log_variances, _, terms = sites.points(h)
    summed = 0.0 if is_volatile else jax.nn.logsumexp(terms, axis=0).astype(float)
    choice = jax.random.categorical(tail_key, terms, axis=0)
    log_variance = jnp.take_along_axis(log_variances, choice[None], axis=0)[0]
    return h, log_variance, log_weight, summed - sites.log_ratio(log_variance).astype(float)


class _Chain:
    """The guide and its gaps, as `draw_path` takes them."""

    def __init__(self, guide: Guide, sites: Sites, level: Array) -> None:
        self._guide, self._sites, self._level = guide, sites, level
        self.correlation, self.innovation = guide.correlation, guide.innovation

    def gaps(self, z: Array) -> Array:
        guide = self._guide
        return (self._sites(guide.mean + guide.sd * z.T) - self._level - guide.parabola(z.T)).T
