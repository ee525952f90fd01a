"""An unbiased likelihood for a linear model whose shocks have stochastic volatility or fat tails:

    shock = sd × exp(h/2) × normal / √g,    h' = rho × h + xi × normal,    g ~ Gamma(df/2, df/2)

Given the paths of `h` and `g`, the likelihood is a Kalman filter's. The data nearly reveal the
shocks, so it is nearly a product of one message for each shock and date, and each shock's paths
are then a problem of one dimension. They are drawn whole from that product, and one Kalman filter
weights them exactly. The messages hold near the variances at which they were made, so a few
passes first move those variances to the posterior's. Without volatility, paths are spliced too.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.filters import shock_guide
from mtsmc.filters.kalman import LinearModel
from mtsmc.filters.particle import check_size
from mtsmc.filters.shock_guide import Guide, Law
from mtsmc.filters.shock_messages import Messages, Smoother, shock_messages
from mtsmc.filters.shock_splicing import splice
from mtsmc.filters.shock_tails import Sites, Tail
from mtsmc.numerics import splitmix
from mtsmc.numerics.fallback import throughout_the_batch
from mtsmc.numerics.platforms import mapped

# Two passes are usual. Around an outlier that several shocks could explain, each at first claims
# it all, and then none does. So further passes take half steps, until the variances settle.
_FEWEST_PASSES, _MOST_PASSES = 2, 16
# That is, until the squares of the changes in their logs, weighted by shares, add up to this.
_SETTLED = 1.0
# At absurd parameters the passes do not settle, and several shocks each claim to remove the same
# misfit. So the approximation trusts the messages for no greater gain than this.
_MOST_GAIN = 100.0


class VolatileModel(NamedTuple):
    """A linear model, and the law of the sizes of some of its shocks after the presample.

    `log_likelihood` takes the shocks' standard deviations, by period. `linear` only guides the
    draws, so it may stand for a start that it cannot express. Then `is_exact` is False.
    """

    linear: LinearModel  # with the shocks in their own units
    observations: Array
    presample: int
    sds: Array  # the usual ones, by period and shock
    correlation: Array | None
    shocks: tuple[int, ...]  # those that `law` describes
    law: Law
    log_likelihood: Callable[[Array], Array]
    is_exact: bool = True

    def scaled(self, log_variances: Array) -> Array:
        """`sds` under these log factors on the variances, which are by shock and period."""
        factors = jnp.exp(log_variances.astype(float).T / 2)
        rows = dict(zip(self.shocks, jnp.unstack(factors, axis=1), strict=True))
        columns = [rows.get(i, jnp.ones(len(factors))) for i in range(self.sds.shape[1])]
        later = jnp.stack(columns, axis=1)
        return self.sds * jnp.pad(later, ((self.presample, 0), (0, 0)), constant_values=1.0)


class Paths(NamedTuple):
    """By draw, shock and period after the presample."""

    h: Array
    log_variances: Array  # `h − log g`
    log_weights: Array  # by draw: their mean is an unbiased estimate of the likelihood
    noise: Array  # about the variance of that estimate's log


class _Pass(NamedTuple):
    """By shock."""

    messages: Messages
    reference: Array  # the log variances at which the messages were made
    guide: Guide
    log_means: Array  # of the product of the messages, under the prior
    log_likelihood: Array  # at the reference
    following: Array  # the next pass's reference
    is_settled: Array


def volatile_filter(key: Array, model: VolatileModel, num_paths: int) -> Array:
    """The log of an unbiased estimate of the likelihood; −inf for an invalid model."""
    return jax.nn.logsumexp(draw_paths(key, model, num_paths).log_weights) - np.log(num_paths)


def guide_likelihood(model: VolatileModel) -> Array:
    """An approximation without random numbers, which takes the messages' product as exact."""
    last = _last_pass(model)
    at_reference = last.log_likelihood
    if not model.is_exact:
        at_reference = model.log_likelihood(model.scaled(last.reference))
    return _if_valid(model.law, at_reference + jnp.minimum(last.log_means.sum(), _MOST_GAIN))


