"""The sampler's settings."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from mtsmc.numerics.resampling import SCHEMES
from mtsmc.runtime.checks import require_count, require_share
from mtsmc.smc.adaptive import Adaptive
from mtsmc.smc.kernel import Kernel
from mtsmc.smc.random_walk import RandomWalk

_STARTS = ["auto", "modes", "prior"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tuning:
    """How to sample. `Tuning()` is our best, and `Tuning.paper()` the paper's algorithm.

    Attributes:
        start: a leg that has no approximation starts from the "prior", or from the posterior's
            "modes". "auto" takes the modes for an exact likelihood of 16 or more parameters.
        rungs: let the target add its intermediate models after `approx`; see `Likelihood`.
        alpha: each stage keeps this share of the effective sample size.
        stretch_last: let the last stage keep as little as `alpha²`, if that saves a stage.
        schedule: fixed temperatures instead, rising to one, as shares of `power`.
        resampling: "systematic", "stratified" or "multinomial".
        resample_below: resample when the ESS is below this share of N; at 1, always.
        kernel: the mutation step: `smc.Adaptive`, `smc.RandomWalk`, `smc.Hamiltonian` or yours.
        unconstrained: move logs and logits of bounded parameters, not the parameters.
        bridge_sampling: estimate the evidence again at the end, and keep the better estimate.
        max_stages: the stage limit of each leg.
        memory_budget: bytes for each process; by default half of the memory there is.
        chunk_size: how many likelihoods to evaluate at once under `vmap`; by default what suits
            the hardware and fits the budget.
    """

    start: str = "auto"
    rungs: bool = True
    alpha: float = 0.6
    stretch_last: bool = True
    schedule: Sequence[float] | None = None
    resampling: str = "systematic"
    resample_below: float = 1.0
    kernel: Kernel = dataclasses.field(default_factory=Adaptive)
    unconstrained: bool = True
    bridge_sampling: bool = True
    max_stages: int = 1000
    memory_budget: float | None = None
    chunk_size: int | None = None

    def __post_init__(self) -> None:
        require_share("(0, 1)", alpha=self.alpha)
        require_share("[0, 1]", resample_below=self.resample_below)
        require_count(max_stages=self.max_stages)
        if self.chunk_size is not None:
            require_count(chunk_size=self.chunk_size)
        budget = self.memory_budget
        if budget is not None and not (isinstance(budget, int | float) and budget > 0):
            raise ValueError(f"memory_budget must be a positive number of bytes, not {budget!r}.")
        if self.start not in _STARTS:
            raise ValueError(f"start must be one of {_STARTS}, not {self.start!r}.")
        if self.resampling not in SCHEMES:
            raise ValueError(f"resampling must be one of {list(SCHEMES)}, not {self.resampling!r}.")
        if isinstance(self.kernel, type) or not hasattr(self.kernel, "mutate"):
            raise TypeError(f"kernel must be an object like smc.Adaptive(), not {self.kernel!r}.")
        if self.schedule is not None:
            object.__setattr__(self, "schedule", _checked_schedule(self.schedule))

    @classmethod
    def paper(cls, alpha: float = 0.95, num_mh_steps: int = 1, num_blocks: int = 1) -> "Tuning":
        """The algorithm of Mlikota and Schorfheide."""
        return cls(
            start="prior",
            rungs=False,
            alpha=alpha,
            stretch_last=False,
            resample_below=0.5,
            kernel=RandomWalk(num_mh_steps, num_blocks),
            unconstrained=False,
            bridge_sampling=False,
        )

    def replace(self, **changes: Any) -> "Tuning":
        """A copy with some settings changed."""
        return dataclasses.replace(self, **changes)


def _checked_schedule(schedule: Sequence[float]) -> tuple[float, ...]:
    values = np.trim_zeros(np.ravel(np.asarray(schedule, float)), "f")
    if not (values.size and np.all(np.diff(values, prepend=0) > 0) and abs(values[-1] - 1) < 1e-9):
        raise ValueError("schedule must be temperatures that rise from 0 and end at 1.")
    return (*values[:-1].tolist(), 1.0)
