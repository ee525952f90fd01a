"""The climbs of `bfgs`, for an accelerator: in few wide batches, with their state on the device.

All climbs step together. A step is one batch of differences, which need no program of their own,
and one of all the lengths that a line search might try. The host looks only every few steps, to see
which climbs have ended.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.inference.modes.bfgs import GAIN, LONGEST_STEP, QUIET_STEPS, SHORTER, learn
from mtsmc.inference.modes.landscape import NUDGE, Landscape
from mtsmc.policy import POLICY
from mtsmc.runtime.staging import compiled

# Multiples of the step that BFGS proposes.
_LENGTHS = np.r_[2 ** np.arange(2.0, -2.0, -0.5), 0.2 ** np.arange(1, 9)]
# The climbs are padded to a multiple of this, so that rounds share their programs.
_ROUND_NUMBER = 32


class _Climbs(NamedTuple):
    at: Any
    height: Any
    first_height: Any  # since the host last looked
    slope: Any  # before the last step
    step: Any
    inverse: Any
    num_evals: Any  # of all, since the host last looked


class _Orders(NamedTuple):
    """What the host has decided, by climb."""

    live: Any
    power: Any
    is_fresh: Any  # whether it starts now
    is_blind: Any  # whether it then has no guess at the curvature


def climb(
    land: Landscape,
    starts: Iterable[np.ndarray],
    covariance: np.ndarray | None,
    most_steps: int,
    known: Sequence[Any],
    untilted: Sequence[np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """As `climbing.climb`."""
    size = land.space.size
    points = np.reshape([*starts, *untilted], (-1, size))
    count, points = len(points), np.pad(points, ((0, -len(points) % _ROUND_NUMBER), (0, 0)))
    places, zeros = np.arange(len(points)), np.zeros(len(points))
    live = places < count
    is_fresh, is_untilted = live, live & (places >= count - len(untilted))
    inverses = np.zeros((len(points), size, size))
    climbs = _Climbs(points, zeros, zeros, 0 * points, 0 * points, inverses, 0)
    guess = np.zeros_like(inverses) + (0 if covariance is None else covariance)
    for row in np.flatnonzero(is_untilted):
        # Such a climb is the longest, and all wait for it. The curvature of its top helps.
        for top in (top for top in known if np.array_equal(top.point, points[row])):
            root = np.linalg.solve(land.axes, top.factor)
            guess[row] = root @ root.T / POLICY.untilting_power
    axes, guess = jax.device_put((land.axes, guess))
    ends, heights, left = points.copy(), zeros - np.inf, np.full(len(points), most_steps)
    while live.any():
        powers = land.power * np.where(is_untilted, POLICY.untilting_power, 1.0)
        orders = _Orders(live, powers, is_fresh, ~is_untilted & (covariance is None))
        num_steps = min(QUIET_STEPS, left[live].max())
        for number in range(num_steps):
            orders = orders._replace(is_fresh=is_fresh & (number == 0))
            climbs = _step(land, climbs, orders, axes, guess, number == 0)
        table = np.asarray(_report(climbs))
        land.count(int(table[0, 0]))
        ends[live], heights[live], left = table[live, 3:], table[live, 2], left - num_steps
        has_ended = live & ~((table[:, 1] > GAIN) & (left > 0))
        for row in np.flatnonzero(live & ~is_untilted):
            if near := [top for top in known if top.explains(ends[row], heights[row])]:
                ends[row], heights[row], has_ended[row] = near[0].point, near[0].height, True
        is_fresh = has_ended & is_untilted
        live, is_untilted = is_fresh | (live & ~has_ended), is_untilted & ~is_fresh
        left[is_fresh] = most_steps
    return ends[:count], heights[:count]


def _step(
    land: Landscape, climbs: _Climbs, orders: _Orders, axes: Array, guess: Array, is_first: bool
) -> _Climbs:
    beside = land.queued_heights(*_beside(climbs.at, orders, axes))
    climbs, steps, trials = _aim(climbs, orders, axes, guess, is_first, *beside)
    return _take(climbs, axes, steps, *land.queued_heights(*trials))


def _asking(at: Array, orders: _Orders, axes: Array, steps: Array) -> tuple[Array, ...]:
    """The arguments of `queued_heights`, for `(climbs, n, size)` steps."""
    rows = (at[:, None] + steps @ axes.T).reshape(-1, at.shape[1])
    return rows, *(jnp.repeat(each, steps.shape[-2]) for each in (orders.live, orders.power))


@compiled
def _beside(at: Array, orders: _Orders, axes: Array) -> tuple[Array, ...]:
    """Each climb's own point, and then one nudged along each axis."""
    return _asking(at, orders, axes, NUDGE * jnp.eye(1 + len(axes), len(axes), -1))


@compiled
def _aim(
    climbs: _Climbs,
    orders: _Orders,
    axes: Array,
    guess: Array,
    is_first: Array,
    heights: Array,
    num_evals: Array,
) -> tuple[_Climbs, Array, tuple]:
    """Learn from the slope, and choose the steps to try."""

    def one(old: _Climbs, orders: _Orders, guess: Array, heights: Array) -> tuple[_Climbs, Array]:
        height, rises = heights[0], heights[1:] - heights[0]
        slope = jnp.where(jnp.isfinite(rises), rises / NUDGE, 0.0)
        inverse = learn(old.inverse, old.step, old.slope - slope, jnp)
        inverse = jnp.where(old.step.any(), inverse, SHORTER * old.inverse)
        first = jnp.where(orders.is_blind, np.eye(len(slope)) / (jnp.abs(slope).max() + 1), guess)
        inverse = jnp.where(orders.is_fresh, first, inverse)
        direction = inverse @ slope
        longest = LONGEST_STEP / (jnp.abs(direction).max() + 1e-300)
        lengths = jnp.minimum(jnp.minimum(1.0, longest) * _LENGTHS, longest)
        first_height = jnp.where(is_first, height, old.first_height)
        new = old._replace(height=height, first_height=first_height, slope=slope, inverse=inverse)
        return new, lengths[:, None] * direction

    spent = jnp.where(is_first, 0, climbs.num_evals) + num_evals
    each = climbs._replace(num_evals=None), orders, guess, heights.reshape(len(climbs.at), -1)
    climbs, steps = jax.vmap(one)(*each)
    return climbs._replace(num_evals=spent), steps, _asking(climbs.at, orders, axes, steps)


@compiled
def _take(climbs: _Climbs, axes: Array, steps: Array, heights: Array, num_evals: Array) -> _Climbs:
    """The best step, if any is higher."""
    heights = heights.reshape(len(steps), -1)
    best = jnp.take_along_axis(steps, heights.argmax(axis=1)[:, None, None], axis=1)[:, 0]
    step = jnp.where((heights.max(axis=1) > climbs.height)[:, None], best, 0.0)
    return climbs._replace(
        at=climbs.at + step @ axes.T,
        height=jnp.maximum(climbs.height, heights.max(axis=1)),
        step=step,
        num_evals=climbs.num_evals + num_evals,
    )


@compiled
def _report(climbs: _Climbs) -> Array:
    """One table, for one read: the evaluations, and each climb's gain, height and point."""
    spent = jnp.full_like(climbs.height, climbs.num_evals)
    return jnp.column_stack([spent, climbs.height - climbs.first_height, climbs.height, climbs.at])
