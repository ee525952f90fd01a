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
from mtsmc.host import choices, diagnosis, noise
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
# A filter is sized at this share of the last temperature, or once the acceptance rate is this low.
_NEAR, _HELD_BACK = 0.25, 0.05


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
                return self._only_leg(progress)
            plan = self._saved.plan = self._saved.plan or self._plan(first, states)
            leg = self._target_leg(plan["filter_size"])
            leg.first, leg.num_probes, leg.warnings = first, plan["num_probes"], [*plan["warnings"]]
            start = next((state for state in states if state.temperature == plan["psi"]), None)
            leg.approx = None if start is None else self._likelihoods["approx"]
            return self._complete(self._open(leg, start), progress)

    def _only_leg(self, progress: Progress) -> Result:
        """Likelihood tempering. Its first stages show what size of filter the posterior needs."""
        plan = self._saved.plan
        leg = self._open(self._target_leg(plan and plan["filter_size"]), None)
        if self._adjustable and not plan and not leg.finished:
            leg.advance(progress, lambda: self._saved.save(leg), lambda: _has_narrowed(leg))
            probe = Probe(self._key("plan"))
            self._saved.plan = {"filter_size": (size := self._filter_size(probe, leg.state))}
            if size != self.target.num_particles:
                probe.num_evals += int(leg.state.num_evals)
                self._saved.forget(leg)
                leg = self._open(self._target_leg(size), None)
            leg.num_probes += probe.num_evals
        return self._complete(leg, progress)

    def _first_leg(self) -> tuple[Result, list[State]]:
        """Its result, and the states that the second leg could start from, coldest first."""
        if self.start is not None:
            approx, probe = self._likelihoods["approx"], Probe(self._key("start"))
            return self.start, [as_state(self.start, self.space, approx, self.num_particles, probe)]
        leg = self._leg("approx", self.approx, self.psi or 1.0)
        leg.keeps_snapshots = self.psi is None
        with Progress(self.progress, "approx", leg.power) as progress:
            return self._complete(self._open(leg, None), progress), [*leg.snapshots, leg.state]

    def _plan(self, first: Result, states: list[State]) -> dict[str, Any]:
        probe = Probe(self._key("plan"))
        size = self._filter_size(probe, states[-1]) if self._adjustable else None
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

    @property
    def _adjustable(self) -> bool:
        return isinstance(self.target, Filtered) and self.target.adjustable

    def _filter_size(self, probe: Probe, state: State) -> int:
        return noise.choose_filter_size(probe, self._of_size, self.target.num_particles, state)

    def _target_leg(self, size: Any) -> Leg:
        return self._leg("target", self.target.resize(size) if size else self.target, self.power)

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

    def _open(self, leg: Leg, start: State | None) -> Leg:
        if not self._saved.restore(leg):
            leg.begin(start, self.num_particles)
            if leg.state.running:  # A model that fails at once will be changed, not resumed.
                self._saved.save(leg)
        return leg

    def _complete(self, leg: Leg, progress: Progress) -> Result:
        leg.complete(progress, lambda: self._saved.save(leg))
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


def _has_narrowed(leg: Leg) -> bool:
    """Whether the swarm is near the posterior, or noise keeps it from getting nearer."""
    if not len(leg.history):
        return False
    last = leg.history[-1]
    return last.temperature >= _NEAR * leg.power or last.acceptance < _HELD_BACK


def _had_invalid_draws(result: Result | None) -> bool:
    return result is not None and (result.invalid_share > 0 or _had_invalid_draws(result.approx))
