"""Climb a log posterior from many points at once, and measure its curvature at the tops.

This is BFGS. It has to be rough and robust, not precise: it starts millions of log points below the
top, and may meet cliffs. Each climb is a generator of questions, which are answered in batches.
"""

from collections.abc import Generator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mtsmc.evaluation.likelihood import Batched, TracedDensity
from mtsmc.evaluation.space import NO_KEY, Space
from mtsmc.policy import POLICY
from mtsmc.smc.covariances import triangular_root

# The units are the prior's standard deviations.
_LONGEST_STEP, _NUDGE = 1.5, 1e-6
# A climb ends when so many steps have gained less than this together.
_QUIET_STEPS, _GAIN = 8, 0.02
# A step that promises less than this is not worth a trial.
_NO_GAIN = 1e-6
MOST_STEPS, _MOST_TRIALS = 600, 10
# A posterior is taken to be at most twice as wide as the prior.
_FLATTEST = 0.25
# A tail ends at the height that a normal has so many sds out. It is sought so many more beyond.
_TAIL, _BEYOND = 3, np.geomspace(0.3, 12, 12)


def gradient_pays(likelihood: Batched, size: int) -> bool:
    """Whether compiling the gradient is likely to be quicker than taking differences."""
    if not isinstance(likelihood, TracedDensity):
        return False
    statements, work = likelihood.profile.statements, likelihood.profile.elements
    return (
        statements < POLICY.short_program
        or POLICY.gradient_cost * statements < POLICY.gradients_each * size**2 * work
    )


class _Question(NamedTuple):
    """What a climb needs next: the height of a point, or its slope if the height is known."""

    point: np.ndarray
    height: float | None = None


_Asking = Generator[_Question, Any, tuple[np.ndarray, float]]


class Landscape:
    """The log of `prior × likelihood^power`, at points that the prior's spread standardises."""

    def __init__(
        self,
        space: Space,
        likelihood: Batched,
        power: float,
        draws: Any,
        by_differences: bool = False,
    ) -> None:
        self._prior, self._power = space.density, power
        self._likelihood = (
            likelihood.frozen if isinstance(likelihood, TracedDensity) else likelihood
        )
        low, self.centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
        self.scales, self.num_evals = (high - low) / 2, 0
        self._differentiable = not by_differences and gradient_pays(likelihood, space.size)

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
            slopes[lacking] = _differences(self.heights(_nudged(points[lacking])), heights[lacking])
        return slopes

    def answers(self, questions: Mapping[int, _Question]) -> dict[int, Any]:
        """To some of the questions at least. A few heights alone would waste most of a batch."""
        trials = {n: each.point for n, each in questions.items() if each.height is None}
        others = {n: each for n, each in questions.items() if n not in trials}
        if trials and not (others and self._shares_batches):
            return dict(zip(trials, self.heights(np.array([*trials.values()])), strict=True))
        points, heights = map(np.array, zip(*others.values(), strict=True))
        if not trials:
            return dict(zip(others, self.slopes(points, heights), strict=True))
        found = self.heights(np.vstack([*trials.values(), _nudged(points)]))
        answers = *found[: len(trials)], *_differences(found[len(trials) :], heights)
        return dict(zip([*trials, *others], answers, strict=True))

    @property
    def _shares_batches(self) -> bool:
        """Whether `slopes` are plain forward differences, and so only more heights."""
        return not self._differentiable


def _nudged(points: np.ndarray) -> np.ndarray:
    return (points[:, None] + _NUDGE * np.eye(size := points.shape[1])).reshape(-1, size)


def _differences(nudged: np.ndarray, heights: np.ndarray) -> np.ndarray:
    rises = nudged.reshape(len(heights), -1) - heights[:, None]
    return np.where(np.isfinite(rises), rises / _NUDGE, 0.0)


@np.errstate(all="ignore")
def climb(
    land: Landscape, starts: np.ndarray, covariance: np.ndarray | None, most_steps: int = MOST_STEPS
) -> tuple[np.ndarray, np.ndarray]:
    """Where each climb ends, and how high that is. `covariance` is a guess at the posterior's."""
    climbs = [_climb(start, covariance, most_steps) for start in starts]
    questions = {number: next(each) for number, each in enumerate(climbs)}
    ends, heights = starts.copy(), np.empty(len(starts))
    while questions:
        for number, answer in land.answers(questions).items():
            try:
                questions[number] = climbs[number].send(answer)
            except StopIteration as end:
                ends[number], heights[number] = end.value
                del questions[number]
    return ends, heights


def _climb(point: np.ndarray, inverse: np.ndarray | None, most_steps: int) -> _Asking:
    heights = [(yield _Question(point))]
    slope = yield _Question(point, heights[-1])
    if inverse is None:
        inverse = np.eye(len(point)) / (np.abs(slope).max() + 1)
    while len(heights) < most_steps:
        step, height = yield from _search(point, heights[-1], slope, inverse @ slope)
        point = point + step
        heights.append(height)
        if len(heights) > _QUIET_STEPS and not height - heights[-1 - _QUIET_STEPS] > _GAIN:
            break
        if step.any():
            last, slope = slope, (yield _Question(point, height))
            inverse = _learn(inverse, step, last - slope)
        else:
            inverse = 0.01 * inverse  # Something is in the way, so try shorter steps.
    return point, heights[-1]


def _search(point: np.ndarray, height: float, slope: np.ndarray, direction: np.ndarray) -> _Asking:
    """The best step found along the direction, and its height. Zero if none was higher."""
    rate, longest = slope @ direction, _LONGEST_STEP / (np.abs(direction).max() + 1e-300)
    length, best, top = min(1.0, longest), 0.0, height
    for _ in range(_MOST_TRIALS if rate > 0 else 0):
        tried, found = length, (yield _Question(point + length * direction))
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
    return triangular_root(axes)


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
