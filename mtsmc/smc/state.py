"""What the sampler carries from one stage to the next, and what it reports of each."""

import enum
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from mtsmc.smc.lineage import Lineage


class Status(enum.IntEnum):
    """Anything but `RUNNING` is final: further steps change nothing.

    `DOUBTFUL` is a finished leg whose swarm may not be the posterior: it was still drifting or
    stuck after its last moves, or the two estimates of its evidence disagree.
    """

    RUNNING = 0
    DONE = 1
    NO_FINITE_LIKELIHOOD = 2
    INFINITE_LIKELIHOOD = 3
    STALLED = 4
    STAGE_LIMIT = 5
    DOUBTFUL = 6


class Particles(NamedTuple):
    """`(N, d)` positions, and their log-densities.

    A noisy estimate belongs to its particle: it travels through resampling, and only an accepted
    proposal replaces it. That is what makes the posterior exact.
    """

    position: Array
    log_prior: Array
    log_target: Array
    log_approx: Array


class State(NamedTuple):
    """Weighted draws from `prior × target^temperature × approx^(psi × (1 − temperature/power))`."""

    particles: Particles
    log_weights: Array  # their exponentials sum to one
    temperature: Array  # φ, from 0 to `power`
    power: Array
    psi: Array
    stage: Array
    log_evidence: Array  # of the density above, earlier legs included
    lineage: Lineage
    memory: Any  # the kernel's
    num_evals: Array  # of this leg's target
    invalid_share: Array  # of the weight at the start of this leg, where the target was zero
    status: Array
    record: Any = None  # what `Sampler` keeps for its `result`

    @property
    def running(self) -> Array:
        return self.status == Status.RUNNING.value

    @property
    def finished(self) -> Array:
        """Whether it has reached `power`, in doubt or not."""
        return (self.status == Status.DONE.value) | (self.status == Status.DOUBTFUL.value)

    @property
    def log_evidence_se(self) -> Array:
        return self.lineage.variance**0.5


class Info(NamedTuple):
    """The record of one stage."""

    temperature: Array
    ess: Array  # after the correction, before any resampling
    resampled: Array
    increment: Array  # of the log evidence
    acceptance: Array
    scale: Array
    num_moves: Array
    correlation: Array  # between the particles before and after the moves
    num_evals: Array


INFO_TYPES: dict[str, type] = dict.fromkeys(Info._fields, np.float64) | {
    "resampled": np.bool_,
    "num_moves": np.int64,
    "num_evals": np.int64,
}
