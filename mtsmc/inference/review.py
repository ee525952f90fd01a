"""Whether a leg needs another attempt, and from where.

The first attempt starts at the prior, at an earlier leg or at the modes. If it started at the
modes, a second from the plain start may check it. If that leaves a doubt, or if climbs find mass
that the swarm lacks, a last attempt starts from all that has been found.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference.attempts import Attempt, Weighted, best_of, pooled
from mtsmc.inference.modes.scouting import Scout
from mtsmc.inference.probes import Probe
from mtsmc.policy import POLICY
from mtsmc.smc.laplace import LaplaceMixture
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning


@dataclasses.dataclass
class Review:
    """Of the attempts so far. What it finds lacking, it marks so."""

    probe: Probe
    space: Space
    likelihood: Batched
    tuning: Tuning
    attempts: Sequence[Attempt]
    guess: Mapping[str, Any] | None
    finding: str = "the last attempt ended in doubt, or not at all"  # that calls for another

    def needs_plain_start(self) -> bool:
        """As a check, after a start at the modes or a warm one."""
        if not (self.attempts and self._best.is_sound):
            return True
        self.finding = "the mass rises again between the modes and the prior"
        return self._scout.finds_outlying_mass()

    def last_start(
        self, draw: Callable[[LaplaceMixture], State | None]
    ) -> tuple[LaplaceMixture, int] | None:
        """A Laplace mixture and its number of modes, unless the best attempt is good enough.

        `draw` gives the start of a leg from a Laplace mixture, if there is one.
        """
        if self.tuning.start == "prior" or self.tuning.schedule is not None:
            return None
        best, is_poor = self._best, self._is_poor()
        is_forced = self._scout.is_above_its_modes() if best.laplace else is_poor
        climbs = self._scout.can_afford_climbs or (is_forced and not self.likelihood.noisy)
        if best.is_warm:
            modes = best.modes
        else:
            modes = self._scout.other_modes(is_forced) if climbs else None
        if modes is not None and (start := draw(modes)) is not None:
            self.probe.tally.num_probes += int(start.num_evals)
            for attempt in self.attempts:
                attempt.check_against(Weighted.of(start))
        if not (is_poor or best.is_lacking):
            return None
        if best.is_lacking:
            self.finding = "other draws found mass that the particles lack"
        elif best.is_sound:
            self.finding = "the evidence was imprecise"
        mixtures = [attempt.as_laplace() for attempt in self.attempts]
        if modes is None:
            return pooled(mixtures), best.num_modes
        return pooled([*mixtures, modes]), len(modes.weights)

    def typical_noise(self) -> float:
        """Of the log-likelihood, at the best attempt. Zero if it is known to be tolerable."""
        is_held_back = self._best.history.acceptance[-1] < POLICY.acceptance_at_noise_limit
        if not (self.likelihood.noisy and is_held_back):
            return 0.0
        return self.probe.noise(self.likelihood, self._best.state)

    def _is_poor(self) -> bool:
        """In a way that another start could mend, as it cannot a filter that is too small."""
        best = self._best
        is_rough = best.error * len(best.state.log_weights) ** 0.5 > POLICY.rough_evidence
        is_poor = not best.is_sound or (is_rough and self.tuning.bridge_sampling)
        return is_poor and self.typical_noise() <= POLICY.noise_limit

    @functools.cached_property
    def _best(self) -> Attempt:
        return best_of(self.attempts)

    @functools.cached_property
    def _scout(self) -> Scout:
        return Scout(self.probe, self.space, self.likelihood, self._best, self.guess)
