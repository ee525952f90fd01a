"""After a leg's last stage: has the swarm given every mode its weight?

A mode in the prior's tail may outweigh the others only near the last temperature. The last moves
then carry a few particles there, too late for it to gain its weight, and no error bar shows that.
Climbs from the highest particles do, and the leg can start again from a sketch that has the mode.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp, softmax

from mtsmc.evaluation.likelihood import AnyLikelihood
from mtsmc.evaluation.space import Space
from mtsmc.host import survey
from mtsmc.host.probes import Probe
from mtsmc.smc.mixture import MANY_PARAMETERS
from mtsmc.smc.sketch import Sketch
from mtsmc.smc.state import Particles, State

# With fewer parameters or stages, a swarm from the prior covers the space well enough.
_FEWEST_PARAMETERS, _FEWEST_STAGES = 10, 5
_PRIOR_DRAWS = 200
# A particle this far above the highest known mode is on another hill.
_ABOVE = 1.0
# A mode counts if it has this share of the mass. The normal approximations of all modes may be off
# by the second figure, in logs, before they show that the leg's evidence lacks something.
_LEAST_SHARE, _ROUGHNESS = 0.02, 1.5


@dataclasses.dataclass(frozen=True)
class SecondLook:
    """At the `end` of a leg that began at the sketch `used`, or at the prior."""

    probe: Probe
    space: Space
    likelihood: AnyLikelihood
    end: State
    used: Sketch | None

    def is_due(self) -> bool:
        if self.used is None:
            is_sparse = _FEWEST_PARAMETERS <= self.space.size < MANY_PARAMETERS
            return is_sparse and int(self.end.stage) >= _FEWEST_STAGES
        swarm = jax.device_get(self.end.particles)
        highest = np.max(swarm.log_prior + float(self.end.power) * swarm.log_target)
        return bool(highest > self._heights(self.used.means).max() + _ABOVE)

    def better_sketch(self, log_prior_mass: float) -> Sketch | None:
        """One to start again from, if the leg may have gone wrong."""
        probe, swarm = self.probe, jax.device_get(self.end.particles)
        draws = np.asarray(self.space.draw(probe.key(), len(swarm.position)))
        some = draws[:_PRIOR_DRAWS]
        log_prior, values = self._log_prior(some), probe(self.likelihood, some)
        parts = zip((some, log_prior, values, values), swarm, strict=True)
        both = Particles._make(np.concatenate(part) for part in parts)
        pool = self.end._replace(particles=both, psi=jnp.zeros(()))
        found, num_evals = survey.survey(self.space, self.likelihood, pool, draws, self.used)
        probe.num_evals += num_evals
        if found is None:
            return None
        masses = self._log_masses(found)
        lacks = logsumexp(masses) - log_prior_mass > float(self.end.log_evidence) + _ROUGHNESS
        known = 1 if self.used is None else _count(self._log_masses(self.used))
        return found if lacks or _count(masses) > known else None

    def _log_prior(self, points: Any) -> np.ndarray:
        return np.asarray(self.space.density(self.probe.key(), points))

    def _heights(self, points: Any) -> np.ndarray:
        return self._log_prior(points) + float(self.end.power) * self.probe(self.likelihood, points)

    def _log_masses(self, sketch: Sketch) -> np.ndarray:
        volumes = np.log(np.diagonal(sketch.factors, 0, 1, 2) * np.sqrt(2 * np.pi)).sum(axis=1)
        return self._heights(sketch.means) + volumes


def _count(log_masses: np.ndarray) -> int:
    return int(np.sum(softmax(log_masses) > _LEAST_SHARE))
