"""The proposal of the particle filter for a piecewise-linear model.

It goes back through the periods with a *look-ahead*: a quadratic form in `(states, 1)` that stands
for −2 × the log density of all later data. The look-ahead reweights each period's branches of the
Gaussian-sum filter. Their average rule then gives a normal law of the shocks, given the last states
and all the data from that period on, and the look-ahead of the period before.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.filters.gaussian_sum import Branches
from mtsmc.filters.switching import Period, SwitchingModel, with_one
from mtsmc.numerics.linalg import cholesky, invert_in_order, solve_triangular

# To the guide, a series without error has one of this share of the variance that its shocks add.
_NEARLY_EXACT = 1e-8
RESID = 1.0
WIDE = 1.0


class Guide(NamedTuple):
    """Of a period. The shocks are standardised here.

    Series without error leave the shocks fewer degrees of freedom. A draw then lies across the
    columns of `solved`, and the data say how far to go along them.
    """

    ahead: Array
    means: Array  # on `(states, 1)`
    factor: Array  # from standard normals
    whitener: Array  # and back, from the part across `solved`
    precision: Array  # of the errors, in the series that are present and have one
    log_scale: Array  # the constant in a particle's log weight
    solved: Array  # orthonormal, but zero for a missing series
    slopes: Array  # of the series without error along them; one for a missing series


def guide(model: SwitchingModel, branches: Branches, looks_ahead: bool) -> tuple[Array, Guide]:
    """The look-ahead before the first period, and each period's guide."""
    count, size, exact = len(model.exact), len(model.mean), np.array(model.exact)

    def period(ahead: Array, given: tuple[Period, Branches]) -> tuple[Array, Guide]:
        now, branches = given
        rule, misfits = _average(branches, ahead)
        rule = rule.at[:count, -1].add(-now.values)
        on_shocks, num_shocks = rule[:, size:-1] @ now.shock_factor, len(now.shock_factor)
        # The columns are the last states and one; then the shocks, and the misfits as more of them.
        rule = jnp.hstack([rule[:, :size], rule[:, -1:], on_shocks, RESID * misfits.T])
        series, states = rule[:count], jnp.vstack([rule[count:], np.eye(1, rule.shape[1], size)])

        is_noisy = now.present & ~exact
        among = is_noisy[:, None] & is_noisy
        precision, log_scale = invert_in_order(
            jnp.where(among, model.noise_covariance, np.eye(count))
        )
        precision *= among
        tight = 1 / (_NEARLY_EXACT * jnp.sum(on_shocks[:count] ** 2, axis=1))
        weights = precision + jnp.diag(jnp.where(now.present & exact, tight, 0.0))
        form = series.T @ weights @ series + states.T @ ahead @ states
        (kept, across), (_, own) = (
            jnp.hsplit(half, [size + 1]) for half in jnp.vsplit(form, [size + 1])
        )
        covariance = invert_in_order(own + np.eye(len(own)))[0]
        means = -covariance @ across.T
        before = (kept + across @ means).at[-1, -1].set(0.0)

        covariance, free = covariance[:num_shocks, :num_shocks] * WIDE, jnp.eye(num_shocks)
        solved, slopes = jnp.zeros((num_shocks, 0)), jnp.zeros((0, 0))
        if exact.any():
            loadings = jnp.where(now.present[:, None], on_shocks[:count], 0.0)[exact]
            slopes = cholesky(loadings @ loadings.T + jnp.diag(~now.present[exact] * 1.0))
            solved = solve_triangular(slopes, loadings).T
            free -= solved @ solved.T
            covariance = free @ covariance @ free + solved @ solved.T
        factor = cholesky(covariance)
        log_scale = (
            jnp.log(jnp.diag(factor)).sum()
            - (log_scale + np.log(2 * np.pi) * now.present.sum()) / 2
        )
        proposal = means[:num_shocks], free @ factor, solve_triangular(factor, free)
        found = Guide(ahead, *proposal, precision, log_scale, solved, slopes)
        return (before + before.T) / 2 if looks_ahead else ahead, found

    return lax.scan(period, jnp.zeros((size + 1,) * 2), (model.periods, branches), reverse=True)


def _average(branches: Branches, ahead: Array) -> tuple[Array, Array]:
    """The branches' mean rule given all the data, and a root of the variance that it misses."""

    def log_chance(mean: Array, covariance: Array) -> Array:
        pulls = ahead @ with_one(mean)
        inverse, log_size = invert_in_order(np.eye(len(mean)) + covariance @ ahead[:-1, :-1], False)
        cost = with_one(mean) @ pulls - pulls[:-1] @ inverse @ covariance @ pulls[:-1]
        return -(cost + log_size) / 2

    def several() -> Array:
        chances = jax.vmap(log_chance)(branches.states, branches.of_states)
        return jax.nn.softmax(branches.log_weights + jnp.nan_to_num(chances))

    is_possible = branches.log_weights > -jnp.inf
    shares = lax.cond(is_possible.sum() > 1, several, lambda: is_possible * 1.0)
    rule = jnp.tensordot(shares, branches.rules, 1)
    misfits = jnp.sum((branches.rules - rule) * with_one(branches.z)[:, None], axis=2)
    misfits -= (mean := shares @ misfits)
    return rule.at[:, -1].add(mean), misfits * jnp.sqrt(shares)[:, None]
