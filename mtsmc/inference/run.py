"""The course of a run: the legs of its plan, and the choices between them."""

import dataclasses
import functools
import hashlib
import os
import re
from typing import Any

import jax
import numpy as np
from jax import Array

from mtsmc.evaluation.likelihood import Batched, likelihood_of
from mtsmc.inference import noise, rungs, warm
from mtsmc.inference.checkpoint.file import Checkpoint
from mtsmc.inference.ladder import Ladder, Start
from mtsmc.inference.leg import Leg, Log
from mtsmc.inference.probes import Probe
from mtsmc.inference.progress import Show, shown
from mtsmc.inference.rehearsal import rehearse
from mtsmc.inference.start import as_state
from mtsmc.plan import Goal, Plan, key_for
from mtsmc.policy import POLICY
from mtsmc.results import decisions
from mtsmc.results.result import Result
from mtsmc.runtime.activity import doing
from mtsmc.smc.state import State

# These change what a run may use, not where it goes, so they may differ when it resumes.
_RESOURCES = ("max_stages", "memory_budget", "chunk_size")


@dataclasses.dataclass
class Run:
    plan: Plan
    key: Array
    start: Result | None
    checkpoint: str | os.PathLike | None
    progress: bool | None
    hint: Result | None = dataclasses.field(default=None, kw_only=True)

    @doing("preparing the likelihoods")
    def __post_init__(self) -> None:
        plan, self._batched = self.plan, dict[tuple[str, int | None], Batched]()
        # Each is compiled in the background while the next is traced, or the first leg runs.
        plan.space.prepare()
        given = {goal.role: self._prepared(goal) for goal in plan.goals if goal.is_given}
        for goal in plan.goals:
            if not goal.is_optional:
                self._prepared(goal)
        rehearse(plan.space, self._prepared(plan.goals[0]), plan.tuning, plan.num_particles)
        functions = {"prior": plan.space.density, **given}
        key = key_for(self.key, "checkpoint")
        revisions = {goal.role: goal.likelihood.revision for goal in plan.goals}
        self._saved = Checkpoint(self.checkpoint, key, self._options(), functions, revisions)

    def execute(self) -> Result:
        *cheaper, target = self.plan.goals
        # A leg that was saved goes on from the ladder that it had, whatever is offered today.
        if self._saved.has_leg("target"):
            cheaper = [goal for goal in cheaper if goal.is_given or self._saved.has_leg(goal.role)]
        if not cheaper:
            log = Log(warnings=self.plan.doubts([target], self._prepared(target)))
            with shown(self.progress, "target", target.power) as show:
                return self._first_leg(target, log, show).result()
        ladder, log = self._ladder(cheaper[0]), Log()
        for goal in cheaper[1:]:
            if self._is_used(goal, ladder, log):
                leg = self._later_leg(goal, ladder, Log())
                ladder.add(leg.result(), [Start(goal, leg.state, leg.likelihood)])
        log.warn(*self.plan.doubts([*ladder.goals, target], self._prepared(target)))
        return self._later_leg(target, ladder, log).result()

    def _ladder(self, goal: Goal) -> Ladder:
        """With its first leg."""
        plan, approx = self.plan, self._prepared(goal)
        ladder = Ladder(plan.space, plan.num_particles)
        if self.start is not None:
            state = as_state(self.start, plan.space, approx, plan.num_particles, self.key)
            ladder.add(self.start, [Start(goal, state, approx)])
            return ladder
        with shown(self.progress, "approx", goal.power) as show:
            leg = self._first_leg(goal, Log(), show)
        states = (*leg.current.snapshots, leg.state)
        ladder.add(leg.result(), [Start(goal, state, approx) for state in states])
        return ladder

    def _first_leg(self, goal: Goal, log: Log, show: Show) -> Leg:
        """If it is the only one, its first stages show what size of filter the posterior needs."""
        is_only, saved = goal.role == "target", self._saved
        size = saved.answer("plan").get("filter_size") if is_only else None
        is_sized_here = is_only and goal.likelihood.adjustable and not size
        log.decisions.append(decisions.FROM_THE_PRIOR)
        if (size := size or goal.likelihood.filter_size) and not is_sized_here:
            log.decisions.append(decisions.filter_size(size, {}))
        keeps_snapshots = not is_only and self.plan.psi is None
        leg = self._open(self._leg(goal, size, log, keeps_snapshots=keeps_snapshots))
        if is_sized_here and not log.finished:
            leg.advance(show, lambda: saved.save(leg), lambda: _has_narrowed(leg))
            chosen = self._filter_size(goal, leg.state, Probe(goal.key(self.key, "plan"), log), log)
            saved.decided("plan", lambda: {"filter_size": chosen})
            if chosen != size:
                saved.forget(leg)
                spent = log.num_probes + int(leg.state.num_evals)
                decided = [log.decisions[-1], decisions.FROM_THE_PRIOR]
                log = Log(num_probes=spent, warnings=log.warnings, decisions=decided)
                leg = self._open(self._leg(goal, chosen, log))
        leg.complete(show, lambda: saved.save(leg))
        return leg

    def _is_used(self, goal: Goal, ladder: Ladder, log: Log) -> bool:
        """Whether a rung gets a leg. The target's `log` says why."""

        def judge() -> tuple[bool, int]:
            probe, state = Probe(goal.key(self.key, "rungs")), ladder.starts[-1].state
            rung = functools.partial(self._batch, goal)
            pays = rungs.pays(probe, state, rung, self._batch(self.plan.goals[-1]))
            return pays, probe.tally.num_probes

        is_used, why = True, goal.reason
        if goal.is_optional:
            is_used, num_evals = self._saved.decided(f"use of {goal.role}", judge)
            log.num_probes += num_evals
            why = f"a pilot estimate says that it {'cuts' if is_used else 'would not cut'} the cost"
        log.decisions.append(decisions.rung(goal.name, is_used, why))
        return is_used

    def _later_leg(self, goal: Goal, ladder: Ladder, log: Log) -> Leg:
        # The bar appears before the probes, which may have to wait for the function to compile.
        with shown(self.progress, goal.role, goal.power) as show:
            question = f"plan of {goal.role}" if goal.is_rung else "plan"
            chosen = self._saved.decided(question, lambda: self._choose(goal, ladder))
            log.warn(*chosen["warnings"])
            log.decisions += chosen.get("decisions", [])
            log.num_probes += chosen["num_probes"]
            start = ladder.find(chosen.get("from", "approx"), chosen["psi"])
            is_pinned = goal.is_given and self.plan.psi and not goal.likelihood.required
            leg = self._leg(
                goal,
                chosen["filter_size"],
                log,
                earlier=tuple(ladder.results),
                approx=start and start.likelihood,
                start=start and start.state,
                may_leave_start=goal.is_rung and not is_pinned,
            )
            self._open(leg).complete(show, lambda: self._saved.save(leg))
            return leg

    @doing("choosing a start")
    def _choose(self, goal: Goal, ladder: Ladder) -> dict[str, Any]:
        """A later leg's filter size and start."""
        log, is_free = Log(), self.plan.psi is None
        probe = Probe(goal.key(self.key, "plan"), log)
        size = self._filter_size(goal, ladder.starts[-1].state, probe, log)
        if is_free:
            start, warnings = ladder.nearest(probe, self._batch(goal, size), goal.power)
        else:
            start, warnings = ladder.last(probe, self._batch(goal, size))
        psi = 0.0 if start is None else float(start.state.temperature)
        log.decisions.append(decisions.start(start and start.goal.name, psi, is_free))
        chosen = {"from": start and start.goal.role, "psi": psi, "filter_size": size}
        return chosen | dict(num_probes=log.num_probes, warnings=warnings, decisions=log.decisions)

    def _filter_size(self, goal: Goal, state: State, probe: Probe, log: Log) -> int | None:
        size, noises = goal.likelihood.filter_size, dict[int, float]()
        if size and goal.likelihood.adjustable:
            of_size = functools.partial(self._batch, goal)
            size, noises = noise.choose_filter_size(probe, of_size, size, state)
        log.decisions += [decisions.filter_size(size, noises)] if size else []
        return size

    def _batch(self, goal: Goal, size: int | None = None) -> Batched:
        likelihood = goal.likelihood.resize(size)
        if (name := (goal.role, likelihood.filter_size)) not in self._batched:
            self._batched[name] = likelihood_of(likelihood, self.plan.space, goal.role)
        return self._batched[name]

    def _prepared(self, goal: Goal) -> Batched:
        self._batch(goal).prepare()
        return self._batch(goal)

    def _leg(self, goal: Goal, size: int | None, log: Log, **options: Any) -> Leg:
        tuning = self.plan.tuning
        if goal.is_rung and goal.likelihood.required and tuning.start == "auto":
            tuning = tuning.replace(start="modes")
        return Leg(
            role=goal.role,
            key=goal.key(self.key),
            space=self.plan.space,
            tuning=tuning,
            declared=goal.likelihood.resize(size),
            likelihood=self._batch(goal, size),
            power=goal.power,
            log=log,
            hint=warm.leg_for(self.hint, goal),
            **options,
        )

    def _open(self, leg: Leg) -> Leg:
        if not self._saved.restore(leg) or leg.log.rounds:
            leg.begin(self.plan.num_particles, lambda: self._saved.save(leg))
            if leg.state.running:  # A model that fails at once will be changed, not resumed.
                self._saved.save(leg)
        return leg

    def _options(self) -> dict[str, str]:
        plan = self.plan
        tuning = {name: x for name, x in vars(plan.tuning).items() if name not in _RESOURCES}
        start = self.start and hashlib.sha256(self.start.log_likelihood.tobytes()).hexdigest()[:12]
        options = {
            "key": np.asarray(jax.random.key_data(self.key)).tolist(),
            "the list of parameters": plan.space.shapes,
            "the number of free parameters": plan.space.size,
            "the list of likelihoods": [goal.role for goal in plan.goals if goal.is_given],
            "psi": "auto" if plan.psi is None else plan.psi,
            "power": plan.power,
            "start": start,
            "num_particles": plan.num_particles,
            **{f"the tuning's {name}": value for name, value in tuning.items()},
        }
        # A custom kernel's description may hold its address, which changes from run to run.
        return {name: re.sub(r" at 0x\w+", "", str(value)) for name, value in options.items()}


def _has_narrowed(leg: Leg) -> bool:
    """Whether the swarm is near the posterior, or noise keeps it from getting nearer."""
    if not len(leg.history):
        return False
    is_near = leg.history.temperature[-1] >= POLICY.sizing_temperature * leg.power
    return is_near or leg.history.acceptance[-1] < POLICY.sizing_acceptance
