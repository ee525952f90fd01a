"""A few evaluations of a likelihood outside the stages, to make a choice or a check."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from mtsmc.evaluation.likelihood import Batched
from mtsmc.numerics.keys import subkey
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.smc.state import Particles, State

_NOISE_PROBES = 64
# Three quarters of the differences of two standard normals are smaller than this.
_QUARTILE = 1.627


@dataclasses.dataclass(kw_only=True)
class Tally:
    num_probes: int = 0  # evaluations outside the stages of the current attempt


class Probe:
    """Evaluates with a fresh key each time, and counts."""

    def __init__(self, key: Array, tally: Tally | None = None) -> None:
        self._key, self._calls, self.tally = key, 0, tally or Tally()

    def key(self) -> Array:
        self._calls += 1
        return subkey(self._key, np.uint32(self._calls))

    def __call__(self, likelihood: Batched, positions: Any) -> np.ndarray:
        self.tally.num_probes += len(positions)
        return np.asarray(likelihood(self.key(), positions))

    def noise(self, likelihood: Batched, state: State) -> float:
        """The typical standard deviation of the log-likelihood estimate in the swarm."""
        positions = thinned(state, _NOISE_PROBES).position
        first, second = (self(likelihood, positions) for _ in range(2))
        valid = np.isfinite(first) | np.isfinite(second)
        if not valid.any():
            return 0.0
        differences = np.abs(first[valid] - second[valid])
        return float(np.quantile(differences, 0.75, method="nearest") / _QUARTILE)


def thinned(state: State, count: int) -> Particles:
    """A few equally weighted particles."""
    rows = equally_weighted(np.exp(np.asarray(state.log_weights)), count)
    return Particles._make(np.asarray(leaf)[rows] for leaf in state.particles)
