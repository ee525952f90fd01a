"""Whether an approximation that one of our targets offers is worth a leg of its own.

Costs are counted in the elements that programs compute, so a key gives one result. A leg's cost
is its length, as `choices` predicts it, times the cost of an evaluation.
"""

from collections.abc import Callable

import numpy as np

from mtsmc.evaluation.likelihood import Likelihood
from mtsmc.host import choices, noise
from mtsmc.host.probes import Probe, thinned
from mtsmc.smc.mixture import MANY_PARAMETERS
from mtsmc.smc.state import State

# Compiling a statement takes about as long as computing this many elements.
_COMPILING = 4e7
# A leg's last stage costs as much as this length, unless the leg is very short. No rung's leg costs
# more than the second length before that, if it can start at its modes.
_LAST_STAGE, _FROM_THE_MODES = 2.0, 1.2
# The predictions are rough, so a rung must cut the cost to this share.
_CLEARLY_LESS = 0.8


def pays(probe: Probe, state: State, rung: Callable[[], Likelihood], target: Likelihood) -> bool:
    """From this state. The rung is not even traced if the target could be reached in that time."""
    some = thinned(state, choices.PROBES)
    tempered = float(state.temperature) * some.log_target
    first, second = (probe(target, some.position) for _ in range(2))

    def length(log_weights: np.ndarray) -> float:
        return choices.path_length(some.position, some.log_prior + tempered, log_weights)

    with np.errstate(invalid="ignore"):
        spread = float(np.nanmedian(np.abs(first - second)))

        def of_signal(log_weights: np.ndarray) -> float:
            return float(np.sqrt(max(length(log_weights) ** 2 - spread**2, 0.0)))

        direct, work = of_signal(first - tempered), target.profile.elements * noise.growth(spread)
        num_particles, size = state.particles.position.shape
        # For each unit of length, a particle makes about one move for every three parameters.
        compiling = _COMPILING * target.profile.statements / (num_particles * size / 3)
        if work * direct < compiling:
            return False
        between = np.asarray(rung()(probe.key(), some.position))
        if np.any(np.isfinite(first) & ~np.isfinite(between)):
            return False
        there = length(between - tempered)
        there = min(there, _FROM_THE_MODES) if size >= MANY_PARAMETERS else there
        cost = rung().profile.elements * _whole(there) + work * _whole(of_signal(first - between))
    return cost < _CLEARLY_LESS * work * _whole(direct)


def _whole(length: float) -> float:
    return length + _LAST_STAGE * min(length + 0.3, 1.0)
