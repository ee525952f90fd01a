"""A run on a problem that is a product of factors, whose approximation is known in closed form.

The first leg is drawn exactly. The second is a leg for each factor, in few dimensions and with a
schedule of its own, from an initial density that the factor makes of its posterior. They take
their stages in turns, so that they make one history.
"""

import dataclasses
import functools
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import Array

from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import NO_KEY
from mtsmc.inference import noise
from mtsmc.inference.blocks import joining
from mtsmc.inference.blocks.factors import Factored, Product, factored
from mtsmc.inference.checkpoint.file import BY_FACTOR, Checkpoint
from mtsmc.inference.leg import Leg, Log
from mtsmc.inference.probes import Probe
from mtsmc.inference.progress import Show, shown
from mtsmc.inference.run import Run
from mtsmc.inference.start import as_state
from mtsmc.likelihood import Likelihood
from mtsmc.numerics.keys import subkey
from mtsmc.plan import Plan, key_for
from mtsmc.results import decisions
from mtsmc.results.diagnosis import SamplerError
from mtsmc.results.result import Result
from mtsmc.runtime import machine
from mtsmc.runtime.config import in_float64
from mtsmc.smc import tempering
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning

# Whoever changes these settings, or the kind of kernel, wants to see that algorithm run.
_OF_THE_ALGORITHM = ("schedule", "unconstrained", "start")


def shortcut(plan: Plan) -> Factored | None:
    """The problem's factors, if they give exactly what was asked for."""
    *cheaper, target = (goal.likelihood for goal in plan.goals)
    # A subclass may compute something else.
    if type(target) is not Likelihood or target.factorise is None or len(cheaper) > 1:
        return None
    for approx in cheaper:
        is_paired = type(approx) is Likelihood and approx.factorise is target.factorise
        if not (is_paired and target.noisy and not approx.noisy):
            return None
    usual, tuning = Tuning(), plan.tuning
    changed = any(getattr(tuning, name) != getattr(usual, name) for name in _OF_THE_ALGORITHM)
    if changed or type(tuning.kernel) is not type(usual.kernel):
        return None
    found = factored(target.factorise, plan.space)
    return found if found and (found.factors.has_target or not target.noisy) else None