def draw_paths(key: Array, model: VolatileModel, num_paths: int) -> Paths:
    """With importance weights."""
    check_size(num_paths)
    exact, law = _last_pass(model), model.law
    # Float32 is enough for the draws. The guide is not, since climbers take its differences.
    last = jax.tree.map(lambda array: array.astype(jnp.float32), exact)
    guides = last.guide._replace(log_mass=exact.guide.log_mass)

    def of_shock(key: Array, guide: Guide, messages: Messages, reference: Array, law: Law) -> tuple:
        key, offset_key = jax.random.split(key)
        offsets = jax.random.uniform(offset_key, reference.shape, jnp.float32) + 2.0**-24
        tail = None if law.df is None else Tail.of(law.df, messages.share, offsets)
        return shock_guide.draw(key, guide, Sites(messages, reference, tail), law.xi is not None)

    def drawn(key: Array) -> tuple[Array, ...]:
        keys = jax.random.split(key, len(model.shocks))
        arguments = (keys, guides, last.messages, last.reference, law)
        h, log_variances, whole, by_period = jax.vmap(of_shock)(*arguments)
        return h.astype(float), log_variances.astype(float), whole.sum(), by_period.sum(axis=0)

    def log_likelihoods(log_variances: Array) -> Array:
        return mapped(lambda path: model.log_likelihood(model.scaled(path)), log_variances)

    key = splitmix.from_key(key)
    h, log_variances, whole, by_period = mapped(drawn, jax.random.split(key, num_paths))
    if law.xi is not None or num_paths == 1:
        log_weights = whole + by_period.sum(axis=1) + log_likelihoods(log_variances)
        noise = jnp.sum(jax.nn.softmax(log_weights) ** 2) - 1 / num_paths
        return Paths(h, log_variances, _if_valid(law, log_weights), noise)
    smoother = Smoother(model.linear, model.observations, model.correlation)
    sds = model.scaled(exact.reference), jax.vmap(model.scaled)(log_variances)
    spliced = splice(jax.random.fold_in(key, num_paths), smoother, model.presample, *sds, by_period)
    log_variances = jnp.take_along_axis(log_variances, spliced.sources[:, None], axis=0)
    log_weights = spliced.log_weights
    if not model.is_exact:
        log_weights += log_likelihoods(log_variances) - spliced.log_likelihoods
    return Paths(h, log_variances, _if_valid(law, log_weights), spliced.noise)


def _last_pass(model: VolatileModel) -> _Pass:
    shape = (len(model.shocks), len(model.sds) - model.presample)

    def of_shock(
        is_first: Array, guide: Guide, messages: Messages, reference: Array, law: Law
    ) -> tuple:
        tail = None if law.df is None else Tail.of(law.df, messages.share, np.float32(0.5))
        sites = Sites(messages, reference, tail)
        if law.rho is not None and law.xi is not None:
            guess = shock_guide.first_guess(sites)
            guide = jax.tree.map(lambda *both: jnp.where(is_first, *both), guess, guide)
            guide = shock_guide.improved(guide, sites, law.rho, law.xi)
        return guide, *shock_guide.summarise(guide, sites, law.xi is not None)

    def improve(count: Array, last: _Pass) -> _Pass:
        reference, sds = last.following, model.scaled(last.following)
        every, terms = shock_messages(model.linear, model.observations, sds, model.correlation)
        rows = np.array(model.shocks)
        messages = Messages(*(x[model.presample :].T[rows] for x in every))
        each = jax.vmap(of_shock, (None, 0, 0, 0, 0))
        guide, log_means, following = each(count == 0, last.guide, messages, reference, model.law)
        total = terms[model.presample :].sum()
        step = following - reference
        unrest = jnp.sum((messages.share * step) ** 2)
        is_settled = (count >= _FEWEST_PASSES - 1) & ~(unrest > _SETTLED)
        following = jnp.where(count == 0, following, reference + step / 2)
        return _Pass(messages, reference, guide, log_means, total, following, is_settled)

    def unless_settled(count: Array, last: _Pass) -> _Pass:
        def further() -> _Pass:
            return jax.tree.map(
                lambda *x: jnp.where(last.is_settled, *x), last, improve(count, last)
            )

        return lax.cond(throughout_the_batch(last.is_settled), lambda: last, further)

    zeros, no = jnp.zeros(shape), jnp.array(False)
    guide = jax.vmap(lambda: Guide.constant(shape[1]), axis_size=shape[0])()
    start = _Pass(Messages(*[zeros] * 6), zeros, guide, zeros[:, 0], zeros[0, 0], zeros, no)
    return lax.fori_loop(0, _MOST_PASSES, unless_settled, start)


def _if_valid(law: Law, log_likelihood: Array) -> Array:
    is_valid = log_likelihood < jnp.inf
    if law.rho is not None:
        is_valid &= jnp.all(jnp.abs(law.rho) < 1)
    if law.df is not None:
        is_valid &= jnp.all(law.df > 0)
    return jnp.where(is_valid, log_likelihood, -jnp.inf)
