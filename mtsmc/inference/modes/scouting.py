"""Cheap looks beyond a finished swarm, for signs of mass that its start could not have found."""

import dataclasses
import functools
from typing import Any

import numpy as np

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import NO_KEY, Space
from mtsmc.inference.attempts import Attempt
from mtsmc.inference.modes import survey
from mtsmc.inference.modes.climbing import Landscape, climb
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

    @property
    def can_afford_climbs(self) -> bool:
        if survey.is_cheap(self.likelihood):
            return True
        needed = (
            (POLICY.plain_climbs + POLICY.far_climbs + POLICY.highest_climbs)
            * POLICY.climb_steps
            * (self.space.size + 2)
        )
        is_slight = needed <= POLICY.climbing_share * int(self.attempt.state.num_evals)
        return is_slight and not (self.likelihood.noisy or self.attempt.laplace)

    def is_above_its_modes(self) -> bool:
        """Whether the moves have stumbled on a hill that the attempt's Laplace mixture lacks."""
        assert self.attempt.laplace is not None
        land, highest = self._land, self.attempt.draws.heights.max()
        tops = land.heights((self.attempt.laplace.means - land.centre) / land.scales)
        self._count()
        return not self.likelihood.noisy and bool(highest > tops.max() + POLICY.valley)

    def other_modes(self, is_forced: bool) -> LaplaceMixture | None:
        """All the modes, if a few climbs end where the swarm does not lead one to expect.

        Or if they end on several hills: there may then be more than a few climbs can find.
        """
        land, (positions, heights, _) = self._land, self.attempt.draws
        if not (land.scales > 0).all():
            return None
        plain = (self._prior_draws[: POLICY.num_prior_draws] - land.centre) / land.scales
        plain_heights = land.heights(plain)
        highest = (
            positions[np.argsort(-heights)[: POLICY.highest_climbs]] - land.centre
        ) / land.scales
        if survey.is_cheap(self.likelihood):
            # The prior may tilt a broad hill so that no climb on it reaches a spike at its top.
            untilted = self._landscape(POLICY.untilting_power * self._power)
            highest[:1] = climb(untilted, highest[:1], None)[0]
            self.probe.num_evals += untilted.num_evals
        far = survey.far_starts(land, self._prior_draws)[: POLICY.far_climbs]
        ends, tops = climb(
            land,
            np.vstack([plain[plain_heights > -np.inf][: POLICY.plain_climbs], far, highest]),
            None,
        )
        is_forced |= self.attempt.laplace is None and survey.on_several_hills(land, ends, tops)
        self._count()
        surprise = self.attempt.surprises(land.centre + land.scales * ends, tops).max()
        if not is_forced and surprise <= self.attempt.own_surprises[len(heights) // 100]:
            return None
        points = np.vstack([land.centre + land.scales * np.vstack([ends, plain]), positions])
        pool = np.concatenate([tops, plain_heights, heights])
        starts = survey.Starts(points, pool, self._prior_draws, is_posterior=False)
        found, num_evals = survey.survey(
            self.space, self.likelihood, self._power, starts, self.attempt.laplace
        )
        self.probe.num_evals += num_evals
        return found

    def finds_outlying_mass(self) -> bool:
        """Whether mass that matters lies past a valley, on rays from the modes to prior draws.

        The prior, shrunk towards a mode, is a proposal. So each point has an importance weight,
        which measures the mass at its distance. A log-concave posterior has no such valley.
        """
        land, laplace = self._land, self.attempt.laplace
        assert laplace is not None
        log_prior = np.asarray(self.space.density(NO_KEY, self._prior_draws))
        rows = np.flatnonzero(log_prior > -np.inf)[: POLICY.num_rays]
        modes = np.resize(laplace.means, (len(rows), self.space.size))
        narrowest = np.min(np.diagonal(laplace.factors, 0, 1, 2) / land.scales)
        radii = np.geomspace(min(narrowest, 1.0) / 2, 1.5, POLICY.num_rays)
        points = modes + radii[:, None, None] * (self._prior_draws[rows] - modes)
        heights = land.heights((np.vstack(points) - land.centre) / land.scales).reshape(
            POLICY.num_rays, -1
        )
        self._count()
        masses = heights + self.space.size * np.log(radii)[:, None] - log_prior[rows]
        with np.errstate(invalid="ignore"):
            in_valley = masses < np.maximum.accumulate(masses) - POLICY.valley
            floors = np.minimum.accumulate(np.where(in_valley, masses, np.inf))
            again = masses[masses > floors + POLICY.valley]
        return bool((again > float(self.attempt.state.log_evidence) - POLICY.negligible).any())

    @property
    def _power(self) -> float:
        return float(self.attempt.state.power)

    @functools.cached_property
    def _prior_draws(self) -> Any:
        return np.asarray(self.space.draw(self.probe.key(), len(self.attempt.draws.heights)))

    @functools.cached_property
    def _land(self) -> Landscape:
        return self._landscape(self._power)

    def _landscape(self, power: float) -> Landscape:
        # For a few short climbs, a gradient is not worth compiling.
        by_differences = self.space.size < MANY_PARAMETERS
        return Landscape(self.space, self.likelihood, power, self._prior_draws, by_differences)

    def _count(self) -> None:
        self.probe.num_evals += self._land.num_evals
        self._land.num_evals = 0