@dataclasses.dataclass
class FactoredRun(Run):
    """The target is that of the factors, or else their approximation."""

    factored: Factored

    def __post_init__(self) -> None:
        problem, self._target = self.factored, self.plan.target
        self._approx = self.plan.goals[0].likelihood if len(self.plan.goals) > 1 else None
        size = self._target.filter_size
        functions: dict[str, Any] = {
            "prior": problem.prior,
            "target": problem.target(size) if size else problem.approx,
        }
        if self._approx is not None:
            functions |= {"approx": problem.approx, "sketch": self._initial}
        key, options = key_for(self.key, "checkpoint"), self._options() | BY_FACTOR
        self._saved = Checkpoint(self.checkpoint, key, options, functions)

    def execute(self) -> Result:
        if not self._target.noisy:
            positions = self._draws(self.plan.power)
            result = joining.exact(self.factored, positions, self.plan.power, self._target)
            self._saved.save_factors([], lambda: result, np.hstack(list(positions)))
            return result
        with shown(self.progress, "target", self.plan.power) as show:
            return self._temper(self._first_result(), show)

    def _temper(self, first: Result | None, show: Show) -> Result:
        chosen = self._saved.decided("plan", self._size_filter)
        target = self._target.resize(chosen["filter_size"])
        legs = [self._factor_leg(index, chosen) for index in self.factored.indices]
        start = decisions.FROM_THE_PRIOR if self._approx is None else decisions.BY_BLOCK
        decided = (*chosen.get("decisions", ()), start)

        def result() -> Result:
            parts = [leg.result() for leg in legs]
            return joining.joined(self.factored, parts, target, first, decided)

        while not all(leg.log.finished for leg in legs):
            errors = _take_turns(legs)
            positions = np.hstack([leg.state.particles.position for leg in legs])
            self._saved.save_factors(legs, result, positions)
            for error, name in zip(errors, self.factored.factors.names, strict=True):
                if error:
                    raise SamplerError(f"In {name}: {error}", result())
            show(joining.history([leg.history for leg in legs]))
        return result()

    def _size_filter(self) -> dict[str, Any]:
        """One size for all factors, so that a later run can start from the result."""
        probe, size = Probe(key_for(self.key, "plan")), self._target.filter_size or 1
        worst: dict[int, float] = {}
        for index in self.factored.indices if self._target.adjustable else ():
            of_size, swarm = functools.partial(self._term, index), self._initial_swarm(index)
            size, noises = noise.choose_filter_size(probe, of_size, size, swarm)
            worst |= {each: max(found, worst.get(each, 0.0)) for each, found in noises.items()}
        decided = [decisions.filter_size(size, worst)]
        return {"filter_size": size, "num_probes": probe.tally.num_probes, "decisions": decided}

    def _term(self, index: int, filter_size: int) -> Any:
        return self.factored.target(filter_size)[index]

    def _factor_leg(self, index: int, chosen: dict[str, Any]) -> Leg:
        from_prior = self._approx is None
        leg = Leg(
            role="target",
            key=self._factor_key("target", index),
            space=self.factored.block(index),
            tuning=self.plan.tuning,
            declared=None,
            likelihood=self._term(index, chosen["filter_size"]),
            power=self.plan.power,
            approx=None if from_prior else self._initial[index],
            log=Log(num_probes=0 if index else chosen["num_probes"]),
        )
        if not self._saved.restore(leg, index):
            leg.start = None if from_prior else self._initial_swarm(index)
            leg.begin(self.plan.num_particles)
        return leg

    def _first_result(self) -> Result | None:
        """A result that was given is checked and kept, but exact draws need nothing from it."""
        plan, psi = self.plan, self.plan.psi or 1.0
        if self.start is not None:
            approx = likelihood_of(self._approx, plan.space, "approx")
            as_state(self.start, plan.space, approx, plan.num_particles, self.key)
        if self.start is not None or self._approx is None:
            return self.start
        return joining.exact(self.factored, self._draws(psi), psi, self._approx)

    def _initial_swarm(self, index: int) -> State:
        """Draws from the initial density, as the end of a first leg."""
        problem, plan, key = self.factored, self.plan, self._factor_key("start", index)
        # A run from the prior uses them too, to size its filter.
        count, psi, weight = plan.num_particles, plan.psi or None, plan.psi or 1.0
        positions: Any = problem.factors.draw_initial(index, psi, plan.power, key, count)
        values = (f[index](NO_KEY, positions) for f in (problem.prior, self._initial))
        state = tempering.swarm(positions, *values, np.full(count, -np.log(count)))
        temperature, evidence = np.array([weight, problem.factors.log_evidence(index, weight)])
        return state._replace(temperature=temperature, log_evidence=evidence)

    @property
    def _initial(self) -> Product:
        return self.factored.initial(self.plan.psi or None, self.plan.power)

    def _draws(self, psi: float) -> np.ndarray:
        keys = {index: self._factor_key("approx", index) for index in self.factored.indices}
        draw, count = self.factored.factors.draw, self.plan.num_particles
        return np.stack([draw(index, psi, key, count) for index, key in keys.items()])

    def _factor_key(self, use: str, index: int) -> Array:
        return subkey(key_for(self.key, use), np.uint32(index))


def _take_turns(legs: Sequence[Leg]) -> list[SamplerError | None]:
    """A stage of each leg. On threads, one leg fits its proposals while another evaluates."""
    started, before = time.perf_counter(), [len(leg.history) for leg in legs]
    # Several devices or processes must be given their work in one order.
    pool = ThreadPoolExecutor(machine.cores() if jax.device_count() == 1 else 1, "mtsmc-factor")
    try:
        errors = list(pool.map(in_float64(_take_turn), legs))
    finally:
        pool.shutdown(cancel_futures=True)
    # The stages overlapped, so they share the time that passed.
    moved = [leg for leg, count in zip(legs, before, strict=True) if len(leg.history) > count]
    for leg in moved:
        leg.history.seconds[-1] = (time.perf_counter() - started) / len(moved)
    return errors


def _take_turn(leg: Leg) -> SamplerError | None:
    """One stage, and the finish if it was the last."""
    stages = len(leg.history)
    try:
        leg.advance(lambda _: None, lambda: None, lambda: len(leg.history) > stages)
        if not leg.state.running:
            leg.complete(lambda _: None, lambda: None)
    except SamplerError as error:
        return error
    return None
