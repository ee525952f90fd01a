"""Climb a log posterior from many points, and measure its curvature at the tops."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mtsmc.inference.modes import bfgs, lockstep
from mtsmc.inference.modes.landscape import Landscape
from mtsmc.smc.covariances import triangular_root

MOST_STEPS = 600
# A posterior is taken to be at most twice as wide as the prior.
_FLATTEST = 0.25
# A tail ends at the height that a normal has so many sds out. It is sought so many more beyond.
_TAIL, _BEYOND = 3, np.geomspace(0.3, 12, 12)


@np.errstate(all="ignore")
def climb(
    land: Landscape,
    starts: Iterable[np.ndarray],
    covariance: np.ndarray | None,
    most_steps: int = MOST_STEPS,
    known: Sequence[Any] = (),
    untilted: Sequence[np.ndarray] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """Where each climb ends, and how high that is. `covariance` is a guess at the posterior's.

    A climb that comes close to one of the `known` tops is taken to end there. More climbs start at
    the points `untilted`, and at first all but ignore the prior.
    """
    if land.free_rows:
        return lockstep.climb(land, starts, covariance, most_steps, known, untilted)
    far = land.untilted()
    beyond = far.answer([bfgs.climb(far, start, None, most_steps, ()) for start in untilted])
    points = [*starts, *(end for end, _ in beyond)]
    ends = land.answer([bfgs.climb(land, at, covariance, most_steps, known) for at in points])
    return np.array([end for end, _ in ends]), np.array([height for _, height in ends])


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
