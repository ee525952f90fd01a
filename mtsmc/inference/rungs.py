"""Whether an approximation that a target offers is worth a leg of its own.

Costs are counted in the elements that programs compute, so a key gives one result. A leg's cost
is its length, as `choices` predicts it, times the cost of an evaluation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mtsmc.evaluation.likelihood import Batched, TracedDensity
from mtsmc.inference import choices, noise
from mtsmc.inference.probes import Probe, thinned
from mtsmc.policy import POLICY
from mtsmc.smc.mixture import MANY_PARAMETERS
from mtsmc.smc.state import State


def pays(probe: Probe, state: State, rung: Callable[[], Batched], target: Batched) -> bool:
    """From this state. The rung is not even traced if the target could be reached in that time."""
    if not isinstance(target, TracedDensity):  # Its work cannot be counted, and is rarely light.
        return True
    num_particles, size = state.particles.position.shape
    # For each unit of length, a particle makes about one move for every three parameters.
    compiling = POLICY.statement_cost * target.profile.statements / (num_particles * size / 3)
    for count, margin in ((POLICY.pilot_size, POLICY.skip_margin), (POLICY.num_probes, 1.0)):
        look = _Look(probe, state, target, count)
        direct = look.length_from(look.tempered)
        if margin * look.work * direct < compiling:
            return False
    if not isinstance(cheaper := rung(), TracedDensity):
        return True
    between = np.asarray(cheaper(probe.key(), look.positions))
    if np.any(np.isfinite(look.estimates) & ~np.isfinite(between)):
        return False
    there = look.length(between, look.tempered)
    there = min(there, POLICY.length_from_modes) if size >= MANY_PARAMETERS else there
    # The rung's leg leaves behind the draws that it rates poorly, however wrong it is at them.
    gains = np.nan_to_num(between - look.tempered, nan=-np.inf, neginf=-np.inf)
    onward = look.length_from(between, gains >= np.median(gains))
    cost = cheaper.profile.elements * _whole(there) + look.work * _whole(onward)
    return cost < POLICY.clearly_cheaper * look.work * _whole(direct)


class _Look:
    """At the target, with two estimates at each of `count` particles."""

    def __init__(self, probe: Probe, state: State, target: TracedDensity, count: int) -> None:
        some = thinned(state, count)
        self.positions, self.tempered = some.position, float(state.temperature) * some.log_target
        self._log_density = some.log_prior + self.tempered
        self.estimates, again = np.split(probe(target, np.tile(some.position, (2, 1))), 2)
        with np.errstate(invalid="ignore"):
            self._spread = float(np.nanmedian(np.abs(self.estimates - again)))
        self.work = target.profile.elements * noise.growth(self._spread)

    def length(self, end: Any, start: Any, rows: Any = slice(None)) -> float:
        """Of a leg between two log-likelihoods, as these draws predict it."""
        with np.errstate(invalid="ignore"):
            weights = (end - start)[rows]
        return choices.path_length(self.positions[rows], self._log_density[rows], weights)

    def length_from(self, start: Any, rows: Any = slice(None)) -> float:
        """To the target, but for its noise."""
        length = self.length(self.estimates, start, rows)
        return float(np.sqrt(max(length**2 - self._spread**2, 0.0)))


def _whole(length: float) -> float:
    return length + POLICY.last_stage_length * min(length + 0.3, 1.0)
