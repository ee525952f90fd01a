"""One pass of the search for a guide: the exact posterior of a linear stand-in for the model.

The stand-in is the model's tangent along a path, with two corrections for the uncertainty that
the data leave around that path. The quadratic terms have a mean there: the *shift*. And the
tangent changes with the path, so that some paths have more room around them than others: the
*tilt* is the slope of that volume's log. Without it, a guide sits at the likeliest path, which
may be several standard deviations from the posterior's mass.

Quadratic forms are kept as matrices over `(1, x)` or `(1, x, e)`, so that one product carries
their constant, linear and quadratic terms. They are *costs*: −2 × log density.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.filters.elimination import integrate_out, marginal_cost
from mtsmc.filters.loops import bounded_while
from mtsmc.filters.quadratic import Measurements
from mtsmc.filters.quadratic_rule import Rule, times
from mtsmc.filters.recursions import carried, covariances, recur
from mtsmc.numerics.linalg import crossprod, matmul
from mtsmc.numerics.platforms import by_platform


class Around(NamedTuple):
    """Where a pass linearises, by period."""

    path: Array  # of `w`
    prices: Array  # half the slope of the cost in each outcome
    shifts: Array
    tilts: Array  # half the slope of a cost in `w`


class Guide(NamedTuple):
    start: Array  # the initial normals are `start @ (1, noise)`
    policies: Array  # the shocks of period t are `policies[t] @ (1, x, noise)`
    # Times `(1, x[t], s[t] − y[t])`: half the slope in the shocks of all costs but their prior's.
    pulls: Array
    costs_to_go: Array  # of the observations after period t, as a form in `(1, x[t])`
    shadow_prices: Array  # half the slope of that cost in the shadow; empty without pruning
    log_volume: Array  # the log Jacobian of the map from all noise to the normals and shocks
    cost: Array  # of the guide's mean path


class Pass(NamedTuple):
    guide: Guide
    tangents: Array  # from `(1, z)` to `(1, x[t], s[t] − y[t])`
    weighted: Array  # from `(1, z)` to half the slope of the cost in those


def solve_around(rule: Rule, data: Measurements, around: Around) -> Pass:
    """The posterior of the stand-in, by a backward recursion."""
    n, k = rule.num_states, rule.num_shocks
    tangents, slants, shadow_prices = _linearise(rule, data, around)

    def backward(cost_to_go: Array, now: tuple) -> tuple[Array, tuple]:
        measured, tangent, slant = now
        later = matmul(cost_to_go, tangent[: 1 + n])
        weighted = jnp.vstack([later, measured.weigh(tangent[1 + n :])])
        earlier, policy = integrate_out(crossprod(tangent, weighted) + _as_form(slant), k)
        return earlier, (policy, cost_to_go, weighted)

    def in_turn(*periods: Any) -> tuple[Array, tuple]:
        return lax.scan(backward, jnp.zeros((1 + n, 1 + n)), periods, reverse=True)

    def with_few_steps(*periods: Any) -> tuple[Array, tuple]:
        cost, costs_to_go = _costs_to_go(n, k, *periods)
        return cost, jax.vmap(backward)(costs_to_go, periods)[1]

    cost, (policies, costs_to_go, weighted) = by_platform(
        in_turn, with_few_steps, data, tangents, slants
    )
    if rule.shadow is not None:
        cost += _as_form(jnp.append(0.0, shadow_prices[0]))
    place = jax.scipy.linalg.block_diag(jnp.ones((1, 1)), rule.initial_factor)
    least, start = integrate_out(matmul(place.T, matmul(cost, place)), place.shape[1] - 1)
    pulls = weighted[:, :, 1 + n :].mT + slants[:, 1 + n :, None] * np.eye(1, tangents.shape[1])
    log_volume = _log_volume(start) + _log_volume(policies)
    by_period = policies, pulls, costs_to_go, shadow_prices[1:]
    return Pass(Guide(start, *by_period, log_volume, least[0, 0]), tangents, weighted)


def _costs_to_go(
    n: int, k: int, data: Measurements, tangents: Array, slants: Array
) -> tuple[Array, Array]:
    """From before the first period, and after each. The loop holds only what must wait for them."""
    motions, signals = jnp.split(tangents, [1 + n], axis=1)
    own = signals.mT @ jax.vmap(Measurements.weigh)(data, signals) + jax.vmap(_as_form)(slants)

    def backward(cost_to_go: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        motion, own = now
        return marginal_cost(motion.T @ (cost_to_go @ motion) + own, k), cost_to_go

    return lax.scan(backward, jnp.zeros((1 + n, 1 + n)), (motions, own), reverse=True, unroll=4)


def _linearise(rule: Rule, data: Measurements, around: Around) -> tuple[Array, Array, Array]:
    """The tangents, half of a linear cost in `(1, z)`, and the prices of all T + 1 shadows."""
    n, path = rule.num_states, around.path
    slopes = rule.linear + rule.slopes(path)
    outcomes = rule.constant + around.shifts
    outcomes += (matmul(path, rule.linear.T) + times(slopes, path)) / 2
    z, slants, shadow_prices = path, around.tilts, jnp.zeros((len(path) + 1, 0))
    offsets = -jnp.sum(slants * path, axis=1)
    if rule.shadow is not None and rule.on_state is not None:
        states = recur(rule.on_state[:n], path[0, :n], outcomes[:, :n])[:-1]
        z = jnp.hstack([states, path[:, n:]])
        # The tangent takes a change in the state for one in its shadow. A linear cost makes up for
        # that to first order. Its part in the shadow goes back to the shocks that move the shadow.
        excess = times(slopes[..., :n].mT, around.prices)
        on_shadow = (excess + around.tilts[:, :n])[::-1]
        shadow_prices = recur(rule.shadow[:, 1 : 1 + n].T, jnp.zeros(n), on_shadow)[::-1]
        passed_on = matmul(shadow_prices[1:], rule.shadow)
        slants = jnp.hstack([-excess, around.tilts[:, n:] + passed_on[:, 1 + n :]])
        offsets += passed_on[:, 0] + jnp.sum(excess * (states - path[:, :n]), axis=1)
    levels = outcomes - times(slopes, z)
    levels -= jnp.pad(data.values, ((0, 0), (n, 0)))
    if rule.on_state is not None:
        slopes += jnp.pad(rule.on_state, ((0, 0), (0, rule.num_shocks)))
    tangents = jnp.pad(jnp.concatenate([levels[..., None], slopes], -1), ((0, 0), (1, 0), (0, 0)))
    tangents += _corner(tangents.shape[1:])
    return tangents, jnp.hstack([offsets[:, None], slants]), shadow_prices


def mean_path(rule: Rule, solved: Pass) -> tuple[Array, Array]:
    """The guide's mean of `w` in each period, and the prices there."""
    n, guide = rule.num_states, solved.guide

    def forward(state: Array, now: tuple) -> tuple[Array, Array]:
        policy, tangent = now
        point = jnp.concatenate([state, matmul(policy[:, : 1 + n], state)])
        return matmul(tangent[: 1 + n], point), point

    def in_turn(start: Array, *periods: Array) -> Array:
        return lax.scan(forward, start, periods)[1]

    def at_once(start: Array, policies: Array, tangents: Array) -> Array:
        # From `(1, x)` to `(1, z)`.
        lifts = jax.vmap(lambda policy: jnp.vstack([np.eye(1 + n), policy[:, : 1 + n]]))(policies)
        return times(lifts, carried(tangents[:, : 1 + n] @ lifts, start)[:-1])

    first = matmul(rule.initial_factor, guide.start[:, 0])
    points = by_platform(in_turn, at_once, jnp.append(1.0, first), guide.policies, solved.tangents)
    path, prices = points[:, 1:], times(solved.weighted, points)[:, 1:]
    if rule.shadow is not None:
        inputs = rule.shadow[:, 0] + matmul(path[:, n:], rule.shadow[:, 1 + n :].T)
        shadows = recur(rule.shadow[:, 1 : 1 + n], first, inputs)[:-1]
        path = jnp.hstack([shadows, path[:, n:]])
    return path, prices


