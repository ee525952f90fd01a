"""The hills on which climbs have ended, each with its Laplace approximation."""

import contextlib
import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from mtsmc.inference.modes.climbing import factor_at, tails_at
from mtsmc.inference.modes.landscape import Landscape
from mtsmc.policy import POLICY
from mtsmc.smc.laplace import LaplaceMixture


class Top(NamedTuple):
    point: np.ndarray
    height: float
    factor: np.ndarray
    log_mass: float  # which is its height, if it is as wide as the prior
    num_climbs: int = 0  # from random starts, that have ended on its hill
    num_leads: int = 0  # from other hills, that have

    @classmethod
    def of(cls, land: Landscape, point: np.ndarray, height: float, factor: np.ndarray) -> "Top":
        return cls(point, height, factor, height + np.log(np.diag(factor) / land.scales).sum())

    def reached(self, climbs: int, leads: int) -> "Top":
        """By so many more climbs and leads."""
        return self._replace(num_climbs=self.num_climbs + climbs, num_leads=self.num_leads + leads)

    def predict(self, points: np.ndarray) -> np.ndarray:
        standard = np.linalg.solve(self.factor, (points - self.point).T)
        return self.height - np.sum(standard**2, axis=0) / 2

    def explains(self, point: np.ndarray, height: float) -> bool:
        """Whether the point is in the bulk of its normal, and about as high as that says."""
        if not self.height - len(point) / 2 < height <= self.height:
            return False
        return bool(abs(self.predict(point) - height) < POLICY.valley)


def heaviest(tops: list[Top]) -> Top:
    return max(tops, key=lambda top: top.log_mass)


def weighty(tops: list[Top]) -> list[Top]:
    return [top for top in tops if top.log_mass > heaviest(tops).log_mass - POLICY.negligible]


def with_ends(
    land: Landscape, tops: list[Top], ends: np.ndarray, heights: Any, homes: list[Top | None]
) -> list[Top]:
    """After more climbs. One that followed a lead has a home: the top from which it set out."""
    order, hills = np.argsort(-heights), dict[bytes, dict[int, bool]]()
    for place, row in enumerate(order):
        end, height, home = ends[row], float(heights[row]), homes[row]
        # Even if it were as wide as the prior, so low a top would not matter.
        lowest = max((top.log_mass for top in tops), default=-np.inf) - POLICY.negligible
        if height <= lowest:
            break
        rest = order[place:][heights[order[place:]] > lowest]
        for top in (top for top in tops if top.point.tobytes() not in hills):
            found = _on_its_hill(land, top.point, top.height, ends[rest], heights[rest])
            hills[top.point.tobytes()] = dict(zip(rest, found, strict=True))
        same = [hills[top.point.tobytes()][row] for top in tops]
        on_its_hill = list(itertools.compress(tops, same))
        is_lead = home is not None and all(top.point is not home.point for top in on_its_hill)
        climbs, leads = int(home is None), int(is_lead)
        if all(height > top.height + POLICY.valley for top in on_its_hill):
            climbs += sum(top.num_climbs for top in on_its_hill)
            leads += sum(top.num_leads for top in on_its_hill)
            tops = [top for top, is_same in zip(tops, same, strict=True) if not is_same]
            # Deep in a funnel's neck there is no measuring the curvature, and no mass.
            with contextlib.suppress(np.linalg.LinAlgError):
                if np.isfinite(np.linalg.inv(factor := factor_at(land, end, height))).all():
                    tops.append(Top.of(land, end, height, factor).reached(climbs, leads))
        else:
            pairs = zip(tops, same, strict=True)
            tops = [top.reached(climbs, leads) if is_same else top for top, is_same in pairs]
    return tops


def on_several_hills(land: Landscape, ends: np.ndarray, heights: np.ndarray) -> bool:
    """Whether a valley parts the highest of these ends from another that matters."""
    best, matter = np.argmax(heights), heights > heights.max() - POLICY.negligible
    return not _on_its_hill(land, ends[best], heights[best], ends[matter], heights[matter]).all()


def _on_its_hill(
    land: Landscape, top: np.ndarray, height: float, ends: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """For each end, whether no valley lies on the line from there to the top."""
    between = np.linspace(top, ends, 7)[1:-1]
    lowest = land.heights(between.reshape(-1, len(top))).reshape(len(between), -1).min(axis=0)
    return lowest > np.minimum(height, heights) - POLICY.valley


def as_mixture(land: Landscape, tops: list[Top]) -> LaplaceMixture:
    means, _, factors, log_masses, *_ = map(np.array, zip(*tops, strict=True))
    tails = np.array([tails_at(land, *top[:3]) for top in tops])
    # The masses are rough, so the lesser modes get more than their share.
    weights = softmax(log_masses / 3)
    return LaplaceMixture(means, factors, np.tril(np.linalg.inv(factors)), tails, weights)
