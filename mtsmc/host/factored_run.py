"""A run on a problem that is a product of factors, whose approximation is known in closed form.

The first leg is drawn exactly. The second is a leg for each factor, in few dimensions and with a
schedule of its own. They take their stages in turns, so that they make one history.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
from jax import Array

from mtsmc.evaluation.space import NO_KEY, Space
from mtsmc.host import choices, joining, noise
from mtsmc.host.checkpoint import BY_FACTOR, Checkpoint
from mtsmc.host.diagnosis import SamplerError
from mtsmc.host.factors import Factored, factored
from mtsmc.host.leg import Leg
from mtsmc.host.probes import Probe
from mtsmc.host.progress import Progress
from mtsmc.host.run import Run
from mtsmc.keys import subkey
from mtsmc.problem import Exact, Filtered
from mtsmc.results.result import Result
from mtsmc.smc import tempering
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning

# The starts that psi="auto" chooses from, beside the prior.
_STARTS = 2.0 ** np.arange(-7, 1)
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
        options = self._options() | BY_FACTOR
        self._saved = Checkpoint(self.checkpoint, self._key("checkpoint"), options, functions)

    def execute(self) -> Result:
        if isinstance(self.target, Exact):
            positions = self._draws(self.power)
            result = joining.exact(self.factored, positions, self.power, self.target)
            self._saved.save_factors([], lambda: result, np.hstack(list(positions)))
            return result
        with Progress(self.progress, "target", self.power) as progress:
            first = None
            if self.approx is not None:
                psi = self.psi or 1.0
                first = joining.exact(self.factored, self._draws(psi), psi, self.approx)
            plan = self._saved.plan = self._saved.plan or self._plan_factors()
            function = self.target.resize(plan["filter_size"])
            legs = [self._factor_leg(index, plan) for index in self.factored.indices]

            def result() -> Result:
                return joining.joined(
                    self.factored, [leg.result() for leg in legs], function, first
                )

            def save() -> None:
                positions = np.hstack([leg.state.particles.position for leg in legs])
                self._saved.save_factors(legs, result, positions)

            while not all(leg.finished for leg in legs):
                for leg, name in zip(legs, self.factored.factors.names, strict=True):
                    try:
                        _take_turn(leg)
                    except SamplerError as error:
                        raise SamplerError(f"In {name}: {error}", result()) from None
                save()
                progress.show(joining.history([leg.history for leg in legs]))
            return result()

    def _plan_factors(self) -> dict[str, Any]:
        """One filter size, which a later run can start from, and a start for each factor."""
        problem, probe, size = self.factored, Probe(self._key("plan")), self.target.num_particles
        states = [functools.cache(functools.partial(self._state, i)) for i in problem.indices]
        for index in problem.indices if self._adjustable else ():
            of_size = functools.partial(lambda index, size: problem.target(size)[index], index)
            size = noise.choose_filter_size(probe, of_size, size, states[index](1.0))
        psis = [0.0 if self.approx is None else self.psi] * len(states)
        for index in problem.indices if psis[0] is None else ():
            arguments = problem.block(index), problem.target(size)[index], self.power
            psis[index] = choices.choose_start(probe, *arguments, [*map(states[index], _STARTS)])
        return {"psis": psis, "filter_size": size, "num_probes": probe.num_evals}

    def _factor_leg(self, index: int, plan: dict[str, Any]) -> Leg:
        psi = plan["psis"][index]
        leg = Leg(
            role="target",
            key=self._factor_key("target", index),
            space=self.factored.block(index),
            tuning=self.tuning,
            function=None,
            likelihood=self.factored.target(plan["filter_size"])[index],
            power=self.power,
            approx=self.factored.approx[index] if psi else None,
            num_probes=0 if index else plan["num_probes"],
        )
        if not self._saved.restore(leg, index):
            leg.begin(self._state(index, psi) if psi else None, self.num_particles)
        return leg

    def _draws(self, psi: float) -> np.ndarray:
        return np.stack([self._draw(index, psi) for index in self.factored.indices])

    def _draw(self, index: int, psi: float) -> Any:
        key = self._factor_key("approx", index)
        return self.factored.factors.draw(index, psi, key, self.num_particles)

    def _state(self, index: int, psi: float) -> State:
        """Where a first leg to `psi` would have ended."""
        problem, positions, count = self.factored, self._draw(index, psi), self.num_particles
        values = (density[index](NO_KEY, positions) for density in (problem.prior, problem.approx))
        state = tempering.swarm(positions, *values, np.full(count, -np.log(count)))
        temperature, evidence = np.array([psi, problem.factors.log_evidence(index, psi)])
        return state._replace(temperature=temperature, log_evidence=evidence)

    def _factor_key(self, use: str, index: int) -> Array:
        return subkey(self._key(use), np.uint32(index))


def _take_turn(leg: Leg) -> None:
    """One stage, and the finish if it was the last."""
    silent, stages = Progress(False, leg.role, leg.power), len(leg.history)
    leg.advance(silent, lambda: None, lambda: len(leg.history) > stages)
    if not leg.state.running:
        leg.complete(silent, lambda: None)
