"""Whether a leg needs another attempt, and from where.

The first attempt starts at the prior, at an earlier leg or at the modes. If it started at the
modes, a second from the plain start may check it. If that leaves a doubt, or if climbs find mass
that the swarm lacks, a last attempt starts from all that has been found.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference.attempts import Attempt, Weighted, best_of, pooled
from mtsmc.inference.modes import survey
from mtsmc.inference.modes.scouting import Outskirts, Scout
from mtsmc.inference.probes import Probe
from mtsmc.results import diagnosis
from mtsmc.smc.sketch import Sketch
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning

# An attempt that checks another on a faint suspicion gets so many moves: a few seconds' worth.
_CHECKING_MOVES = 300
# An evidence this many times rougher than a mean of independent draws is worth another attempt.
_ROUGH = 6.0


@dataclasses.dataclass
class Review:
    """Of the attempts so far. What it finds lacking, it marks so."""

    probe: Probe
    space: Space
    likelihood: Batched
    tuning: Tuning
    attempts: Sequence[Attempt]

    def moves_for_plain_start(self) -> float:
        """What a check from there may take, after a start at the modes. Zero if none is needed."""
        if not (self.attempts and self._best.is_sound):
            return np.inf
        outskirts = self._scout.outskirts()
        if outskirts == Outskirts.MASSIVE:
            return np.inf
        return _CHECKING_MOVES * (
            outskirts == Outskirts.UNEVEN and survey.is_cheap(self.likelihood)
        )

    def last_start(self, draw: Callable[[Sketch], State | None]) -> tuple[Sketch, int] | None:
        """A sketch and its number of modes, unless the best attempt is good enough.

        `draw` gives the start of a leg from a sketch, if there is one.
        """
        if self.tuning.start == "prior" or self.tuning.schedule is not None:
            return None
        best, is_poor = self._best, self._is_poor()
        is_forced = self._scout.is_above_its_modes() if best.sketch else is_poor
        climbs = self._scout.can_afford_climbs or (is_forced and not self.likelihood.noisy)
        modes = self._scout.other_modes(is_forced) if climbs else None
        if modes is not None and (start := draw(modes)) is not None:
            self.probe.num_evals += int(start.num_evals)
            for attempt in self.attempts:
                attempt.check_against(Weighted.of(start))
        if not (is_poor or best.is_lacking):
            return None
        sketches = [attempt.as_sketch() for attempt in self.attempts]
        if modes is None:
            return pooled(sketches), best.num_modes
        return pooled([*sketches, modes]), len(modes.weights)

    def typical_noise(self) -> float:
        """Of the log-likelihood, at the best attempt. Zero if it is known to be tolerable."""
        is_held_back = self._best.history.acceptance[-1] < diagnosis.ACCEPTANCE_AT_NOISE_LIMIT
        if not (self.likelihood.noisy and is_held_back):
            return 0.0
        return self.probe.noise(self.likelihood, self._best.state)

    def _is_poor(self) -> bool:
        """In a way that another start could mend, as it cannot a filter that is too small."""
        is_rough = self._best.error > _ROUGH / np.sqrt(len(self._best.state.log_weights))
        is_poor = not self._best.is_sound or (is_rough and self.tuning.bridge_sampling)
        return is_poor and self.typical_noise() <= diagnosis.NOISE_LIMIT

    @functools.cached_property
    def _best(self) -> Attempt:
        return best_of(self.attempts)

    @functools.cached_property
    def _scout(self) -> Scout:
        return Scout(self.probe, self.space, self.likelihood, self._best)
