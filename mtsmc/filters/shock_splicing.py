"""Weight paths of fat-tailed shocks' sizes a few periods at a time, and splice the best together.

Whole paths have weights whose spread grows exponentially with the sample. But without volatility,
the sizes at different dates are drawn independently, so one path's past can take another's future.
This is a particle filter whose particles are Kalman filters. It looks ahead to all later data,
under the reference sizes, so it resamples only for what the messages' product has got wrong.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.filters.shock_messages import Normal, Smoother, log_densities
from mtsmc.numerics.linalg import invert_in_order, matmul
from mtsmc.numerics.resampling import systematic

# Periods between looks at the weights. A look costs about as much as a period.
_BLOCK = 4


class Spliced(NamedTuple):
    sources: Array  # by path and period: the drawn path that it follows there
    log_weights: Array  # their mean is an unbiased estimate of the likelihood
    log_likelihoods: Array  # of each path
    noise: Array  # about the variance of that estimate's log


def splice(
    key: Array, smoother: Smoother, presample: int, reference: Array, sds: Array, own: Array
) -> Spliced:
    """`reference` and each path's `sds` are by period and shock, with the presample.

    `own` has each path's log weights by period after it, but for the likelihood.
    """
    (count, length), places = own.shape, np.arange(len(own))
    before, steps = smoother.forward(reference)
    later = smoother.backward(steps)[0]
    starts = np.arange(presample, presample + length, _BLOCK)
    # Periods past the end repeat the last, and count for nothing.
    periods = starts[:, None] + np.arange(_BLOCK)
    counts, periods = periods < len(reference), np.minimum(periods, len(reference) - 1)

    def block(carry: tuple, now: tuple) -> tuple[tuple, tuple]:
        (laws, log_weights, totals), (key, rows, sds, own, counts, usual, later) = carry, now
        ahead = jax.vmap(_looking_ahead, (0, None, None))(laws, usual, later)
        weights = jax.nn.softmax(log_weights + ahead)
        is_uneven = jnp.sum(weights**2) > 2 / count
        ancestors = jnp.where(is_uneven, systematic(key, weights), places)
        even = jax.nn.logsumexp(log_weights + ahead) - np.log(count) - ahead[ancestors]

        def advance(law: Normal, sds: Array) -> tuple[Normal, Array]:
            law, steps = lax.scan(smoother.step, law, (*rows, sds))
            return law, jnp.sum(log_densities(steps, rows[1]), where=counts)

        laws, gains = jax.vmap(advance)(jax.tree.map(lambda x: x[ancestors], laws), sds)
        log_weights = jnp.where(is_uneven, even, log_weights) + gains + own
        noise = is_uneven * (jnp.sum(weights**2) - 1 / count)
        return (laws, log_weights, totals[ancestors] + gains), (ancestors, noise)

    first = jax.tree.map(lambda x: jnp.broadcast_to(x[presample], (count, *x.shape[1:])), before)
    blocks = (
        jax.random.split(key, len(starts)),
        (smoother.values[periods], smoother.present[periods]),
        sds[:, periods].swapaxes(0, 1),
        jnp.sum(own[:, periods - presample], axis=2, where=counts).T,
        counts,
        *jax.tree.map(lambda x: x[starts], (before, later)),
    )
    zeros = jnp.zeros(count)
    (_, log_weights, totals), (ancestors, noises) = lax.scan(block, (first, zeros, zeros), blocks)
    sources = lax.scan(lambda at, earlier: (earlier[at], at), places, ancestors, reverse=True)[1]
    noise = noises.sum() + jnp.sum(jax.nn.softmax(log_weights) ** 2) - 1 / count
    return Spliced(jnp.repeat(sources.T, _BLOCK, axis=1)[:, :length], log_weights, totals, noise)


def _looking_ahead(law: Normal, usual: Normal, later: Array) -> Array:
    """The log density of later data if the state has this law, less that under the usual one.

    Any number would leave the estimate unbiased.
    """
    shift, change = law.mean - usual.mean, law.covariance - usual.covariance
    precision, score = later[:, :-1], later[:, -1]
    inverse, volume = invert_in_order(jnp.eye(len(shift)) + matmul(precision, change), False)
    slope = score - matmul(precision, shift)
    gain = jnp.sum((score + slope) * shift + slope * matmul(change, matmul(inverse, slope)))
    return jnp.where(jnp.isfinite(gain - volume), (gain - volume) / 2, 0.0)