def corrections(rule: Rule, solved: Pass, count: Array) -> tuple[Array, Array]:
    """The shifts and tilts of the guide's covariances, by period, up to `count`. Then zeros."""
    n, guide = rule.num_states, solved.guide
    rows, width = rule.linear.shape
    flat = rule.hessians.reshape(rows * width, width)

    def spread_of(policy: Array) -> Array:
        """`z` is this matrix times the state and the noise."""
        return jnp.vstack([np.eye(n, width), policy[:, 1:]])

    def of_period(t: Array, covariance: Array) -> tuple[Array, Array]:
        """The next covariance of the state; and the shift and the tilt, side by side."""
        spread = spread_of(guide.policies[t])
        of_z = jnp.hstack([matmul(spread[:, :n], covariance), spread[:, n:]])
        of_z = matmul(of_z, spread.T)
        motion, with_prices = solved.tangents[t, 1 : 1 + n, 1:], solved.weighted[t, 1:, 1:]
        shift = matmul(flat.reshape(rows, -1), of_z.ravel()) / 2
        tilt = matmul(with_prices, of_z).ravel() @ flat
        return matmul(matmul(motion, of_z), motion.T), jnp.concatenate([shift, tilt])

    def forward(carry: tuple) -> tuple:
        t, covariance, table = carry
        covariance, row = of_period(t, covariance)
        return t + 1, covariance, lax.dynamic_update_index_in_dim(table, row, t, 0)

    def in_turn(first: Array) -> Array:
        start = jnp.zeros((), int), first, blank
        return bounded_while(lambda carry: carry[0] < count, forward, start, len(blank))[2]

    def at_once(first: Array) -> Array:
        moves = solved.tangents[:, 1 : 1 + n, 1:] @ jax.vmap(spread_of)(guide.policies)
        before = covariances(moves[..., :n], first, moves[..., n:] @ moves[..., n:].mT)[:-1]
        periods = jnp.arange(len(blank))
        return jnp.where(periods[:, None] < count, jax.vmap(of_period)(periods, before)[1], 0.0)

    root = matmul(rule.initial_factor, guide.start[:, 1:])
    blank = jnp.zeros((len(guide.policies), rows + width))
    table = by_platform(
        in_turn, lambda x: lax.cond(count > 0, at_once, lambda _: blank, x), matmul(root, root.T)
    )
    return table[:, :rows], table[:, rows:]


def _corner(shape: tuple[int, ...]) -> np.ndarray:
    return np.eye(shape[0], 1) * np.eye(1, shape[1])


def _as_form(slant: Array) -> Array:
    """The cost `2 × slant @ (1, ...)`."""
    first = np.arange(len(slant)) == 0
    return first[:, None] * slant + first * slant[:, None]


def _log_volume(policy: Array) -> Array:
    """The log Jacobian of the map from noise to shocks, whose matrix is triangular."""
    k, width = policy.shape[-2:]
    return jnp.log(policy.reshape(*policy.shape[:-2], k * width)[..., width - k :: width + 1]).sum()
