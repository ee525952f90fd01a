"""A Laplace mixture to temper from: a Student t at each mode, and a share of the prior.

This initial importance density `q` has a known mass of one, so a leg from it gives the evidence as
a leg from the prior does. It is the paper's second leg, with `q / prior` as the approximate
likelihood. The prior's share keeps `q` positive wherever the posterior is.

The curvature at a mode says little of the tails, and moves are slow to fill a tail that the start
lacks. So each t is stretched to the tails that its mode has.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from mtsmc.numerics.splitmix import words_of
from mtsmc.runtime.staging import compiled
from mtsmc.smc import mixture, tempering
from mtsmc.smc.bridge import Densities, LogDensity
from mtsmc.smc.state import State
from mtsmc.smc.stretch import Stretch
from mtsmc.smc.tuning import Tuning

PRIOR_SHARE = 0.05


class LaplaceMixture(NamedTuple):
    """By mode, but for the last."""

    means: Any
    factors: Any  # lower triangular
    whiteners: Any  # their inverses
    tails: Any  # by side, below first, and by coordinate: the `c` of a `Stretch`
    weights: Any  # which sum to one
    log_prior_mass: Any = 0.0

    @property
    def degrees(self) -> float:
        """With few degrees of freedom and many parameters, most draws are at the wrong radius."""
        return 5 + self.means.shape[1] / 5

    @property
    def stretch(self) -> Stretch:
        return Stretch(self.means, self.tails[:, 0], self.tails[:, 1])

    def draw(self, rng: np.random.Generator, prior_draws: Any) -> np.ndarray:
        """As many independent draws as there are of the prior, of which some are kept."""
        count = len(prior_draws)
        modes = rng.choice(len(self.weights), count, p=self.weights)
        noise = rng.normal(size=prior_draws.shape)
        noise *= np.sqrt(self.degrees / rng.chisquare(self.degrees, (count, 1)))
        of_each = _stretched(self.stretch, self.means[:, None] + noise @ self.factors.mT)
        draws = np.asarray(of_each)[modes, np.arange(count)]
        return np.where(rng.random((count, 1)) < PRIOR_SHARE, prior_draws, draws)


@dataclasses.dataclass(frozen=True)
class OverPrior:
    """`log(q / prior)`, as a `LogDensity`."""

    laplace: LaplaceMixture
    prior: LogDensity

    def __call__(self, key: Array, positions: Array, live: Array | None = None) -> Array:
        return _log_ratio(self.laplace, positions, self.prior(key, positions, live))

    def gradient(self, positions: Array) -> Array:
        log_prior = self.prior(np.zeros(2, np.uint32), positions)  # type: ignore[arg-type]
        direct, by_prior = _slopes(self.laplace, positions, log_prior)
        return direct + by_prior[:, None] * self.prior.gradient(positions)


def from_laplace(
    key: Array,
    densities: Densities,
    tuning: Tuning,
    laplace: LaplaceMixture,
    plain: State,
    variance: Any,
) -> State:
    """The start of a leg whose `densities.approx` is the mixture, in place of its `plain` one.

    `variance` is that of the mixture's `log_prior_mass`.
    """
    assert densities.approx is not None
    rng = np.random.default_rng(np.asarray(words_of(key)).tolist())
    count = len(plain.log_weights)
    draws: Any = laplace.draw(rng, np.asarray(densities.draw(key, count)))
    values = densities.prior(key, draws), densities.approx(key, draws)
    start = tempering.swarm(draws, *values, np.full(count, -np.log(count)))
    start = start._replace(
        temperature=np.ones(()),  # type: ignore[arg-type]
        log_evidence=np.array(-laplace.log_prior_mass, float),  # type: ignore[arg-type]
        lineage=start.lineage._replace(clustered=variance, independent=variance),
    )
    state = tempering.from_state(key, densities, tuning, start, plain.power)
    fitted = mixture.around(laplace.means, laplace.factors, laplace.weights)
    memory = mixture.passed_on(fitted, state.memory)
    return state._replace(memory=memory, invalid_share=plain.invalid_share)


@compiled
def _log_ratio(laplace: LaplaceMixture, positions: Array, log_prior: Array) -> Array:
    size, degrees = positions.shape[1], laplace.degrees
    plain, rates = laplace.stretch.undo(positions)
    distances = jnp.sum(((plain - laplace.means[:, None]) @ laplace.whiteners.mT) ** 2, axis=2)
    power = (degrees + size) / 2
    constants = gammaln(power) - gammaln(degrees / 2) - size / 2 * np.log(degrees * np.pi)
    constants += jnp.log(jnp.diagonal(laplace.whiteners, axis1=1, axis2=2)).sum(axis=1)
    terms = (jnp.log(laplace.weights) + constants)[:, None] - power * jnp.log1p(distances / degrees)
    terms -= jnp.log(rates).sum(axis=2)
    modes = np.log1p(-PRIOR_SHARE) + jax.nn.logsumexp(terms, axis=0)
    ratio = jnp.logaddexp(modes - log_prior, np.log(PRIOR_SHARE) - laplace.log_prior_mass)
    return jnp.where(jnp.isfinite(ratio), ratio, -jnp.inf)


_stretched = compiled(Stretch.apply)
_slopes = compiled(jax.grad(lambda *arguments: _log_ratio(*arguments).sum(), (1, 2)))
