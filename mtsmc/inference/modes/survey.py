"""Find a posterior's modes, to start a leg near them.

Climbs start in rounds, from the draws of the prior or of an earlier leg. Half of each round are
taken at random. The others are the draws that lie highest above what the modes found so far
predict, since those are the likeliest to be on another hill. The survey ends when as many rounds in
a row as there are modes have found no new one that matters.

A search from the prior also follows two *leads* from the hills that it knows, to modes that hardly
any random start reaches:

- The data may want a parameter far out in its prior's tail, beyond a valley that only the prior
  digs. So a climb goes on from each mode with the prior all but ignored, and then climbs back.
- Modes are often separate choices in different parts of a model. So the step from one hill to
  another is taken from the heaviest mode too.

If only `k` random starts have reached the heaviest mode, another that is as hard to reach has been
missed with a chance of about `exp(−k)`. So such a search goes on until that is small; or, if leads
have reached that mode, until `k` more rounds have found none heavier.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mtsmc.evaluation.likelihood import Batched, TracedDensity
from mtsmc.evaluation.space import Space
from mtsmc.inference.modes.climbing import climb
from mtsmc.inference.modes.landscape import Landscape
from mtsmc.inference.modes.tops import Top, as_mixture, heaviest, weighty, with_ends
from mtsmc.policy import POLICY
from mtsmc.runtime.activity import doing
from mtsmc.smc.bridge import slope
from mtsmc.smc.laplace import LaplaceMixture
from mtsmc.smc.mixture import MANY_PARAMETERS
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning

# From a round's number and its search, what that finds. It may have been saved.
Kept = Callable[[int, Callable[[], list]], list]


class _Lead(NamedTuple):
    point: np.ndarray
    home: Top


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


class Survey:
    """Climbs start from some of these points, and from beyond the `prior_draws`.

    Without those draws, the points are from the posterior of an earlier leg.
    """

    def __init__(
        self, land: Landscape, points: np.ndarray, heights: Any, prior_draws: np.ndarray | None
    ) -> None:
        self._land, self._prior_draws = land, prior_draws
        self._points, self._heights = points[np.isfinite(heights)], heights[np.isfinite(heights)]
        free = np.inf if is_cheap(land.likelihood) else land.free_rows / land.space.size
        self._half = int(np.clip(free, POLICY.num_climbs, POLICY.num_cheap_climbs)) // 2
        self._reign = 0  # the rounds since the heaviest mode was found
        self._unused = np.arange(len(self._points))
        self._tops, self._followed = list[Top](), set[bytes]()

    @property
    def is_unsure(self) -> bool:
        """Whether a search from the prior may have missed a mode as rare as its heaviest."""
        if self._prior_draws is None or not self._tops:
            return False
        top = heaviest(self._tops)
        return max(top.num_climbs, self._reign if top.num_leads else 0) < POLICY.enough_climbs

    @np.errstate(all="ignore")
    def modes(
        self,
        guesses: Any = (),
        kept: Kept = lambda number, search: search(),
        insist: bool = False,
        earlier: LaplaceMixture | None = None,
    ) -> LaplaceMixture | None:
        """None if they are too many. Those of an `earlier` mixture count as found.

        To `insist` is to go on for some rounds while the search `is_unsure`.
        """
        land, prior_draws, size = self._land, self._prior_draws, 2 * self._half
        if not (land.scales > 0).all():
            return None
        land.use_gradients_if_quicker(is_long=prior_draws is not None)
        if earlier is not None:
            found = zip(earlier.means, land.heights(earlier.means), earlier.factors, strict=True)
            self._tops = [Top.of(land, *top) for top in found]
        far = self._points[:0] if prior_draws is None else far_starts(land, prior_draws)
        known, fruitless, number = len(self._tops), 0, 0

        def is_promising() -> bool:
            insists = insist and self.is_unsure and number < POLICY.most_rounds
            return fruitless < max(known, 1) or insists

        while self._unused.size and known <= POLICY.most_modes and is_promising():
            starts = np.vstack([self._next_points(), far[:size], *guesses])
            far, guesses = far[size:], ()
            modes = self._new([_Lead(top.point, top) for top in weighty(self._tops)])
            best = max((top.log_mass for top in self._tops), default=-np.inf)
            search = functools.partial(self._round, starts, self._crossings(), modes)
            self._tops = [*map(Top._make, kept(number, search))]
            outdone = any(top.log_mass > best + POLICY.negligible for top in self._tops)
            is_same = all(top.log_mass <= best for top in self._tops)
            self._reign = self._reign + 1 if is_same else 0
            fruitless = 0 if outdone or len(weighty(self._tops)) > known else fruitless + 1
            known, number = len(weighty(self._tops)), number + 1
        tops = weighty(self._tops)
        return as_mixture(land, tops) if 0 < len(tops) <= POLICY.most_modes else None

    def _round(self, starts: np.ndarray, crossings: list[_Lead], modes: list[_Lead]) -> list[Top]:
        land, shape = self._land, None
        # An earlier posterior has about the right shape.
        if self._prior_draws is None and len(self._points) > 2 * land.space.size:
            shape = np.atleast_2d(np.cov((self._points / land.scales).T))
        with doing(f"{len(weighty(self._tops))} found"):
            points = [*starts, *(crossing.point for crossing in crossings)]
            homes = [*[None] * len(starts), *(lead.home for lead in (*crossings, *modes))]
            ends = climb(land, points, shape, known=self._tops, untilted=[m.point for m in modes])
            return with_ends(land, self._tops, *ends, homes)

    def _next_points(self) -> np.ndarray:
        random, rest = np.split(self._unused, [self._half])
        predicted = np.max([top.predict(self._points[rest]) for top in self._tops] or [0 * rest], 0)
        chosen = np.append(random, rest[np.argsort(predicted - self._heights[rest])[: self._half]])
        self._unused = np.setdiff1d(self._unused, chosen)
        return self._points[chosen]

    def _crossings(self) -> list[_Lead]:
        """The highest of the points to which a step between two hills leads from the heaviest.

        If that is rare and no lead has reached it, also from the next heaviest: a step that
        reaches it shows that leads can find its like.
        """
        if self._prior_draws is None:
            return []
        ranked, leads = sorted(self._tops, key=lambda top: -top.log_mass), []
        for rank, base in enumerate(ranked[:-2][: 1 + self._needs_a_lead]):
            pairs = itertools.permutations([top.point for top in ranked[rank + 1 :]], 2)
            points = np.array([base.point + end - start for start, end in pairs])
            leads += self._new([_Lead(x, base) for x in _highest_first(self._land, points)])
        return leads

    @property
    def _needs_a_lead(self) -> bool:
        return self.is_unsure and not heaviest(self._tops).num_leads

    def _new(self, leads: list[_Lead]) -> list[_Lead]:
        """The first few that have not been followed, and now will be."""
        new = [lead for lead in leads if lead.point.tobytes() not in self._followed][: self._half]
        self._followed |= {lead.point.tobytes() for lead in new}
        return [] if self._prior_draws is None else new


def far_starts(land: Landscape, prior_draws: np.ndarray) -> np.ndarray:
    """The highest first."""
    points = land.centre + POLICY.far_spread * (prior_draws[: POLICY.num_far_draws] - land.centre)
    return _highest_first(land, points)


def _highest_first(land: Landscape, points: np.ndarray) -> np.ndarray:
    """Less those that have no height."""
    heights = land.heights(points)
    return points[np.argsort(-heights)[: np.isfinite(heights).sum()]]
