"""Find a posterior's modes, to start a leg near them.

Climbs start in rounds, from the draws of the prior or of an earlier leg. Half of each round are
taken at random. The others are the draws that lie highest above what the modes found so far
predict, since those are the likeliest to be on another hill. The survey ends when as many rounds in
a row as there are modes have found no new one that matters.

If only `k` climbs have reached the heaviest mode, another that is as hard to reach has been missed
with a chance of about `exp(−k)`. So a search from the prior also goes on until that is small.
"""

import contextlib
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from mtsmc.evaluation.likelihood import Batched, TracedDensity
from mtsmc.evaluation.space import Space
from mtsmc.inference.modes.climbing import climb, factor_at, tails_at
from mtsmc.inference.modes.landscape import Landscape, gradient_pays
from mtsmc.policy import POLICY
from mtsmc.results import diagnosis
from mtsmc.runtime.activity import doing
from mtsmc.smc.bridge import slope
from mtsmc.smc.laplace import LaplaceMixture
from mtsmc.smc.mixture import MANY_PARAMETERS
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning


class _Top(NamedTuple):
    point: np.ndarray
    height: float
    factor: np.ndarray
    log_mass: float  # which is its height, if it is as wide as the prior
    num_climbs: int = 1  # that have ended on its hill

    @classmethod
    def of(cls, land: Landscape, point: np.ndarray, height: float, factor: np.ndarray) -> "_Top":
        return cls(point, height, factor, height + np.log(np.diag(factor) / land.scales).sum())

    def predict(self, points: np.ndarray) -> np.ndarray:
        standard = np.linalg.solve(self.factor, (points - self.point).T)
        return self.height - np.sum(standard**2, axis=0) / 2


def is_cheap(likelihood: Batched) -> bool:
    """Whether climbing costs next to nothing. For that, a noisy likelihood is compiled again."""
    if not isinstance(likelihood, TracedDensity):
        return False
    profile = likelihood.profile
    return profile.elements < POLICY.cheap_elements and (
        not likelihood.noisy or profile.statements < POLICY.short_program
    )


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
    return bool(high - low > (POLICY.spread_from_leg if start.psi else POLICY.spread_from_prior))


@np.errstate(all="ignore")
def survey(
    land: Landscape,
    points: np.ndarray,
    heights: np.ndarray,
    prior_draws: np.ndarray | None,
    guesses: Any = (),
    kept: Callable[[int, Callable[[], list]], list] = lambda number, search: search(),
    warn: Callable[[str], None] | None = None,
    earlier: LaplaceMixture | None = None,
) -> LaplaceMixture | None:
    """By climbs from some of these points; None if the modes are too many.

    Climbs start from the `guesses` too, and from beyond the `prior_draws`. Without those draws, the
    points are from the posterior of an earlier leg. The modes of an `earlier` Laplace mixture count
    as found. `kept` gives what a round's search finds, and may have saved it. With `warn`, it
    goes on while the heaviest mode is rarely reached, and says if that is still so.
    """
    if not (land.scales > 0).all():
        return None
    points, heights = points[np.isfinite(heights)], heights[np.isfinite(heights)]
    land.has_gradients = gradient_pays(land.likelihood, land.space.size, prior_draws is not None)
    half = (POLICY.num_cheap_climbs if is_cheap(land.likelihood) else POLICY.num_climbs) // 2
    unused, tops, shape = np.arange(len(points)), [], None
    # An earlier posterior has about the right shape.
    if prior_draws is None and len(points) > 2 * land.space.size:
        shape = np.atleast_2d(np.cov((points / land.scales).T))
    if earlier is not None:
        found = zip(earlier.means, land.heights(earlier.means), earlier.factors, strict=True)
        tops = [_Top.of(land, *top) for top in found]
    far = points[:0] if prior_draws is None else far_starts(land, prior_draws)
    known, fruitless, rounds, is_rare = len(tops), 0, 0, False

    def search() -> list[_Top]:
        with doing(f"{known} found"):
            return _with_new(land, tops, *climb(land, origins, shape))

    def is_promising() -> bool:
        return fruitless < max(known, 1) or (is_rare and rounds < POLICY.most_rounds)

    while unused.size and known <= POLICY.most_modes and is_promising():
        rest = unused[half:]
        predicted = np.max([top.predict(points[rest]) for top in tops] or [0 * rest], axis=0)
        chosen = np.append(unused[:half], rest[np.argsort(predicted - heights[rest])[:half]])
        origins = np.vstack([points[chosen], far[: 2 * half], *guesses])
        unused, far, guesses = np.setdiff1d(unused, chosen), far[2 * half :], ()
        best = max((top.log_mass for top in tops), default=-np.inf)
        tops = [*map(_Top._make, kept(rounds, search))]
        outdone = any(top.log_mass > best + POLICY.negligible for top in tops)
        fruitless = 0 if outdone or len(_weighty(tops)) > known else fruitless + 1
        known, rounds = len(_weighty(tops)), rounds + 1
        if warn and tops:
            is_rare = max(tops, key=lambda top: top.log_mass).num_climbs < POLICY.enough_climbs
    if not 0 < len(tops := _weighty(tops)) <= POLICY.most_modes:
        return None
    if warn and is_rare:
        warn(diagnosis.RARE_MODE)
    return _laplace(land, tops)


