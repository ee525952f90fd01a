"""Climb a log posterior from many points at once, and measure its curvature at the tops.

This is BFGS. It has to be rough and robust, not precise: it starts millions of log points below the
top, and may meet cliffs. Lengths are in units of the landscape's axes.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mtsmc.inference.modes.landscape import Asking, Landscape
from mtsmc.smc.covariances import triangular_root

_LONGEST_STEP = 1.5
# A climb ends when so many steps have gained less than this together.
_QUIET_STEPS, _GAIN = 8, 0.02
# A step that promises less than this is not worth a trial.
_NO_GAIN = 1e-6
MOST_STEPS, _MOST_TRIALS = 600, 10
# A posterior is taken to be at most twice as wide as the prior.
_FLATTEST = 0.25
# A tail ends at the height that a normal has so many sds out. It is sought so many more beyond.
_TAIL, _BEYOND = 3, np.geomspace(0.3, 12, 12)

_Reached = Asking[tuple[np.ndarray, float]]


@np.errstate(all="ignore")
def climb(
    land: Landscape,
    starts: Iterable[np.ndarray],
    covariance: np.ndarray | None,
    most_steps: int = MOST_STEPS,
    known: Sequence[Any] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """Where each climb ends, and how high that is. `covariance` is a guess at the posterior's.

    A climb that comes close to one of the `known` tops is taken to end there.
    """
    ends = land.answer([_climb(land, start, covariance, most_steps, known) for start in starts])
    return np.array([end for end, _ in ends]), np.array([height for _, height in ends])


def _climb(
    land: Landscape, at: np.ndarray, inverse: np.ndarray | None, most: int, known: Sequence[Any]
) -> _Reached:
    heights = list((yield land.heights, at[None]))
    slope = yield from land.slope(at, heights[-1])
    if inverse is None:
        inverse = np.eye(len(at)) / (np.abs(slope).max() + 1)
    while len(heights) < most:
        step, height = yield from _search(land, at, heights[-1], slope, inverse @ slope)
        at = at + land.axes @ step
        heights.append(height)
        for top in known:
            if top.explains(at, height):
                return top.point, top.height
        if len(heights) > _QUIET_STEPS and not height - heights[-1 - _QUIET_STEPS] > _GAIN:
            break
        if step.any():
            last, slope = slope, (yield from land.slope(at, height))
            inverse = _learn(inverse, step, last - slope)
        else:
            inverse = 0.01 * inverse  # Something is in the way, so try shorter steps.
    return at, heights[-1]


def _search(
    land: Landscape, at: np.ndarray, height: float, slope: np.ndarray, direction: np.ndarray
) -> _Reached:
    """The best step found along the direction, and its height. Zero if none was higher."""
    rate, longest = slope @ direction, _LONGEST_STEP / (np.abs(direction).max() + 1e-300)
    length, best, top = min(1.0, longest), 0.0, height
    for _ in range(_MOST_TRIALS if rate > 0 else 0):
        tried, (found,) = length, (yield land.heights, at[None] + land.axes @ (length * direction))
        if higher := found > top:
            best, top = tried, found
        # Where a parabola through what is known would peak, as a multiple of the step tried.
        ratio = 0.5 / max(1 - (found - height) / (tried * rate), 1e-9)
        length = min(tried * min(max(ratio, 0.1), 5.0), longest)
        if best and not (higher and abs(np.log(length / tried)) > 0.4):
            break
        if not higher and length * rate < _NO_GAIN:
            break
    return best * direction, top


def _learn(inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update of the inverse curvature, after the slope fell by `change`."""
    bend, image = step @ change, inverse @ change
    if not bend > 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
        return 2 * inverse
    # The ground flattens as one climbs, and BFGS alone is slow to unlearn a steep start.
    growth = np.clip(bend / (change @ image), 1.0, 10.0)
    inverse, image = growth * inverse, growth * image
    cross = np.outer(step, image)
    return inverse + ((1 + change @ image / bend) * np.outer(step, step) - cross - cross.T) / bend


def factor_at(land: Landscape, top: np.ndarray, height: float) -> np.ndarray:
    """Of the covariance of a normal that fits: from close by, and then over an sd each way."""
    (slope,) = land.answer([land.slope(top, height)])
    axes, expected = 1e-3 * np.eye(len(top)), 1e-6
    for _ in range(2):
        points = top + np.vstack([axes.T, -axes.T]) @ land.axes.T
        valid = np.isfinite(heights := land.heights(points))
        slopes = np.tile(slope, (len(points), 1))
        found = land.answer([*map(land.slope, points[valid], heights[valid])])
        slopes[valid] = np.reshape(found, (-1, len(top)))
        # Beside a cliff, one side has to do.
        sides = valid.reshape(2, -1).sum(axis=0)
        bends = -np.subtract(*np.split(slopes, 2)) @ axes / np.maximum(sides, 1)[:, None]
        bends = (bends + bends.T) / 2 + np.diag(expected * (sides == 0))
        # A top that still has a slope is at a cliff, where the posterior falls off exponentially.
        inverse = np.linalg.inv(axes)
        values, vectors = np.linalg.eigh(inverse.T @ bends @ inverse + np.outer(slope, slope))
        axes, expected = vectors / np.sqrt(np.maximum(np.abs(values), _FLATTEST)), 1.0
    return land.axes @ triangular_root(axes)


def tails_at(land: Landscape, top: np.ndarray, height: float, factor: np.ndarray) -> np.ndarray:
    """By side and coordinate, the `c` of the `Stretch` that gives a normal the top's tails.

    Along a tail, the other coordinates keep to the normal's ridge for a while, and then level off.
    Each tail is tried with several such lengths of ridge, and is as long as the best allows.
    """
    covariance, size = factor @ factor.T, len(top)
    sds = np.sqrt(np.diag(covariance))
    ridges, alone = (np.vstack([-x, x]) for x in (covariance / sds[:, None], np.diag(sds)))
    tails, followed = np.divmod(np.arange(2 * size * (_TAIL + 1)), _TAIL + 1)
    lengths = np.zeros(2 * size)
    for length in _BEYOND:
        points = followed[:, None] * (ridges - alone)[tails] + (_TAIL + length) * alone[tails]
        high = land.heights(top + points) > height - _TAIL**2 / 2
        if not high.any():
            break
        tails, followed = tails[high], followed[high]
        lengths[tails] = length
    return lengths.reshape(2, size) / (_TAIL**2 * sds)
