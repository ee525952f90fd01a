"""Where a later leg starts: at which earlier approximation, and at what temperature of it."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference.choices import path_length
from mtsmc.inference.probes import Probe, thinned
from mtsmc.plan import Goal
from mtsmc.policy import POLICY
from mtsmc.results import diagnosis
from mtsmc.results.result import Result
from mtsmc.smc.state import State


class Start(NamedTuple):
    """A state that a leg could start from."""

    goal: Goal
    state: State
    likelihood: Batched


Choice = tuple[Start | None, list[str]]  # None for the prior; and any warnings about it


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

    def last(self, probe: Probe, likelihood: Batched) -> Choice:
        """The end of the last leg."""
        start = self.starts[-1]
        return start, [diagnosis.HOLES] * (start.goal.role in self._with_holes(probe, likelihood))

    def nearest(self, probe: Probe, likelihood: Batched, power: float) -> Choice:
        """The best of the sound starts."""
        holed = self._with_holes(probe, likelihood)
        # What comes before a required rung is too narrow, however near it seems.
        first = max((n for n, goal in enumerate(self.goals) if goal.likelihood.required), default=0)
        roles = {goal.role for goal in self.goals[first:]} - holed
        sound = [start for start in self.starts if start.goal.role in roles]
        start = self._shortest(probe, likelihood, power, sound) if sound else None
        if holed and start is None:
            return None, [diagnosis.HOLES_AVOIDED]
        passed_over = len(self.results) > 1 and start is not self.starts[-1]
        return start, [diagnosis.RUNG_PASSED_OVER] * passed_over

    def _shortest(self, probe: Probe, target: Batched, power: float, starts: list[Start]) -> Any:
        """The warmest of these whose path is not clearly longer than another's, or the prior's."""
        lengths: list[float] = []
        for state in (start.state for start in reversed(starts)):
            some = thinned(state, POLICY.num_probes)
            tempered = float(state.temperature) * np.asarray(some.log_target)
            log_weights = power * probe(target, some.position) - tempered
            lengths.append(path_length(some.position, some.log_prior + tempered, log_weights))
            enough = min(lengths[-1] / POLICY.clearly_longer, POLICY.long_path)
            if min(lengths) < max(POLICY.short_path, enough):
                break
        else:
            draws = self.space.draw(probe.key(), POLICY.num_probes)
            log_prior = self.space.density(probe.key(), draws)
            lengths.append(path_length(draws, log_prior, power * probe(target, draws)))
        limit = POLICY.clearly_longer * min(lengths)
        pairs = zip(reversed(starts), lengths, strict=False)
        return next((start for start, length in pairs if length <= limit < np.inf), None)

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
            if np.isfinite(probe(likelihood, self._holes(probe, approx, draws))).any():
                holed.add(goal.role)
        return holed

    def _holes(self, probe: Probe, approx: Batched, draws: Any) -> np.ndarray:
        is_possible = np.isfinite(self.space.density(probe.key(), draws))
        return draws[is_possible & np.isneginf(approx(probe.key(), draws))][: POLICY.num_probes]


def _had_invalid_draws(result: Result | None) -> bool:
    return result is not None and (result.invalid_share > 0 or _had_invalid_draws(result.approx))
