"""Climb a log posterior from many points at once, and measure its curvature at the tops.

This is BFGS, in step over all points, so that evaluations come in batches. It has to be rough and
robust, not precise: it starts millions of log points below the top, and may meet cliffs.
"""

from typing import Any

import numpy as np

from mtsmc.evaluation.likelihood import AnyLikelihood, Likelihood
from mtsmc.evaluation.space import NO_KEY, Space

# The units are the prior's standard deviations.
_LONGEST_STEP, _NUDGE = 1.5, 1e-6
# A climb ends when so many steps have gained less than this together.
_QUIET_STEPS, _GAIN = 8, 0.02
_MOST_STEPS, _MOST_TRIALS = 600, 10
# A posterior is taken to be at most twice as wide as the prior.
_FLATTEST = 0.25
# A survey takes 12 to 25 gradients for each parameter. They count as fewer, since differences use
# every core, and compiling one.
_GRADIENTS = 8
# Compiling one statement's gradient takes as long as computing this many elements, which is no
# matter in a program of fewer statements than the second number.
_COMPILING, _SHORT = 1.5e8, 500
# A tail ends at the height that a normal has so many sds out. It is sought so many more beyond.
_TAIL, _BEYOND = 3, np.geomspace(0.3, 12, 12)


def gradient_pays(likelihood: AnyLikelihood, size: int) -> bool:
    """Whether compiling the gradient is likely to be quicker than taking differences."""
    if not isinstance(likelihood, Likelihood):
        return False
    statements, work = likelihood.profile.statements, likelihood.profile.elements
    return statements < _SHORT or _COMPILING * statements < _GRADIENTS * size**2 * work


class Landscape:
    """The log of `prior × likelihood^power`, at points that the prior's spread standardises."""

    def __init__(self, space: Space, likelihood: AnyLikelihood, power: float, draws: Any) -> None:
        self._prior, self._likelihood, self._power = space.density, likelihood, power
        low, self.centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
        self.scales, self.num_evals = (high - low) / 2, 0
        self._differentiable = gradient_pays(likelihood, space.size)

    def heights(self, points: np.ndarray) -> np.ndarray:
        positions = self.centre + self.scales * points
        log_prior = np.asarray(self._prior(NO_KEY, positions))
        possible: Any = np.isfinite(log_prior)
        self.num_evals += int(possible.sum())
        total = log_prior + self._power * np.asarray(self._likelihood(NO_KEY, positions, possible))
        return np.where(np.isfinite(total), total, -np.inf)

    def slopes(self, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Gradients, or differences wherever the likelihood has none."""
        positions, slopes = self.centre + self.scales * points, np.full(points.shape, np.nan)
        if self._differentiable:
            try:
                own = self._power * np.asarray(self._likelihood.gradient(positions))
                slopes = self.scales * (own + np.asarray(self._prior.gradient(positions)))
                self.num_evals += len(points)
            # Users' code can fail to be differentiable in many ways.
            except Exception:
                self._differentiable = False
        if (lacking := ~np.isfinite(slopes).all(axis=1)).any():
            slopes[lacking] = self._differences(points[lacking], heights[lacking])
        return slopes

    def _differences(self, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
        nudged = points[:, None] + _NUDGE * np.eye(size := points.shape[1])
        rises = self.heights(nudged.reshape(-1, size)).reshape(points.shape) - heights[:, None]
        return np.where(np.isfinite(rises), rises / _NUDGE, 0.0)


def climb(
    land: Landscape, starts: np.ndarray, covariance: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Where each climb ends, and how high that is. `covariance` is a guess at the posterior's."""
    points, heights = starts.copy(), land.heights(starts)
    slopes, (count, size) = land.slopes(points, heights), points.shape
    inverses = np.eye(size) / (np.abs(slopes).max(axis=1) + 1)[:, None, None]
    if covariance is not None:
        inverses[:] = covariance
    record, going = [heights.copy()], np.arange(count)
    while going.size and len(record) < _MOST_STEPS:
        directions = np.einsum("kij,kj->ki", inverses[going], slopes[going])
        steps, heights[going] = _search(
            land, points[going], heights[going], slopes[going], directions
        )
        points[going] += steps
        moved = steps.any(axis=1)
        inverses[going[~moved]] *= 0.01  # Something is in the way, so try shorter steps.
        going, stuck, steps = going[moved], going[~moved], steps[moved]
        new = land.slopes(points[going], heights[going])
        for row, step, change in zip(going, steps, slopes[going] - new, strict=True):
            inverses[row] = _learn(inverses[row], step, change)
        slopes[going] = new
        record.append(heights.copy())
        going = np.union1d(going, stuck)
        if len(record) > _QUIET_STEPS:
            going = going[(heights - record[-1 - _QUIET_STEPS])[going] > _GAIN]
    return points, heights


def _search(
    land: Landscape, points: np.ndarray, heights: np.ndarray, slopes: np.ndarray, directions: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The best steps found along the directions, and their heights. Zero if none was higher."""
    rates = np.sum(slopes * directions, axis=1)
    longest = _LONGEST_STEP / (np.abs(directions).max(axis=1) + 1e-300)
    lengths, best, tops = np.minimum(1.0, longest), np.zeros(len(points)), heights.copy()
    rows = np.flatnonzero(rates > 0)
    for _ in range(_MOST_TRIALS):
        tried = lengths[rows]
        found = land.heights(points[rows] + tried[:, None] * directions[rows])
        higher = found > tops[rows]
        best[rows[higher]], tops[rows[higher]] = tried[higher], found[higher]
        # Where a parabola through what is known would peak, as a multiple of the step tried.
        ratio = 0.5 / np.maximum(1 - (found - heights[rows]) / (tried * rates[rows]), 1e-9)
        lengths[rows] = np.minimum(tried * np.clip(ratio, 0.1, 5.0), longest[rows])
        worth_it = higher & (np.abs(np.log(lengths[rows] / tried)) > 0.4)
        if not (rows := rows[worth_it | (best[rows] == 0)]).size:
            break
    return best[:, None] * directions, tops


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


def covariance_at(land: Landscape, top: np.ndarray, height: float) -> np.ndarray:
    """Of a normal that fits: first from close by, and then over a standard deviation each way."""
    slope = land.slopes(top[None], np.array([height]))[0]
    axes, expected = 1e-3 * np.eye(len(top)), 1e-6
    for _ in range(2):
        points = top + np.vstack([axes.T, -axes.T])
        valid = np.isfinite(heights := land.heights(points))
        slopes = np.tile(slope, (len(points), 1))
        slopes[valid] = land.slopes(points[valid], heights[valid])
        # Beside a cliff, one side has to do.
        sides = valid.reshape(2, -1).sum(axis=0)
        bends = -np.subtract(*np.split(slopes, 2)) @ axes / np.maximum(sides, 1)[:, None]
        bends = (bends + bends.T) / 2 + np.diag(expected * (sides == 0))
        # A top that still has a slope is at a cliff, where the posterior falls off exponentially.
        inverse = np.linalg.inv(axes)
        values, vectors = np.linalg.eigh(inverse.T @ bends @ inverse + np.outer(slope, slope))
        axes, expected = vectors / np.sqrt(np.maximum(np.abs(values), _FLATTEST)), 1.0
    return axes @ axes.T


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