def far_starts(land: Landscape, prior_draws: np.ndarray) -> np.ndarray:
    """The highest first."""
    points = land.centre + POLICY.far_spread * (prior_draws[: POLICY.num_far_draws] - land.centre)
    heights = land.heights(points)
    return points[np.argsort(-heights)[: np.isfinite(heights).sum()]]


def _with_new(land: Landscape, tops: list[_Top], ends: np.ndarray, heights: Any) -> list[_Top]:
    for row in np.argsort(-heights):
        end, height = ends[row], float(heights[row])
        # Even if it were as wide as the prior, so low a top would not matter.
        if height <= max((top.log_mass for top in tops), default=-np.inf) - POLICY.negligible:
            break
        same = [_on_one_hill(land, [top.point, end], [top.height, height]) for top in tops]
        if all(height > top.height + POLICY.valley for top in itertools.compress(tops, same)):
            count = 1 + sum(top.num_climbs for top in itertools.compress(tops, same))
            tops = [top for top, is_same in zip(tops, same, strict=True) if not is_same]
            # Deep in a funnel's neck there is no measuring the curvature, and no mass.
            with contextlib.suppress(np.linalg.LinAlgError):
                if np.isfinite(np.linalg.inv(factor := factor_at(land, end, height))).all():
                    tops.append(_Top.of(land, end, height, factor)._replace(num_climbs=count))
        else:
            counts = [top.num_climbs + is_same for top, is_same in zip(tops, same, strict=True)]
            tops = [top._replace(num_climbs=n) for top, n in zip(tops, counts, strict=True)]
    return tops


def on_several_hills(land: Landscape, ends: np.ndarray, heights: np.ndarray) -> bool:
    """Whether a valley parts the highest of these ends from another that matters."""
    best, *others = np.argsort(-heights)
    pairs = ([best, row] for row in others if heights[row] > heights[best] - POLICY.negligible)
    return not all(_on_one_hill(land, ends[pair], heights[pair]) for pair in pairs)


def _on_one_hill(land: Landscape, ends: Any, heights: Any) -> bool:
    between = np.linspace(ends[0], ends[1], 7)[1:-1]
    return bool(land.heights(between).min() > min(heights) - POLICY.valley)


def _weighty(tops: list[_Top]) -> list[_Top]:
    return [top for top in tops if top.log_mass > max(t.log_mass for t in tops) - POLICY.negligible]


def _laplace(land: Landscape, tops: list[_Top]) -> LaplaceMixture:
    means, _, factors, log_masses, _ = map(np.array, zip(*tops, strict=True))
    tails = np.array([tails_at(land, *top[:3]) for top in tops])
    # The masses are rough, so the lesser modes get more than their share.
    weights = softmax(log_masses / 3)
    return LaplaceMixture(means, factors, np.tril(np.linalg.inv(factors)), tails, weights)
