"""The course of a run: the first leg, the choices between the legs, and the second leg."""

import dataclasses
import hashlib
import os
import re
from typing import Any

import jax
import numpy as np
from jax import Array

from mtsmc.evaluation.likelihood import AnyLikelihood, likelihood_of
from mtsmc.evaluation.space import Space
from mtsmc.host import choices, diagnosis
from mtsmc.host.checkpoint import Checkpoint
from mtsmc.host.leg import Leg
from mtsmc.host.probes import Probe
from mtsmc.host.progress import Progress
from mtsmc.host.start import as_state
from mtsmc.keys import subkey
from mtsmc.problem import Filtered
from mtsmc.results.result import Result
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning

_USES_OF_THE_KEY = ("approx", "target", "start", "plan", "checkpoint")
# These change what a run may use, not where it goes, so they may differ when it resumes.
_RESOURCES = ("max_stages", "memory_budget", "chunk_size")


@dataclasses.dataclass(kw_only=True)
class Run:
    """The checked arguments of `sample`."""

    key: Array
    space: Space
    tuning: Tuning
    target: Any
    approx: Any
    psi: float | None  # None: choose it
    power: float
    start: Result | None
    num_particles: int
    checkpoint: str | os.PathLike | None
    progress: bool | None

    def __post_init__(self) -> None:
        # Each is compiled in the background while the next is traced, or the first leg runs.
        self.space.prepare()
        self._likelihoods: dict[str, AnyLikelihood] = {}
        for role, function in (("approx", self.approx), ("target", self.target)):
            if function is not None:
                self._likelihoods[role] = likelihood_of(function, self.space, role)
                self._likelihoods[role].prepare()
        functions = {"prior": self.space.density, **self._likelihoods}
        self._saved = Checkpoint(
            self.checkpoint, self._key("checkpoint"), self._options(), functions
        )

    def execute(self) -> Result:
        first, states = (None, []) if self.approx is None else self._first_leg()
        # The bar appears before the probes, which may have to wait for the target to compile.
        with Progress(self.progress, "target", self.power) as progress:
            if first is None:
                return self._complete(self._leg("target", self.target, self.power), None, progress)
            plan = self._saved.plan = self._saved.plan or self._plan(first, states)
            size = plan["filter_size"]
            leg = self._leg("target", self.target.resize(size) if size else self.target, self.power)
            leg.first, leg.num_probes, leg.warnings = first, plan["num_probes"], [*plan["warnings"]]
            start = next((state for state in states if state.temperature == plan["psi"]), None)
            leg.approx = None if start is None else self._likelihoods["approx"]
            return self._complete(leg, start, progress)

    def _first_leg(self) -> tuple[Result, list[State]]:
        """Its result, and the states that the second leg could start from, coldest first."""
        if self.start is not None:
            approx, probe = self._likelihoods["approx"], Probe(self._key("start"))
            return self.start, [as_state(self.start, self.space, approx, self.num_particles, probe)]
        leg = self._leg("approx", self.approx, self.psi or 1.0)
        leg.keeps_snapshots = self.psi is None
        with Progress(self.progress, "approx", leg.power) as progress:
            return self._complete(leg, None, progress), [*leg.snapshots, leg.state]

    def _plan(self, first: Result, states: list[State]) -> dict[str, Any]:
        probe, size = Probe(self._key("plan")), None
        if isinstance(self.target, Filtered) and self.target.adjustable:
            size = choices.choose_filter_size(
                probe, self._of_size, self.target.num_particles, states[-1]
            )
        target = self._likelihoods["target"] if size is None else self._of_size(size)
        holes = _had_invalid_draws(first) and choices.approx_has_holes(
            probe, self.space, target, self._likelihoods["approx"], self.num_particles
        )
        psi, warnings = self.psi, [diagnosis.HOLES] * holes
        if psi is None and holes:
            psi, warnings = 0.0, [diagnosis.HOLES_AVOIDED]
        elif psi is None:
            psi = choices.choose_start(probe, self.space, target, self.power, states)
        return {
            "psi": psi,
            "filter_size": size,
            "num_probes": probe.num_evals,
            "warnings": warnings,
        }

    def _of_size(self, size: int) -> AnyLikelihood:
        return likelihood_of(self.target.resize(size), self.space, "target")

    def _leg(self, role: str, function: Any, power: float) -> Leg:
        likelihood = self._likelihoods[role]
        if function is not getattr(self, role):
            likelihood = self._of_size(function.num_particles)
        return Leg(
            role=role,
            key=self._key(role),
            space=self.space,
            tuning=self.tuning,
            function=function,
            likelihood=likelihood,
            power=power,
        )

    def _complete(self, leg: Leg, start: State | None, progress: Progress) -> Result:
        if not self._saved.restore(leg):
            leg.begin(start, self.num_particles)
            if leg.state.running:  # A model that fails at once will be changed, not resumed.
                self._saved.save(leg)
        leg.run(progress, lambda: self._saved.save(leg))
        return leg.result()

    def _key(self, use: str) -> Array:
        return subkey(self.key, np.uint32(_USES_OF_THE_KEY.index(use)))

    def _options(self) -> dict[str, str]:
        tuning = {name: x for name, x in vars(self.tuning).items() if name not in _RESOURCES}
        start = self.start and hashlib.sha256(self.start.log_likelihood.tobytes()).hexdigest()[:12]
        options = {
            "key": np.asarray(jax.random.key_data(self.key)).tolist(),
            "the list of parameters": self.space.shapes,
            "the number of free parameters": self.space.size,
            "the list of likelihoods": list(self._likelihoods),
            "psi": "auto" if self.psi is None else self.psi,
            "power": self.power,
            "start": start,
            "num_particles": self.num_particles,
            **{f"the tuning's {name}": value for name, value in tuning.items()},
        }
        # A custom kernel's description may hold its address, which changes from run to run.
        return {name: re.sub(r" at 0x\w+", "", str(value)) for name, value in options.items()}


def _had_invalid_draws(result: Result | None) -> bool:
    return result is not None and (result.invalid_share > 0 or _had_invalid_draws(result.approx))
