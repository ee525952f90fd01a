"""The proposal of the particle filter for a piecewise-linear model.

It goes back through the periods with a *look-ahead*: a quadratic form in `(states, 1)` that stands
for −2 × the log density of all later data. The look-ahead reweights each period's branches of the
Gaussian-sum filter. Their average rule then gives a normal law of the shocks, given the last states
and all the data from that period on, and the look-ahead of the period before.

Later data may halve a spell that the filter expects. So the branches are fitted again, given the
look-aheads, and the two passes take turns until they agree.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.filters.gaussian_sum import Branches, filtered
from mtsmc.filters.switching import Period, SwitchingModel, sum_of_products, with_one
from mtsmc.numerics.linalg import cholesky, invert_in_order, matmul, solve_triangular
from mtsmc.runtime.programs import TWICE

# To the guide, a series without error has one of this share of the variance that its shocks add.
_NEARLY_EXACT = 1e-8
_MOST_PASSES = 6
_AGREED = 1.0  # log points between the likelihoods of two passes


class Guide(NamedTuple):
    """Of a period. The shocks are standardised here.

    Series without error leave the shocks fewer degrees of freedom. A draw then lies across the
    columns of `solved`, and the data say how far to go along them.
    """

    ahead: Array
    precision: Array  # of the errors, in the series that are present and have one
    bends: Array  # whether a constraint is within reach
    log_scale: Array  # the constant in a particle's log weight
    means: Array  # on `(states, 1)`
    factor: Array  # from standard normals
    whitener: Array  # and back, from the part across `solved`
    solved: Array  # orthonormal, but zero for a missing series
    slopes: Array  # of the series without error along them; one for a missing series


class _Pass(NamedTuple):
    cache: Any
    first: Array  # the look-ahead before the first period
    # By period: the look-ahead; the shocks' means, covariance and loadings; whether the rule bends.
    steps: tuple[Array, ...]
    log_likelihood: Array
    change: Array
    number: Array


def guide(model: SwitchingModel, cache: Any, looks_ahead: bool) -> tuple[Any, Array, Guide]:
    """The cache, the look-ahead before the first period, and each period's guide."""
    count, size, exact = len(model.exact), len(model.mean), np.array(model.exact)

    def weighting(now: Period) -> tuple[Array, Array]:
        among = (is_noisy := now.present & ~exact)[:, None] & is_noisy
        covariance = jnp.where(among, model.noise_covariance, np.eye(count))
        precision, log_size = invert_in_order(covariance)
        return precision * among, -(log_size + np.log(2 * np.pi) * now.present.sum()) / 2

    def period(ahead: Array, given: tuple[Period, Branches, Array]) -> tuple[Array, tuple]:
        now, branches, precision = given
        rule, misfits = _average(branches, ahead)
        on_shocks = matmul(rule[:, size:-2], now.shock_factor)
        constants = rule[:, -1] - jnp.pad(now.values, (0, size))
        # The columns are the last states and one; then the shocks, the bend and the misfits.
        rule = jnp.column_stack([rule[:, :size], constants, on_shocks, rule[:, -2], misfits.T])
        series, states = rule[:count], jnp.vstack([rule[count:], np.eye(1, rule.shape[1], size)])
        if exact.any():
            tight = 1 / (_NEARLY_EXACT * jnp.sum(on_shocks[:count] ** 2, axis=1))
            precision += jnp.diag(jnp.where(now.present & exact, tight, 0.0))
        form = series.T @ matmul(precision, series) + states.T @ matmul(ahead, states)
        old, new = slice(size + 1), slice(size + 1, None)
        covariance = invert_in_order(form[new, new] + np.eye(len(form) - size - 1))[0]
        means = -matmul(covariance, form[new, old])
        before = form[old, old] + matmul(form[old, new], means)
        before = (before + before.T) / 2 * (1 - np.diag(np.eye(size + 1)[-1]))
        shocks = slice(len(now.shock_factor))
        law = means[shocks], covariance[shocks, shocks], on_shocks[:count]
        bends = jnp.any(rule[:, new][:, shocks.stop :])
        return before if looks_ahead else ahead, (ahead, *law, bends)

    def finished(now: Period, covariance: Array, loadings: Array) -> tuple[Array, ...]:
        loadings = jnp.where(now.present[:, None], loadings, 0.0)[exact]
        slopes = cholesky(loadings @ loadings.T + jnp.diag(1.0 - now.present[exact]))
        solved = solve_triangular(slopes, loadings).T if exact.any() else loadings.T
        free = jnp.eye(len(covariance)) - solved @ solved.T
        factor = cholesky(free @ covariance @ free + solved @ solved.T)
        return (
            jnp.log(jnp.diag(factor)).sum(),
            free @ factor,
            solve_triangular(factor, free),
            solved,
            slopes,
        )

    def again(last: _Pass) -> _Pass:
        cache, branches = filtered(model, last.cache, last.steps[0])
        found = lax.scan(period, flat, (model.periods, branches, precisions), reverse=True)
        total = jax.nn.logsumexp(branches.states.log_weight, axis=1).sum()
        return _Pass(cache, *found, total, abs(total - last.log_likelihood), last.number + 1)

    precisions, log_scales = jax.vmap(weighting)(model.periods)
    (length, _, shocks), flat = model.periods.shock_factor.shape, jnp.zeros((size + 1, size + 1))
    shapes = flat.shape, (shocks, size + 1), (shocks, shocks), (count, shocks)
    steps, far = tuple(jnp.zeros((length, *shape)) for shape in shapes), jnp.array(jnp.inf)
    steps += (jnp.zeros(length, bool),)
    most = _MOST_PASSES if looks_ahead else 1
    start = _Pass(cache, flat, steps, far, far, jnp.zeros((), int))
    with jax.named_scope(TWICE):
        last = lax.while_loop(lambda x: (x.change > _AGREED) & (x.number < most), again, start)
    aheads, means, *rest, bends = last.steps
    log_volumes, *rest = jax.vmap(finished)(model.periods, *rest)
    guides = Guide(aheads, precisions, bends, log_scales + log_volumes, means, *rest)
    return last.cache, last.first, guides


def _average(branches: Branches, ahead: Array) -> tuple[Array, Array]:
    """The branches' mean rule given all the data, and a root of the variance that it misses."""

    def several() -> Array:
        same = jnp.eye(len(ahead) - 1, len(ahead))
        given_all = jax.vmap(lambda law: law.tilted(same, ahead).log_weight)(branches.states)
        return jax.nn.softmax(jnp.where(jnp.isnan(given_all), -jnp.inf, given_all))

    is_possible = branches.states.log_weight > -jnp.inf
    shares = lax.cond(is_possible.sum() > 1, several, lambda: is_possible * 1.0)
    rule = sum_of_products(shares, branches.rules)
    misfits = jax.vmap(matmul)(branches.rules - rule, with_one(branches.centres))
    misfits -= (mean := shares @ misfits)
    return rule.at[:, -1].add(mean), misfits * jnp.sqrt(shares)[:, None]
