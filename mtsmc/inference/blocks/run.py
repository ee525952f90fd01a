"""A run on a problem that is a product of factors, whose approximation is known in closed form.

The first leg is drawn exactly. The second is a leg for each factor, in few dimensions and with a
schedule of its own, from a sketch that the factor makes of its posterior. They take their stages in
turns, so that they make one history.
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
from mtsmc.evaluation.space import NO_KEY, Space
from mtsmc.inference import noise
from mtsmc.inference.blocks import joining
from mtsmc.inference.blocks.factors import Factored, Product, factored
from mtsmc.inference.checkpoint.file import BY_FACTOR, Checkpoint
from mtsmc.inference.leg import Leg
from mtsmc.inference.probes import Probe
from mtsmc.inference.progress import Progress
from mtsmc.inference.run import Run
from mtsmc.inference.start import as_state
from mtsmc.numerics.keys import subkey
from mtsmc.problem import Exact, Filtered
from mtsmc.results.diagnosis import SamplerError
from mtsmc.results.result import Result
from mtsmc.runtime import machine
from mtsmc.runtime.config import in_float64
from mtsmc.smc import tempering
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning

# Whoever changes these settings, or the kind of kernel, wants to see that algorithm run.
_OF_THE_ALGORITHM = ("schedule", "unconstrained", "start")


def shortcut(space: Space, tuning: Tuning, target: Any, approx: Any) -> Factored | None:
    """The problem's factors, if they give exactly what was asked for."""
    # A subclass or a wrapper may compute something else, and still have the attribute.
    if type(target) not in (Exact, Filtered) or target.factorise is None:
        return None
    paired = type(target) is Filtered and type(approx) is Exact
    if approx is not None and not (paired and approx.factorise is target.factorise):
        return None
    usual = Tuning()
    changed = any(getattr(tuning, name) != getattr(usual, name) for name in _OF_THE_ALGORITHM)
    if changed or type(tuning.kernel) is not type(usual.kernel):
        return None
    found = factored(target.factorise, space)
    return found if found and (found.factors.has_target or type(target) is Exact) else None


@dataclasses.dataclass(kw_only=True)
class FactoredRun(Run):
    """The target is that of the factors, or else their approximation."""

    factored: Factored

    def __post_init__(self) -> None:
        problem, exact = self.factored, isinstance(self.target, Exact)
        target = problem.approx if exact else problem.target(self.target.num_particles)
        likelihoods: Any = {} if self.approx is None else {"approx": problem.approx}
        self._likelihoods = likelihoods | {"target": target}
        functions = {"prior": problem.prior, **self._likelihoods}
        if self.approx is not None:
            functions["sketch"] = self._sketch
        options = self._options() | BY_FACTOR
        self._saved = Checkpoint(self.checkpoint, self._key("checkpoint"), options, functions)

    def execute(self) -> Result:
        if isinstance(self.target, Exact):
            positions = self._draws(self.power)
            result = joining.exact(self.factored, positions, self.power, self.target)
            self._saved.save_factors([], lambda: result, np.hstack(list(positions)))
            return result
        with Progress(self.progress, "target", self.power) as progress:
            return self._temper(self._first_result(), progress)

    def _temper(self, first: Result | None, progress: Progress) -> Result:
        plan = self._saved.plan = self._saved.plan or self._plan_factors()
        function = self.target.resize(plan["filter_size"])
        legs = [self._factor_leg(index, plan) for index in self.factored.indices]

        def result() -> Result:
            return joining.joined(self.factored, [leg.result() for leg in legs], function, first)

        while not all(leg.finished for leg in legs):
            errors = _take_turns(legs)
            positions = np.hstack([leg.state.particles.position for leg in legs])
            self._saved.save_factors(legs, result, positions)
            for error, name in zip(errors, self.factored.factors.names, strict=True):
                if error:
                    raise SamplerError(f"In {name}: {error}", result())
            progress.show(joining.history([leg.history for leg in legs]))
        return result()

    def _plan_factors(self) -> dict[str, Any]:
        """One filter size for all factors, so that a later run can start from the result."""
        probe, size = Probe(self._key("plan")), self.target.num_particles
        for index in self.factored.indices if self.target.adjustable else ():
            of_size = functools.partial(self._term, index)
            size = noise.choose_filter_size(probe, of_size, size, self._sketched(index))
        return {"filter_size": size, "num_probes": probe.num_evals}

    def _term(self, index: int, filter_size: int) -> Any:
        return self.factored.target(filter_size)[index]

    def _factor_leg(self, index: int, plan: dict[str, Any]) -> Leg:
        from_prior = self.approx is None
        leg = Leg(
            role="target",
            key=self._factor_key("target", index),
            space=self.factored.block(index),
            tuning=self.tuning,
            function=None,
            likelihood=self._term(index, plan["filter_size"]),
            power=self.power,
            approx=None if from_prior else self._sketch[index],
            num_probes=0 if index else plan["num_probes"],
        )
        if not self._saved.restore(leg, index):
            leg.start = None if from_prior else self._sketched(index)
            leg.begin(self.num_particles)
        return leg

    def _first_result(self) -> Result | None:
        """A result that was given is checked and kept, but exact draws need nothing from it."""
        if self.start is not None:
            approx = likelihood_of(self.approx, self.space, "approx")
            as_state(self.start, self.space, approx, self.num_particles, Probe(self._key("start")))
        if self.start is not None or self.approx is None:
            return self.start
        psi = self.psi or 1.0
        return joining.exact(self.factored, self._draws(psi), psi, self.approx)

    def _sketched(self, index: int) -> State:
        """Draws from the sketch, as the end of a first leg."""
        problem, count, key = self.factored, self.num_particles, self._factor_key("start", index)
        # A run from the prior uses the sketch too, to size its filter.
        psi, weight = self.psi or None, self.psi or 1.0
        positions: Any = problem.factors.draw_sketch(index, psi, self.power, key, count)
        values = (f[index](NO_KEY, positions) for f in (problem.prior, self._sketch))
        state = tempering.swarm(positions, *values, np.full(count, -np.log(count)))
        temperature, evidence = np.array([weight, problem.factors.log_evidence(index, weight)])
        return state._replace(temperature=temperature, log_evidence=evidence)

    @property
    def _sketch(self) -> Product:
        return self.factored.sketch(self.psi or None, self.power)

    def _draws(self, psi: float) -> np.ndarray:
        keys = {index: self._factor_key("approx", index) for index in self.factored.indices}
        draw = self.factored.factors.draw
        return np.stack([draw(index, psi, key, self.num_particles) for index, key in keys.items()])

    def _factor_key(self, use: str, index: int) -> Array:
        return subkey(self._key(use), np.uint32(index))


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
    silent, stages = Progress(False, leg.role, leg.power), len(leg.history)
    try:
        leg.advance(silent, lambda: None, lambda: len(leg.history) > stages)
        if not leg.state.running:
            leg.complete(silent, lambda: None)
    except SamplerError as error:
        return error
    return None
