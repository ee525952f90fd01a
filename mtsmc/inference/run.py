"""The course of a run: a leg for each approximation, the choices between them, and the last leg."""

import dataclasses
import functools
import hashlib
import os
import re
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from mtsmc.evaluation.likelihood import Batched, TracedDensity, likelihood_of
from mtsmc.evaluation.space import Space
from mtsmc.inference import noise, rungs
from mtsmc.inference.checkpoint.file import Checkpoint
from mtsmc.inference.ladder import Ladder, Start
from mtsmc.inference.leg import Leg
from mtsmc.inference.probes import Probe
from mtsmc.inference.progress import Progress
from mtsmc.inference.rehearsal import rehearse
from mtsmc.inference.start import as_state
from mtsmc.numerics.keys import subkey
from mtsmc.problem import Filtered
from mtsmc.results.result import Result
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning

_USES_OF_THE_KEY = ("approx", "target", "start", "plan", "checkpoint", "rungs", "rung")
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
    rungs: Sequence[Any] = ()  # further approximations, each closer than the last
    psi: float | None  # None: choose it
    power: float
    start: Result | None
    num_particles: int
    checkpoint: str | os.PathLike | None
    progress: bool | None

    def __post_init__(self) -> None:
        functions = {"approx": self.approx, **_by_role(self.rungs), "target": self.target}
        # Each is compiled in the background while the next is traced, or the first leg runs.
        self.space.prepare()
        self._likelihoods: dict[str, Batched] = {}
        for role, function in functions.items():
            if function is not None:
                self._likelihoods[role] = likelihood_of(function, self.space, role)
                self._likelihoods[role].prepare()
        rehearse(
            self.space, next(iter(self._likelihoods.values())), self.tuning, self.num_particles
        )
        densities = {"prior": self.space.density, **self._likelihoods}
        self._saved = Checkpoint(
            self.checkpoint, self._key("checkpoint"), self._options(), densities
        )
        if (offered := self._offered()) and self.target.is_wider:  # These are sure to be used.
            for role, function in _by_role(offered).items():
                likelihood_of(function, self.space, role).prepare()

    def execute(self) -> Result:
        if self.approx is None:
            with Progress(self.progress, "target", self.power) as progress:
                return self._only_leg(progress)
        first, starts = self._first_leg()
        ladder = Ladder(
            space=self.space,
            num_particles=self.num_particles,
            results=[first],
            starts=starts,
            has_users_rungs=bool(self.rungs),
        )
        offered, num_probes = self._offered(), 0
        for role, function in _by_role(self.rungs or offered).items():
            if offered and not self.target.is_wider:
                decide = functools.partial(self._judge, role, function, ladder.starts[-1].state)
                pays, count = self._saved.decided(f"use of {role}", decide)
                num_probes += count
                if not pays:
                    continue
            leg = self._later_leg(role, function, ladder, 0)
            ladder.results.append(leg.result())
            ladder.starts.append(Start(role, leg.state, leg.likelihood))
        return self._later_leg("target", self.target, ladder, num_probes).result()

    def _only_leg(self, progress: Progress) -> Result:
        """TracedDensity tempering. Its first stages show what size of filter the posterior needs."""
        plan = self._saved.plan
        leg = self._open(self._leg("target", self.target, plan and plan["filter_size"]))
        if _is_adjustable(self.target) and not plan and not leg.finished:
            leg.advance(progress, lambda: self._saved.save(leg), lambda: _has_narrowed(leg))
            probe = Probe(self._key("plan"))
            size = self._filter_size(probe, "target", self.target, leg.state)
            self._saved.plan = {"filter_size": size}
            if size != self.target.num_particles:
                probe.num_evals += int(leg.state.num_evals)
                self._saved.forget(leg)
                leg = self._open(self._leg("target", self.target, size))
            leg.num_probes += probe.num_evals
        return self._complete(leg, progress).result()

    def _first_leg(self) -> tuple[Result, list[Start]]:
        """Its result, and the states that the next leg could start from, coldest first."""
        approx = self._likelihoods["approx"]
        if self.start is not None:
            probe = Probe(self._key("start"))
            state = as_state(self.start, self.space, approx, self.num_particles, probe)
            return self.start, [Start("approx", state, approx)]
        leg = self._leg("approx", self.approx)
        leg.keeps_snapshots = self.psi is None
        with Progress(self.progress, "approx", leg.power) as progress:
            self._complete(self._open(leg), progress)
        return leg.result(), [Start("approx", s, approx) for s in (*leg.snapshots, leg.state)]

    def _offered(self) -> Sequence[Any]:
        """The target's own approximations, if the user gave the first and left the rest to us."""
        own = self.target.rungs if type(self.target) is Filtered else ()
        is_free = not self.rungs and self.tuning.rungs and self.psi in (None, 1.0)
        # A checkpoint of format 1 has a plan that knows no rungs.
        is_free &= not (self._saved.plan and "from" not in self._saved.plan)
        return own[1:] if is_free and own and own[0] is self.approx else ()

    def _judge(self, role: str, function: Any, state: State) -> tuple[bool, int]:
        """Whether an offered rung pays, and the evaluations of the target that this took."""
        probe, target = (
            Probe(subkey(self._key("rungs"), _number(role))),
            self._likelihoods["target"],
        )
        rung: Any = functools.partial(likelihood_of, function, self.space, role)
        assert isinstance(target, TracedDensity)
        return rungs.pays(probe, state, rung, target), probe.num_evals

    def _later_leg(self, role: str, function: Any, ladder: Ladder, num_probes: int) -> Leg:
        # The bar appears before the probes, which may have to wait for the function to compile.
        with Progress(self.progress, role, self._power(role)) as progress:
            decide = functools.partial(self._plan, role, function, ladder)
            plan = self._saved.decided("plan" if role == "target" else f"plan of {role}", decide)
            leg = self._leg(role, function, plan["filter_size"])
            leg.earlier, leg.warnings = tuple(ladder.results), [*plan["warnings"]]
            leg.num_probes = num_probes + plan["num_probes"]
            chosen = (plan.get("from", "approx"), plan["psi"])
            start = next(
                (s for s in ladder.starts if (s.role, float(s.state.temperature)) == chosen), None
            )
            leg.approx, leg.start = (start.likelihood, start.state) if start else (None, None)
            leg.may_leave_start = role != "target" and not (self.rungs and self.psi)
            return self._complete(self._open(leg), progress)

    def _plan(self, role: str, function: Any, ladder: Ladder) -> dict[str, Any]:
        key = self._key("plan")
        probe, size = Probe(key if role == "target" else subkey(key, _number(role))), None
        if _is_adjustable(function):
            size = self._filter_size(probe, role, function, ladder.starts[-1].state)
        likelihood = self._likelihood(role, function, size)
        start, warnings = (
            ladder.nearest(probe, likelihood, self._power(role))
            if self.psi is None
            else ladder.last(probe, likelihood)
        )
        return {
            "from": start and start.role,
            "psi": 0.0 if start is None else float(start.state.temperature),
            "filter_size": size,
            "num_probes": probe.num_evals,
            "warnings": warnings,
        }

    def _filter_size(self, probe: Probe, role: str, function: Filtered, state: State) -> int:
        of_size = functools.partial(self._likelihood, role, function)
        return noise.choose_filter_size(probe, of_size, function.num_particles, state)

    def _likelihood(self, role: str, function: Any, size: int | None) -> Batched:
        if not size and role in self._likelihoods:
            return self._likelihoods[role]
        return likelihood_of(function.resize(size) if size else function, self.space, role)

    def _power(self, role: str) -> float:
        return self.power if role == "target" else self.psi or 1.0

    def _leg(self, role: str, function: Any, size: Any = None) -> Leg:
        is_rung, tuning = role not in ("approx", "target"), self.tuning
        if is_rung and getattr(self.target, "is_wider", False) and tuning.start == "auto":
            tuning = tuning.replace(start="modes")
        return Leg(
            role=role,
            key=subkey(self._key("rung"), _number(role)) if is_rung else self._key(role),
            space=self.space,
            tuning=tuning,
            function=function.resize(size) if size else function,
            likelihood=self._likelihood(role, function, size),
            power=self._power(role),
        )

    def _open(self, leg: Leg) -> Leg:
        if not self._saved.restore(leg):
            leg.begin(self.num_particles)
            if leg.state.running:  # A model that fails at once will be changed, not resumed.
                self._saved.save(leg)
        return leg

    def _complete(self, leg: Leg, progress: Progress) -> Leg:
        leg.complete(progress, lambda: self._saved.save(leg))
        return leg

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


def _by_role(functions: Sequence[Any]) -> dict[str, Any]:
    return {f"rung {number}": function for number, function in enumerate(functions, 2)}


def _number(role: str) -> np.uint32:
    """Of a rung, as data for a key. It is clear of the small numbers that probes use."""
    return np.uint32(2**31 + int(role.removeprefix("rung ")))


def _is_adjustable(function: Any) -> bool:
    return isinstance(function, Filtered) and function.adjustable


def _has_narrowed(leg: Leg) -> bool:
    """Whether the swarm is near the posterior, or noise keeps it from getting nearer."""
    if not len(leg.history):
        return False
    last = leg.history[-1]
    return last.temperature >= _NEAR * leg.power or last.acceptance < _HELD_BACK
