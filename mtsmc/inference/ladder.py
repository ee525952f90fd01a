"""Where a later leg starts: at which earlier approximation, and at what temperature of it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference import choices
from mtsmc.inference.probes import Probe
from mtsmc.results import diagnosis
from mtsmc.results.result import Result
from mtsmc.smc.state import State


class Start(NamedTuple):
    """A state that a leg could start from."""

    role: str
    state: State
    likelihood: Batched


@dataclasses.dataclass(kw_only=True)
class Ladder:
    """The legs so far, and their starts for the next, coldest first."""

    space: Space
    num_particles: int
    results: list[Result]
    starts: list[Start]
    has_users_rungs: bool

    def last(self, probe: Probe, likelihood: Batched) -> tuple[Start, list[str]]:
        """The end of the last leg, and any warnings about going from there to this likelihood."""
        start = self.starts[-1]
        return start, [diagnosis.HOLES] * (start.role in self._with_holes(probe, likelihood))

    def nearest(
        self, probe: Probe, likelihood: Batched, power: float
    ) -> tuple[Start | None, list[str]]:
        """The best start, or None for the prior, and any warnings about that choice."""
        holed = self._with_holes(probe, likelihood)
        sound = [start for start in self.starts if start.role not in holed]
        arguments = likelihood, power, [start.state for start in sound]
        index = choices.nearest_start(probe, self.space, *arguments) if sound else None
        start = None if index is None else sound[index]
        if holed and start is None:
            return None, [diagnosis.HOLES_AVOIDED]
        passed_over = len(self.results) > 1 and (start and start.role) != self.starts[-1].role
        return start, [diagnosis.RUNG_PASSED_OVER] * passed_over

    def _with_holes(self, probe: Probe, likelihood: Batched) -> set[str]:
        """The approximations that are zero where this likelihood is not."""
        holed, first = set(), [start.state for start in self.starts if start.role == "approx"][-1]
        for role, approx in {start.role: start.likelihood for start in self.starts}.items():
            if role != "approx" and not self.has_users_rungs:
                # Our own rungs may overflow at absurd draws, where the target is all but zero too.
                draws = np.asarray(first.particles.position)
            elif role != "approx" or _had_invalid_draws(self.results[0]):
                draws = np.asarray(self.space.draw(probe.key(), self.num_particles))
            else:
                continue
            if choices.has_holes(probe, self.space, likelihood, approx, draws):
                holed.add(role)
        return holed


def _had_invalid_draws(result: Result | None) -> bool:
    return result is not None and (result.invalid_share > 0 or _had_invalid_draws(result.approx))
