"""One leg, run stage by stage from Python."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from mtsmc.evaluation.likelihood import AnyLikelihood
from mtsmc.evaluation.space import Space
from mtsmc.host import diagnosis
from mtsmc.host.probes import Probe
from mtsmc.host.progress import Progress
from mtsmc.keys import subkey
from mtsmc.results.result import Result
from mtsmc.smc import tempering
from mtsmc.smc.state import Info, Particles, State, Status
from mtsmc.smc.tuning import Tuning

_RECORD = np.dtype([*zip(Info._fields, "dd?dddqdq", strict=True), ("seconds", "d")])
# The states kept as possible starts: how many, and the least ratio of their temperatures.
_SNAPSHOTS, _SPACING = 10, 1.8
_PROBE = np.uint32(2**31)


@dataclasses.dataclass(kw_only=True)
class Leg:
    """From the prior, or from a state of the leg `first`, to `prior × function^power`."""

    role: str  # "approx" or "target"
    key: Array
    space: Space
    tuning: Tuning
    function: Any
    likelihood: AnyLikelihood
    power: float
    approx: AnyLikelihood | None = None
    first: Result | None = None
    keeps_snapshots: bool = False
    num_probes: int = 0
    warnings: list[str] = dataclasses.field(default_factory=list)

    state: State = dataclasses.field(init=False)
    history: np.recarray = dataclasses.field(default_factory=lambda: np.recarray(0, _RECORD))
    snapshots: list[State] = dataclasses.field(default_factory=list)
    finished: bool = False

    def begin(self, start: State | None, num_particles: int) -> None:
        arguments = self.key, self.space.densities(self.likelihood, self.approx), self.tuning
        if start is None:
            self.state = tempering.from_prior(*arguments, num_particles, self.power)
        else:
            self.state = tempering.from_state(*arguments, start, self.power)

    def run(self, progress: Progress, save: Callable[[], None]) -> None:
        """Go on to the end, saving after every stage."""
        arguments = self.key, self.space.densities(self.likelihood, self.approx), self.tuning
        progress.show(self.history)
        while int(self.state.status) == Status.RUNNING:
            started = time.perf_counter()
            self.state, info = tempering.step(*arguments, self.state)
            record = np.array((*jax.device_get(info), time.perf_counter() - started), _RECORD)
            self.history = np.append(self.history, record).view(np.recarray)
            self._snapshot()
            save()
            progress.show(self.history)
        if (status := Status(int(self.state.status))) != Status.DONE:
            raise diagnosis.failure(status, self.role, self.result())
        if not self.finished:
            stagewise = float(self.state.log_evidence)
            self.state, gap = tempering.finish(*arguments, self.state)
            # The increments add up to the evidence, whichever estimate was the better.
            self.history.increment[-1] += float(self.state.log_evidence) - stagewise
            self._diagnose(float(gap))
            self.finished = True
            save()

    def result(self) -> Result:
        state = jax.device_get(self.state._replace(memory=None))
        particles, log_prior = self.space.decode(state.particles.position)
        weights, dates = np.exp(state.log_weights), getattr(self.function, "dates", None)
        return Result(
            particles={name: np.array(draws) for name, draws in particles.items()},
            weights=weights / weights.sum(),
            log_evidence=float(state.log_evidence),
            log_evidence_se=float(np.sqrt(max(state.lineage.clustered, state.lineage.independent))),
            history=self.history.copy(),
            num_evals=int(state.num_evals) + self.num_probes,
            approx=self.first,
            psi=float(state.psi),
            power=self.power,
            log_prior=np.array(log_prior),
            log_likelihood=np.array(state.particles.log_target),
            noisy=self.likelihood.noisy,
            families=np.array(state.lineage.elder.labels),
            invalid_share=float(state.invalid_share),
            filter_size=getattr(self.function, "num_particles", None),
            dates=None if dates is None else tuple(map(str, dates)),
            warnings=tuple(self.warnings),
            complete=self.finished,
        )

    def as_record(self) -> dict[str, Any]:
        """All that has changed since the leg was made."""
        return {
            "state": _by_path(self.state),
            "snapshots": [_by_path(state) for state in self.snapshots],
            "history": np.asarray(self.history, _RECORD),
            "num_probes": self.num_probes,
            "warnings": self.warnings,
            "finished": self.finished,
        }

    def restore(self, record: dict[str, Any]) -> None:
        """The inverse of `as_record`."""
        leaves = record["state"]
        particles = Particles._make(leaves[f"particles.{name}"] for name in Particles._fields)
        bare = tempering.swarm(*particles[:3], leaves["log_weights"])
        memory = self.tuning.kernel.init(particles.position, np.exp(leaves["log_weights"]))
        self.state = _from_paths(leaves, bare._replace(memory=memory))
        if self.state.status == Status.STAGE_LIMIT and self.state.stage < self.tuning.max_stages:
            self.state = self.state._replace(status=np.array(int(Status.RUNNING)))  # type: ignore[arg-type]
        self.snapshots = [_from_paths(leaves, bare) for leaves in record["snapshots"]]
        self.history = record["history"].view(np.recarray)
        self.num_probes, self.warnings = record["num_probes"], record["warnings"]
        self.finished = record["finished"]

    def _snapshot(self) -> None:
        temperature = self.history.temperature[-1]
        last = float(self.snapshots[-1].temperature) if self.snapshots else 0.0
        if self.keeps_snapshots and _SPACING * last <= temperature < 0.8 * self.power:
            self.snapshots = [*self.snapshots, self.state._replace(memory=None)][-_SNAPSHOTS:]

    def _diagnose(self, gap: float) -> None:
        probe, noise = Probe(subkey(self.key, _PROBE)), 0.0
        doubtful = self.history.acceptance[-1] < diagnosis.ACCEPTANCE_AT_NOISE_LIMIT
        if self.likelihood.noisy and doubtful:
            noise = probe.noise(self.likelihood, self.state)
        self.num_probes += probe.num_evals
        particles, log_weights = jax.device_get((self.state.particles, self.state.log_weights))
        in_hole = np.any((particles.log_approx == -np.inf) & (log_weights > -np.inf))
        if in_hole and diagnosis.HOLES not in self.warnings:
            self.warnings.append(diagnosis.HOLES)
        self.warnings.extend(diagnosis.doubts(self.result(), gap, noise))


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _by_path(state: State) -> dict[str, np.ndarray]:
    return {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(state)}


def _from_paths(leaves: dict[str, np.ndarray], like: State) -> State:
    return jax.tree.map_with_path(lambda path, _: jax.numpy.asarray(leaves[_name(path)]), like)
