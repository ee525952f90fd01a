"""Find a posterior's modes, to start a leg near them.

Climbs start in rounds, from the draws of the prior or of an earlier leg. Half of each round are
taken at random. The others are the draws that lie highest above what the modes found so far
predict, since those are the likeliest to be on another hill. The survey ends when as many rounds in
a row as there are modes have found no new one that matters.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from mtsmc.evaluation.likelihood import AnyLikelihood, Likelihood
from mtsmc.evaluation.space import Space
from mtsmc.host.climbing import Landscape, climb, covariance_at, tails_at
from mtsmc.smc.bridge import slope
from mtsmc.smc.mixture import MANY_PARAMETERS
from mtsmc.smc.sketch import Sketch
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning

# With few parameters, plain tempering ends before a survey would. It does too if the quartiles of
# the log weights for the whole way are closer than these figures.
_FROM_THE_PRIOR, _FROM_A_LEG = 15.0, 4.0
# Climbs in a round; the more if an evaluation has fewer elements of work than the last figure.
_CLIMBS, _CHEAP_CLIMBS, _CHEAP = 6, 32, 1e5
# As many again start at the highest of so many prior draws, spread so many times as wide. Where the
# data contradict the prior, the largest mode may attract hardly any of its plain draws.
_FAR_DRAWS, _SPREAD = 400, 4.0
_MOST_MODES = 8
# A mode is dropped if its normal approximation has this much less log mass than the largest.
_NEGLIGIBLE = 12.0
# Two tops are on one hill unless the line between them dips this far below the lower.
_VALLEY = 1.0


class _Top(NamedTuple):
    point: np.ndarray
    height: float
    factor: np.ndarray

    @property
    def log_mass(self) -> float:
        return self.height + np.log(np.diag(self.factor)).sum()

    def predict(self, points: np.ndarray) -> np.ndarray:
        standard = np.linalg.solve(self.factor, (points - self.point).T)
        return self.height - np.sum(standard**2, axis=0) / 2


def suits(space: Space, likelihood: AnyLikelihood, tuning: Tuning, start: State) -> bool:
    """Whether a leg had better begin at the modes than at this start."""
    if likelihood.noisy or tuning.start != "auto":
        return not likelihood.noisy and tuning.start == "modes"
    if space.size < MANY_PARAMETERS or tuning.schedule is not None:
        return False
    values = float(start.power) * np.asarray(slope(start))
    low, high = np.quantile(values[np.isfinite(values)], [0.25, 0.75])
    return bool(high - low > (_FROM_A_LEG if start.psi else _FROM_THE_PRIOR))


def survey(
    space: Space,
    likelihood: AnyLikelihood,
    start: State,
    prior_draws: np.ndarray,
    earlier: Sketch | None = None,
) -> tuple[Sketch | None, int]:
    """A sketch, unless the modes are too many, and the evaluations that it took.

    The modes of an `earlier` sketch count as found.
    """
    draws, log_prior, log_target, _ = map(np.asarray, start.particles)
    land = Landscape(space, likelihood, float(start.power), prior_draws)
    heights = log_prior + float(start.power) * log_target
    if not (land.scales > 0).all():
        return None, 0
    points = (draws[np.isfinite(heights)] - land.centre) / land.scales
    heights, unused = heights[np.isfinite(heights)], np.arange(len(points))
    cheap = isinstance(likelihood, Likelihood) and likelihood.profile.elements < _CHEAP
    half = (_CHEAP_CLIMBS if cheap else _CLIMBS) // 2
    # An earlier posterior has about the right shape.
    shape = np.cov(points.T) if start.psi and len(points) > 2 * space.size else None
    tops = [] if earlier is None else _tops_of(land, earlier)
    far = points[:0] if start.psi else _far_starts(land, prior_draws)
    known, fruitless = len(tops), 0
    while unused.size and fruitless < max(known, 1) <= _MOST_MODES:
        rest = unused[half:]
        predicted = np.max([top.predict(points[rest]) for top in tops] or [0 * rest], axis=0)
        chosen = np.append(unused[:half], rest[np.argsort(predicted - heights[rest])[:half]])
        starts = np.vstack([points[chosen], far[: 2 * half]])
        unused, far = np.setdiff1d(unused, chosen), far[2 * half :]
        best = max((top.log_mass for top in tops), default=-np.inf)
        tops = _with_new(land, tops, *climb(land, starts, shape))
        outdone = max(top.log_mass for top in tops) > best + _NEGLIGIBLE
        fruitless = 0 if outdone or len(_weighty(tops)) > known else fruitless + 1
        known = len(_weighty(tops))
    tops = _weighty(tops)
    sketch = _sketch(land, tops) if len(tops) <= _MOST_MODES else None
    return sketch, land.num_evals


def _far_starts(land: Landscape, prior_draws: np.ndarray) -> np.ndarray:
    """The highest first."""
    points = _SPREAD * (prior_draws[:_FAR_DRAWS] - land.centre) / land.scales
    heights = land.heights(points)
    return points[np.argsort(-heights)[: np.isfinite(heights).sum()]]


def _with_new(land: Landscape, tops: list[_Top], ends: np.ndarray, heights: Any) -> list[_Top]:
    for row in np.argsort(-heights):
        end, height = ends[row], float(heights[row])
        # Even if it were as wide as the prior, so low a top would not matter.
        if tops and height < max(top.log_mass for top in tops) - _NEGLIGIBLE:
            break
        same = [_on_one_hill(land, top, end, height) for top in tops]
        if all(height > top.height + _VALLEY for top, one in zip(tops, same, strict=True) if one):
            tops = [top for top, one in zip(tops, same, strict=True) if not one]
            tops.append(_Top(end, height, np.linalg.cholesky(covariance_at(land, end, height))))
    return tops


def _on_one_hill(land: Landscape, top: _Top, end: np.ndarray, height: float) -> bool:
    between = np.linspace(top.point, end, 7)[1:-1]
    return bool(land.heights(between).min() > min(top.height, height) - _VALLEY)


def _weighty(tops: list[_Top]) -> list[_Top]:
    return [top for top in tops if top.log_mass > max(t.log_mass for t in tops) - _NEGLIGIBLE]


def _tops_of(land: Landscape, sketch: Sketch) -> list[_Top]:
    points = (sketch.means - land.centre) / land.scales
    return list(map(_Top, points, land.heights(points), sketch.factors / land.scales[:, None]))


def _sketch(land: Landscape, tops: list[_Top]) -> Sketch:
    means = land.centre + land.scales * np.array([top.point for top in tops])
    factors = land.scales[:, None] * np.array([top.factor for top in tops])
    # The masses are rough, so the lesser modes get more than their share.
    weights = softmax([top.log_mass / 3 for top in tops])
    tails = np.array([tails_at(land, *top) for top in tops]) / land.scales
    return Sketch(means, factors, np.tril(np.linalg.inv(factors)), tails, weights)
