"""Whether an approximation that one of our targets offers is worth a leg of its own.

Costs are counted in the elements that programs compute, so a key gives one result. A leg's cost
is its length, as `choices` predicts it, times the cost of an evaluation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mtsmc.evaluation.likelihood import TracedDensity
from mtsmc.inference import choices, noise
from mtsmc.inference.probes import Probe, thinned
from mtsmc.smc.mixture import MANY_PARAMETERS
from mtsmc.smc.state import State

# Compiling a statement takes about as long as computing this many elements.
_COMPILING = 4e7
# A leg's last stage costs as much as this length, unless the leg is very short. No rung's leg costs
# more than the second length before that, if it can start at its modes.
_LAST_STAGE, _FROM_THE_MODES = 2.0, 1.2
# The predictions are rough, so a rung must cut the cost to this share.
_CLEARLY_LESS = 0.8
# A glance at so many particles is enough if the target is that many times too cheap for a rung.
_GLANCE, _MARGIN = 32, 2.0


def pays(
    probe: Probe, state: State, rung: Callable[[], TracedDensity], target: TracedDensity
) -> bool:
    """From this state. The rung is not even traced if the target could be reached in that time."""
    num_particles, size = state.particles.position.shape
    # For each unit of length, a particle makes about one move for every three parameters.
    compiling = _COMPILING * target.profile.statements / (num_particles * size / 3)
    for count, margin in ((_GLANCE, _MARGIN), (choices.PROBES, 1.0)):
        look = _Look(probe, state, target, count)
        direct = look.length_from(look.tempered)
        if margin * look.work * direct < compiling:
            return False
    between = np.asarray(rung()(probe.key(), look.positions))
    if np.any(np.isfinite(look.estimates) & ~np.isfinite(between)):
        return False
    there = look.length(between, look.tempered)
    there = min(there, _FROM_THE_MODES) if size >= MANY_PARAMETERS else there
    cost = rung().profile.elements * _whole(there) + look.work * _whole(look.length_from(between))
    return cost < _CLEARLY_LESS * look.work * _whole(direct)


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

    def length(self, end: Any, start: Any) -> float:
        """Of a leg between two log-likelihoods."""
        with np.errstate(invalid="ignore"):
            return choices.path_length(self.positions, self._log_density, end - start)

    def length_from(self, start: Any) -> float:
        """To the target, but for its noise."""
        return float(np.sqrt(max(self.length(self.estimates, start) ** 2 - self._spread**2, 0.0)))


def _whole(length: float) -> float:
    return length + _LAST_STAGE * min(length + 0.3, 1.0)
