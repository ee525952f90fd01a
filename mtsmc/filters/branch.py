"""One period of a piecewise-linear model, if it is known which constraints bind in it.

That is a *branch*. Its Kalman update is cut off where its own conditions fail. The regimes of later
periods matter less sharply. For those it takes the best linear fit to its rule, from three *nodes*
along the direction that moves them. What the fit misses counts as one more shock, the *bend*, which
ends `z` here. Without it, a filter is far too sure of itself near a deflationary spiral.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr

from mtsmc.filters.kalman import REDUNDANT, conditioned, log_densities
from mtsmc.filters.switching import Period, SwitchingModel, sum_of_products, with_one
from mtsmc.numerics.linalg import invert_in_order, matmul

NODES, WEIGHTS = np.array([-1, 0, 1]) * 3**0.5, np.array([1, 4, 1]) / 6  # Gauss–Hermite's
_BLUR = 1e-4  # of a margin's variance before the update, since exact data may leave it none
_LOOKS = 48  # periods ahead at most, in which margins are judged. Far ones move together.
_TINY, _FAR = 1e-150, 1e3  # Sds and scores stay within these, so that all is finite.


class Law(NamedTuple):
    """A normal law, times a weight."""

    log_weight: Array
    mean: Array
    covariance: Array

    def through(self, rule: Array) -> "Law":
        """That of `rule @ (z, 1)`."""
        spread = rule[:, :-1] @ self.covariance @ rule[:, :-1].T
        return Law(self.log_weight, rule @ with_one(self.mean), spread)

    def tilted(self, rule: Array, ahead: Array) -> "Law":
        """Times `exp(−cost / 2)`, for this quadratic form in `(rule @ (z, 1), 1)`."""
        slopes, form, mean = rule[:, :-1], ahead[:-1, :-1], with_one(rule @ with_one(self.mean))
        across, pulls = self.covariance @ slopes.T, ahead @ mean
        inverse, log_size = invert_in_order(np.eye(len(form)) + form @ slopes @ across, False)
        step = across @ (inverse @ pulls[:-1])
        cost = mean @ pulls - pulls[:-1] @ slopes @ step + log_size
        covariance = self.covariance - across @ inverse @ form @ across.T
        return Law(self.log_weight - cost / 2, self.mean - step, covariance)


def updated(model: SwitchingModel, now: Period, prior: Law, rule: Array) -> Law:
    """Given the period's data, under this rule."""
    series = rule[: len(now.values)]
    covariances = series[:, :-1] @ prior.covariance
    among = covariances @ series[:, :-1].T + model.noise_covariance
    joint = jnp.block([[among, covariances], [covariances.T, prior.covariance]])
    floors = jnp.where(now.present, REDUNDANT * jnp.diag(among), jnp.inf)
    misses = jnp.concatenate([series @ with_one(prior.mean) - now.values, prior.mean])
    law, errors = conditioned(joint, misses, floors)
    return Law(log_densities(*(each[None] for each in (*errors, floors, now.values)))[0], *law)


def fitted(rules: Array, nodes: Array, direction: Array) -> Array:
    """From each node's rule, one rule with a column for the bend."""
    outcomes = jax.vmap(matmul)(rules, with_one(nodes))
    slopes = sum_of_products(WEIGHTS, rules)[:, :-1]
    misfits = outcomes - nodes @ slopes.T
    slopes += jnp.outer((WEIGHTS * NODES) @ misfits, direction)
    bend = (WEIGHTS * (NODES**2 - 1) / 2**0.5) @ misfits
    return jnp.column_stack([slopes, bend, WEIGHTS @ (outcomes - nodes @ slopes.T)])


def cut(model: SwitchingModel, prior: Law, law: Law, watched: Array, binds: Array) -> Law:
    """The part in which just these constraints bind, given the rule of the watched rows."""
    margins, slopes = _margins(model, matmul(watched, with_one(law.mean)), binds)
    log_weight, mean, covariance = law
    for margin, slope in zip(margins, matmul(slopes, watched[:, :-1]), strict=True):
        along = covariance @ slope
        sd = jnp.sqrt(abs(slope @ along) + _BLUR * abs(slope @ prior.covariance @ slope)) + _TINY
        score = jnp.clip((margin + slope @ (mean - law.mean)) / sd, -_FAR, _FAR)
        hazard = jnp.exp(jax.scipy.stats.norm.logpdf(score) - (log_chance := log_ndtr(score)))
        log_weight, mean = log_weight + log_chance, mean + hazard * along / sd
        covariance -= jnp.clip(hazard * (hazard + score), 0, 1) * jnp.outer(along / sd, along / sd)
    return Law(log_weight, mean, covariance)


def doubt(model: SwitchingModel, law: Law, paths: Array, regimes: Array) -> tuple[Array, Array]:
    """The direction that moves the later regimes, of unit variance; and the least margin in sds."""
    mean, covariance = law.mean[:-1], law.covariance[:-1, :-1]
    periods = np.unique(np.geomspace(1, len(regimes), _LOOKS).round().astype(int)) - 1
    paths, regimes = paths[..., periods], regimes[periods]
    watched = (with_one(mean) @ paths.reshape(len(paths), -1)).reshape(paths.shape[1:])
    margins, slopes = jax.vmap(lambda *a: _margins(model, *a), (1, 0), -1)(watched, regimes)
    slopes = sum_of_products(paths[:-1, None].transpose(2, 0, 1, 3), slopes.swapaxes(0, 1))
    slopes, margins = slopes.reshape(len(mean), margins.size), margins.ravel()
    sds = jnp.sqrt(abs(sum_of_products(covariance @ slopes, slopes))) + _TINY
    scores = jnp.clip(margins / sds, -_FAR, _FAR)
    is_later = np.arange(len(scores)) % len(regimes) > 0
    shares = jax.nn.softmax(-(scores**2) / 2, where=is_later) * jnp.where(regimes.T.ravel(), 1, -1)
    direction = slopes @ (shares / sds)
    variance = direction @ covariance @ direction
    return jnp.where(variance > 0, direction * lax.rsqrt(variance), 0.0), scores.min()


def _margins(model: SwitchingModel, watched: Array, binds: Array) -> tuple[Array, Array]:
    """In one period, by constraint: the margin, and its slopes on the watched rows."""
    return jax.jacfwd(lambda x: (model.rule.margins(x, binds),) * 2, has_aux=True)(watched)[::-1]
