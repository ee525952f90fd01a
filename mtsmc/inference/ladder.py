"""Where a later leg starts: at which earlier approximation, and at what temperature of it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference import choices
from mtsmc.inference.probes import Probe
from mtsmc.plan import Goal
from mtsmc.results import diagnosis
from mtsmc.results.result import Result
from mtsmc.smc.state import State


class Start(NamedTuple):
    """A state that a leg could start from."""

    goal: Goal
    state: State
    likelihood: Batched


@dataclasses.dataclass
class Ladder:
    """The legs so far, and their starts for the next, coldest first."""

    space: Space
    num_particles: int
    goals: list[Goal] = dataclasses.field(default_factory=list)
    results: list[Result] = dataclasses.field(default_factory=list)
    starts: list[Start] = dataclasses.field(default_factory=list)

    def add(self, result: Result, starts: list[Start]) -> None:
        self.goals.append(starts[0].goal)
        self.results.append(result)
        self.starts += starts

    def find(self, role: str | None, psi: float) -> Start | None:
        here = (start for start in self.starts if start.goal.role == role)
        return next((start for start in here if float(start.state.temperature) == psi), None)

    def last(self, probe: Probe, likelihood: Batched) -> tuple[Start, list[str]]:
        """The end of the last leg, and any warnings about going from there to this likelihood."""
        start = self.starts[-1]
        return start, [diagnosis.HOLES] * (start.goal.role in self._with_holes(probe, likelihood))

    def nearest(
        self, probe: Probe, likelihood: Batched, power: float
    ) -> tuple[Start | None, list[str]]:
        """The best start, or None for the prior, and any warnings about that choice."""
        holed = self._with_holes(probe, likelihood)
        # What comes before a required rung is too narrow, however near it seems.
        first = max((n for n, goal in enumerate(self.goals) if goal.likelihood.required), default=0)
        roles = {goal.role for goal in self.goals[first:]} - holed
        sound = [start for start in self.starts if start.goal.role in roles]
        arguments = likelihood, power, [start.state for start in sound]
        index = choices.nearest_start(probe, self.space, *arguments) if sound else None
        start = None if index is None else sound[index]
        if holed and start is None:
            return None, [diagnosis.HOLES_AVOIDED]
        passed_over = len(self.results) > 1 and start is not self.starts[-1]
        return start, [diagnosis.RUNG_PASSED_OVER] * passed_over

    def _with_holes(self, probe: Probe, likelihood: Batched) -> set[str]:
        """The approximations that are zero where this likelihood is not."""
        holed, (first, *later) = set(), {start.goal.role: start for start in self.starts}.values()
        for goal, _, approx in (first, *later):
            if goal.is_rung and not goal.is_given:
                # A target's own rung may overflow at absurd draws, where it is all but zero too.
                draws = np.asarray(first.state.particles.position)
            elif goal.is_rung or _had_invalid_draws(self.results[0]):
                draws = np.asarray(self.space.draw(probe.key(), self.num_particles))
            else:
                continue
            if choices.has_holes(probe, self.space, likelihood, approx, draws):
                holed.add(goal.role)
        return holed


def _had_invalid_draws(result: Result | None) -> bool:
    return result is not None and (result.invalid_share > 0 or _had_invalid_draws(result.approx))
