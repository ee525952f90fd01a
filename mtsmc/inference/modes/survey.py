"""Find a posterior's modes, to start a leg near them.

Climbs start in rounds, from the draws of the prior or of an earlier leg. Half of each round are
taken at random. The others are the draws that lie highest above what the modes found so far
predict, since those are the likeliest to be on another hill. The survey ends when as many rounds in
a row as there are modes have found no new one that matters.
"""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from mtsmc.evaluation.likelihood import Batched, TracedDensity
from mtsmc.evaluation.space import Space
from mtsmc.inference.modes.climbing import SHORT, Landscape, climb, factor_at, tails_at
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
NEGLIGIBLE = 12.0
# Two tops are on one hill unless the line between them dips this far below the lower.
VALLEY = 1.0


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


class Starts(NamedTuple):
    """Where climbs may start."""

    positions: np.ndarray
    heights: np.ndarray
    prior_draws: np.ndarray
    is_posterior: bool  # whether the positions are draws from that of an earlier leg

    @classmethod
    def of(cls, state: State, prior_draws: np.ndarray) -> "Starts":
        """The particles of a leg that is about to begin."""
        positions, log_prior, log_target, _ = map(np.asarray, state.particles)
        heights = log_prior + float(state.power) * log_target
        return cls(positions, heights, prior_draws, bool(state.psi))


def is_cheap(likelihood: Batched) -> bool:
    """Whether climbing costs next to nothing. For that, a noisy likelihood is compiled again."""
    if not isinstance(likelihood, TracedDensity):
        return False
    profile = likelihood.profile
    return profile.elements < _CHEAP and (not likelihood.noisy or profile.statements < SHORT)


def suits(space: Space, likelihood: Batched, tuning: Tuning, start: State) -> bool:
    """Whether a leg had better begin at the modes than at this start."""
    if likelihood.noisy and not is_cheap(likelihood):
        return False
    if tuning.start != "auto":
        return tuning.start == "modes"
    # The mode of a hierarchical model is seldom where its mass is.
    is_hierarchical = getattr(getattr(space, "prior", None), "dependents", None)
    if space.size < MANY_PARAMETERS or tuning.schedule is not None or is_hierarchical:
        return False
    values = float(start.power) * np.asarray(slope(start))
    low, high = np.quantile(values[np.isfinite(values)], [0.25, 0.75])
    return bool(high - low > (_FROM_A_LEG if start.psi else _FROM_THE_PRIOR))


@np.errstate(all="ignore")
def survey(
    space: Space,
    likelihood: Batched,
    power: float,
    starts: Starts,
    earlier: Sketch | None = None,
) -> tuple[Sketch | None, int]:
    """A sketch, unless the modes are too many, and the evaluations that it took.

    The modes of an `earlier` sketch count as found.
    """
    draws, heights, prior_draws, is_posterior = starts
    land = Landscape(space, likelihood, power, prior_draws)
    if not (land.scales > 0).all():
        return None, 0
    points = (draws[np.isfinite(heights)] - land.centre) / land.scales
    heights, unused = heights[np.isfinite(heights)], np.arange(len(points))
    half = (_CHEAP_CLIMBS if is_cheap(likelihood) else _CLIMBS) // 2
    # An earlier posterior has about the right shape.
    shape = (
        np.atleast_2d(np.cov(points.T)) if is_posterior and len(points) > 2 * space.size else None
    )
    tops = [] if earlier is None else _tops_of(land, earlier)
    far = points[:0] if is_posterior else far_starts(land, prior_draws)
    known, fruitless = len(tops), 0
    while unused.size and fruitless < max(known, 1) <= _MOST_MODES:
        rest = unused[half:]
        predicted = np.max([top.predict(points[rest]) for top in tops] or [0 * rest], axis=0)
        chosen = np.append(unused[:half], rest[np.argsort(predicted - heights[rest])[:half]])
        origins = np.vstack([points[chosen], far[: 2 * half]])
        unused, far = np.setdiff1d(unused, chosen), far[2 * half :]
        best = max((top.log_mass for top in tops), default=-np.inf)
        tops = _with_new(land, tops, *climb(land, origins, shape))
        outdone = any(top.log_mass > best + NEGLIGIBLE for top in tops)
        fruitless = 0 if outdone or len(_weighty(tops)) > known else fruitless + 1
        known = len(_weighty(tops))
    tops = _weighty(tops)
    sketch = _sketch(land, tops) if 0 < len(tops) <= _MOST_MODES else None
    return sketch, land.num_evals


def far_starts(land: Landscape, prior_draws: np.ndarray) -> np.ndarray:
    """The highest first."""
    points = _SPREAD * (prior_draws[:_FAR_DRAWS] - land.centre) / land.scales
    heights = land.heights(points)
    return points[np.argsort(-heights)[: np.isfinite(heights).sum()]]


def _with_new(land: Landscape, tops: list[_Top], ends: np.ndarray, heights: Any) -> list[_Top]:
    for row in np.argsort(-heights):
        end, height = ends[row], float(heights[row])
        # Even if it were as wide as the prior, so low a top would not matter.
        if height <= max((top.log_mass for top in tops), default=-np.inf) - NEGLIGIBLE:
            break
        same = [_on_one_hill(land, top, end, height) for top in tops]
        if all(height > top.height + VALLEY for top, one in zip(tops, same, strict=True) if one):
            tops = [top for top, one in zip(tops, same, strict=True) if not one]
            # Deep in a funnel's neck there is no measuring the curvature, and no mass.
            with contextlib.suppress(np.linalg.LinAlgError):
                if np.isfinite(np.linalg.inv(factor := factor_at(land, end, height))).all():
                    tops.append(_Top(end, height, factor))
    return tops


def _on_one_hill(land: Landscape, top: _Top, end: np.ndarray, height: float) -> bool:
    between = np.linspace(top.point, end, 7)[1:-1]
    return bool(land.heights(between).min() > min(top.height, height) - VALLEY)


def _weighty(tops: list[_Top]) -> list[_Top]:
    return [top for top in tops if top.log_mass > max(t.log_mass for t in tops) - NEGLIGIBLE]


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
