"""The legs of a run, and their keys. `sample` and `Sampler` follow the same plan.

A *leg* tempers from one density to the next: from the prior to the first approximation's posterior,
from there to the next one's, and at last to the target's. The approximations after the first are
the *rungs* of this ladder.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import Batched, TracedDensity
from mtsmc.evaluation.space import Space, space_of
from mtsmc.likelihood import NEEDS_A_RUNG, Likelihood, as_likelihood
from mtsmc.numerics.keys import subkey
from mtsmc.runtime.checks import require_count
from mtsmc.smc.tuning import Tuning

_USES_OF_THE_KEY = ("approx", "target", "start", "plan", "checkpoint", "rungs", "rung")
# Fitting the mixture holds about this many numbers for each coordinate of each particle.
_WORKING_COPIES = 60
_RUNG_LEFT_OUT = (
    "The target has a required intermediate model, which this run leaves out, so the posterior may "
    "be too narrow and the evidence too low. "
)


class Goal(NamedTuple):
    """A leg ends at `prior × likelihood^power`."""

    role: str  # "approx" for the first approximation, "rung 2" for the next, or "target"
    likelihood: Likelihood
    power: float
    is_given: bool = True  # by the user; otherwise the target has offered it

    @property
    def is_rung(self) -> bool:
        return self.role not in ("approx", "target")

    @property
    def is_optional(self) -> bool:
        return self.is_rung and not (self.is_given or self.likelihood.required)

    @property
    def name(self) -> str:
        """For messages."""
        label = self.likelihood.label
        return f"{self.role} ({label})" if label else self.role

    @property
    def reason(self) -> str:
        """Why a rung has a leg or not, if nothing is measured."""
        if self.is_optional:
            return "it is optional, and approx does not list it"
        return "approx lists it" if self.is_given else "the target requires it"

    def key(self, key: Array, use: str | None = None) -> Array:
        """The leg's own, from the run's; or that of another use, for this leg."""
        if not self.is_rung:
            return key_for(key, use or self.role)
        # The number is clear of the small ones that probes use.
        number = np.uint32(2**31 + int(self.role.removeprefix("rung ")))
        return subkey(key_for(key, use or "rung"), number)


def key_for(key: Array, use: str) -> Array:
    """One for each use of a run's key."""
    return subkey(key, np.uint32(_USES_OF_THE_KEY.index(use)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    """The checked arguments of a run."""

    space: Space
    tuning: Tuning
    num_particles: int
    target: Likelihood
    given: tuple[Likelihood, ...]  # the user's approximations
    psi: float | None  # None: choose it
    power: float

    @functools.cached_property
    def goals(self) -> list[Goal]:
        """Of every leg that the run may make, in order."""
        ladder = [] if self.psi == 0 else [*self.given, *self._offered()]
        roles = (f"rung {n}" if n > 1 else "approx" for n in range(1, len(ladder) + 1))
        goals = [
            Goal(role, likelihood, self.psi or 1.0, is_given=place < len(self.given))
            for place, (role, likelihood) in enumerate(zip(roles, ladder, strict=True))
        ]
        return [*goals, Goal("target", self.target, self.power)]

    def doubts(self, made: list[Goal], target: Batched) -> list[str]:
        """About a run that makes these legs."""
        if self._is_continued or any(self._is_required(goal.likelihood) for goal in made[:-1]):
            return []
        if any(rung.required for rung in self.target.rungs):
            return [f"{_RUNG_LEFT_OUT}Leave out psi=0 and Tuning(rungs=False), and start afresh."]
        if isinstance(target, TracedDensity) and NEEDS_A_RUNG in target.profile.names:
            return [
                f"{_RUNG_LEFT_OUT}The function that wraps the target hides it. Pass the target "
                "itself, or `target.plus(term)`; or end the list `approx` with `target.rungs[-1]`."
            ]
        return []

    def _offered(self) -> list[Likelihood]:
        """The target's own rungs that the user's approximations leave room for."""
        own = self.target.rungs if self.tuning.rungs and not self._is_continued else ()
        is_given = [any(each.stands_for(rung) for each in self.given) for rung in own]
        needed = [
            rung for rung, has in zip(own, is_given, strict=True) if rung.required and not has
        ]
        if needed and not self.given and own[0] is not needed[0]:
            needed.insert(0, own[0])
        if len(self.given) != 1 or self.psi not in (None, 1.0):
            return needed
        last = max((n for n, rung in enumerate(own) if is_given[n] or rung.required), default=-1)
        return [*needed, *own[last + 1 :]]

    def _is_required(self, likelihood: Likelihood) -> bool:
        own = (rung for rung in self.target.rungs if rung.required)
        return likelihood.required or any(map(likelihood.stands_for, own))

    @property
    def _is_continued(self) -> bool:
        """Whether an approximation is the target's own model, as when a sample has grown."""
        return self.psi != 0 and any(each.stands_for(self.target) for each in self.given)


def as_ladder(approx: Any) -> tuple[Likelihood, ...]:
    """The user's approximations: none, one or a list."""
    if not isinstance(approx, list | tuple):
        approx = [] if approx is None else [approx]
    if any(rung is None for rung in approx):
        raise TypeError("approx holds None. A list of approximations must hold only functions.")
    roles = ("approx", *(f"rung {number}" for number in range(2, len(approx) + 1)))
    return tuple(map(as_likelihood, approx, roles))


def set_up(prior: Any, num_particles: int, tuning: Tuning | None) -> tuple[Space, Tuning]:
    """Check the options, and that the swarm will fit in memory."""
    require_count(2, num_particles=num_particles)
    if not isinstance(tuning, Tuning | None):
        raise TypeError(f"tuning must be a Tuning, such as Tuning.paper(), not {tuning!r}.")
    tuning = tuning or Tuning()
    limits = Limits(tuning.memory_budget, tuning.chunk_size).for_batches_of(num_particles)
    space = space_of(prior, tuning.unconstrained, limits)
    needed = 8.0 * _WORKING_COPIES * num_particles * (space.size + 1)
    space.limits.require(needed, f"A swarm of {num_particles:,} particles", "Use fewer")
    return space, tuning
