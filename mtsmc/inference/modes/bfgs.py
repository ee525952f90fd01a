"""One climb, with as few evaluations as it can do with.

This is BFGS. It has to be rough and robust, not precise: it starts millions of log points below the
top, and may meet cliffs. Lengths are in units of the landscape's axes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtsmc.inference.modes.landscape import Asking, Landscape

LONGEST_STEP = 1.5
# A climb ends when so many steps have gained less than this together.
QUIET_STEPS, GAIN = 8, 0.02
# If no step is higher, something is in the way. The next are so much shorter.
SHORTER = 0.01
# A step that promises less than this is not worth a trial.
_NO_GAIN = 1e-6
_MOST_TRIALS = 10

_Reached = Asking[tuple[np.ndarray, float]]


def climb(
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
        if len(heights) > QUIET_STEPS and not height - heights[-1 - QUIET_STEPS] > GAIN:
            break
        if step.any():
            last, slope = slope, (yield from land.slope(at, height))
            inverse = learn(inverse, step, last - slope)
        else:
            inverse = SHORTER * inverse
    return at, heights[-1]


def _search(
    land: Landscape, at: np.ndarray, height: float, slope: np.ndarray, direction: np.ndarray
) -> _Reached:
    """The best step found along the direction, and its height. Zero if none was higher."""
    rate, longest = slope @ direction, LONGEST_STEP / (np.abs(direction).max() + 1e-300)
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


def learn(inverse: Any, step: Any, change: Any, xp: Any = np) -> Any:
    """The BFGS update of the inverse curvature, after the slope fell by `change`."""
    bend, image = step @ change, inverse @ change
    # The ground flattens as one climbs, and BFGS alone is slow to unlearn a steep start.
    growth = xp.clip(bend / (change @ image), 1.0, 10.0)
    grown, image = growth * inverse, growth * image
    cross = xp.outer(step, image)
    new = grown + ((1 + change @ image / bend) * xp.outer(step, step) - cross - cross.T) / bend
    return xp.where(bend > 1e-10 * xp.linalg.norm(step) * xp.linalg.norm(change), new, 2 * inverse)
