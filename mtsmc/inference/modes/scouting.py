"""Cheap looks beyond a finished swarm, for signs of mass that its start could not have found."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference.attempts import Attempt
from mtsmc.inference.modes import survey
from mtsmc.inference.modes.climbing import climb
from mtsmc.inference.modes.landscape import Landscape
from mtsmc.inference.modes.tops import on_several_hills
from mtsmc.inference.probes import Probe
from mtsmc.policy import POLICY
from mtsmc.smc.laplace import LaplaceMixture
from mtsmc.smc.mixture import MANY_PARAMETERS


@dataclasses.dataclass
class Scout:
    probe: Probe
    space: Space
    likelihood: Batched
    attempt: Attempt
    guess: Mapping[str, Any] | None

    @property
    def can_afford_climbs(self) -> bool:
        if survey.is_cheap(self.likelihood):
            return True
        climbs = POLICY.plain_climbs + POLICY.far_climbs + POLICY.highest_climbs
        needed = climbs * POLICY.climb_steps * (self.space.size + 2)
        pays = needed <= POLICY.climbing_share * int(self.attempt.state.num_evals) or self.guess
        return bool(pays) and not (self.likelihood.noisy or self.attempt.laplace)

    def is_above_its_modes(self) -> bool:
        """Whether the moves have stumbled on a hill that the attempt's Laplace mixture lacks."""
        assert self.attempt.laplace is not None
        top = self._land.heights(self.attempt.laplace.means).max()
        return not self.likelihood.noisy and self.attempt.draws.heights.max() > top + POLICY.valley

    def other_modes(self, is_forced: bool) -> LaplaceMixture | None:
        """All the modes, if a few climbs end where the swarm does not lead one to expect.

        Or if they end on several hills: there may then be more than a few climbs can find.
        """
        land, (positions, heights, _) = self._land, self.attempt.draws
        if not (land.scales > 0).all():
            return None
        plain_heights = land.heights(plain := self._prior_draws[: POLICY.num_prior_draws])
        valid = plain[plain_heights > -np.inf][: POLICY.plain_climbs]
        highest = positions[np.argsort(-heights)[: POLICY.highest_climbs]]
        if survey.is_cheap(self.likelihood):
            # The prior may tilt a broad hill so that no climb on it reaches a spike at its top.
            highest[:1] = climb(land.untilted(), highest[:1], None)[0]
        far = survey.far_starts(land, self._prior_draws)[: POLICY.far_climbs]
        ends, tops = climb(land, np.vstack([valid, far, highest, land.guessed(self.guess)]), None)
        is_forced |= self.attempt.laplace is None and on_several_hills(land, ends, tops)
        surprise = self.attempt.surprises(ends, tops).max()
        if not is_forced and surprise <= self.attempt.own_surprises[len(heights) // 100]:
            return None
        pool = np.vstack([ends, plain, positions]), np.concatenate([tops, plain_heights, heights])
        return survey.Survey(land, *pool, self._prior_draws).modes(earlier=self.attempt.laplace)

    def all_modes(self) -> LaplaceMixture | None:
        """By the search that a leg from the prior makes, and from the highest particles."""
        land, (positions, heights, _) = self._land, self.attempt.draws
        draws, highest = self._prior_draws, positions[np.argsort(-heights)[: POLICY.highest_climbs]]
        search = survey.Survey(land, draws, land.heights(draws), draws)
        return search.modes([*highest, *land.guessed(self.guess)], insist=True)

    def finds_outlying_mass(self) -> bool:
        """Whether mass that matters lies past a valley, on rays from the modes to prior draws.

        The prior, shrunk towards a mode, is a proposal. So each point has an importance weight,
        which measures the mass at its distance. A log-concave posterior has no such valley.
        """
        land, laplace = self._land, self.attempt.laplace or self.attempt.as_laplace()
        log_prior = land.log_prior(self._prior_draws)
        rows = np.flatnonzero(log_prior > -np.inf)[: POLICY.num_rays]
        modes = np.resize(laplace.means, (len(rows), self.space.size))
        narrowest = np.min(np.diagonal(laplace.factors, 0, 1, 2) / land.scales)
        radii = np.geomspace(min(narrowest, 1.0) / 2, 1.5, POLICY.num_rays)
        points = modes + radii[:, None, None] * (self._prior_draws[rows] - modes)
        heights = land.heights(np.vstack(points)).reshape(POLICY.num_rays, -1)
        masses = heights + self.space.size * np.log(radii)[:, None] - log_prior[rows]
        with np.errstate(invalid="ignore"):
            in_valley = masses < np.maximum.accumulate(masses) - POLICY.valley
            floors = np.minimum.accumulate(np.where(in_valley, masses, np.inf))
            again = masses[masses > floors + POLICY.valley]
        return bool((again > float(self.attempt.state.log_evidence) - POLICY.negligible).any())

    @functools.cached_property
    def _prior_draws(self) -> Any:
        return np.asarray(self.space.draw(self.probe.key(), len(self.attempt.draws.heights)))

    @functools.cached_property
    def _land(self) -> Landscape:
        power = float(self.attempt.state.power)
        land = Landscape(self.space, self.likelihood, power, self._prior_draws, self.probe.tally)
        # For a few short climbs in few dimensions, a gradient is not worth compiling.
        if self.space.size >= MANY_PARAMETERS:
            land.use_gradients_if_quicker(is_long=False)
        return land
