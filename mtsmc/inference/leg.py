"""One leg, run stage by stage from Python. `review` says when it makes another attempt."""

import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from mtsmc.data.sample import Sample
from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference import choices, gradient_moves, noise, powers, shared_error
from mtsmc.inference.attempts import Attempt, best_of
from mtsmc.inference.checkpoint import leaves
from mtsmc.inference.checkpoint.replay import Testimony, Witness
from mtsmc.inference.modes import survey
from mtsmc.inference.probes import Probe
from mtsmc.inference.progress import Progress
from mtsmc.inference.review import Review
from mtsmc.numerics.keys import subkey
from mtsmc.results import diagnosis
from mtsmc.results.result import Result
from mtsmc.smc import Adaptive, evidence, tempering
from mtsmc.smc.bridge import Densities
from mtsmc.smc.kernel import Kernel
from mtsmc.smc.mixture import MANY_PARAMETERS
from mtsmc.smc.sketch import OverPrior, Sketch, from_sketch
from mtsmc.smc.state import INFO_TYPES, State, Status
from mtsmc.smc.sweeps import UntilMoved
from mtsmc.smc.tuning import Tuning

RECORD = np.dtype([*INFO_TYPES.items(), ("seconds", np.float64)])
# The states kept as possible starts: how many, and the least ratio of their temperatures.
_SNAPSHOTS, _SPACING = 10, 1.8
_PROBE, _SKETCH, _REVIEW, _LENGTH, _ATTEMPT = (np.uint32(2**31 + use) for use in range(5))
# A sketch is poor if fewer of its draws are valid, or if the leg from it takes more stages.
_FEWEST_VALID, _MOST_STAGES = 0.1, 20
# A short leg's moves stop at this correlation. That matters where there are many parameters.
_SHORT_CORRELATION = 0.7
_SAVED_AS_THEY_ARE = (
    "num_probes",
    "warnings",
    "finished",
    "testimonies",
    "lost_share",
    "log_corrections",
    "by_gradient",
    "is_short",
    "has_restarted",
    "has_started_plainly",
    "most_moves",
    "num_modes",
    "bridged",
)
_OF_AN_ATTEMPT = ("state", "history", "snapshots", "sketch", "num_modes", "by_gradient", "bridged")


@dataclasses.dataclass(kw_only=True)
class Leg:
    """From the prior, a sketch, or a state of an earlier leg, to `prior × function^power`."""

    role: str  # "approx" for the first approximation, "rung 2" for the next, or "target"
    key: Array
    space: Space
    tuning: Tuning
    function: Any
    likelihood: Batched
    power: float
    approx: Batched | None = None
    earlier: Sequence[Result] = ()  # the results of the legs before this one
    start: State | None = None  # where the leg for `approx` was; None for the prior
    may_leave_start: bool = False  # for the modes, if it is far
    keeps_snapshots: bool = False
    num_probes: int = 0
    warnings: list[str] = dataclasses.field(default_factory=list)

    state: State = dataclasses.field(init=False)
    history: np.recarray = dataclasses.field(default_factory=lambda: np.recarray(0, RECORD))
    snapshots: list[State] = dataclasses.field(default_factory=list)
    testimonies: list[Testimony] = dataclasses.field(default_factory=list)
    sketch: Sketch | None = None
    lost_share: float = 0.0  # of the posterior, to noise
    log_corrections: np.ndarray | None = None
    by_gradient: bool | None = None  # whether it moves so; None until that has been tried
    is_short: bool = False
    num_modes: int = 0  # in the sketch
    attempts: list[Attempt] = dataclasses.field(default_factory=list)  # that have ended
    has_started_plainly: bool = False
    has_restarted: bool = False  # from all that the attempts have found
    most_moves: float = np.inf  # for this attempt
    bridged: bool = False  # whether bridge sampling has replaced the stages' evidence
    finished: bool = False

    @functools.cached_property
    def witness(self) -> Witness:
        return Witness(self.likelihood, self.space.density)

    @property
    def _arguments(self) -> tuple[Array, Densities, Tuning]:
        approx = OverPrior(self.sketch, self.space.density) if self.sketch else self.approx
        tuning = self.tuning.replace(kernel=self._kernel(self.by_gradient))
        key = (
            subkey(self.key, _ATTEMPT + np.uint32(len(self.attempts)))
            if self.attempts
            else self.key
        )
        return key, self.space.densities(self.witness, approx), tuning

    def _kernel(self, by_gradient: bool | None) -> Kernel:
        kernel = gradient_moves.like(self.tuning.kernel) if by_gradient else self.tuning.kernel
        # A fresh start from a swarm that was drifting takes a while to show the same drift.
        if isinstance(kernel, UntilMoved) and any(each.is_doubtful for each in self.attempts):
            fewest = max(kernel.min_final_moves, kernel.max_moves // 4)
            return dataclasses.replace(kernel, min_final_moves=fewest)
        is_short = self.is_short and not self.attempts
        return Adaptive(final_correlation=_SHORT_CORRELATION) if is_short else kernel

    def begin(self, num_particles: int) -> None:
        self._start_plainly(num_particles)
        if not self.state.running:
            return
        may_leave = self.start is None or self.may_leave_start
        if may_leave and survey.suits(self.space, self.likelihood, self.tuning, self.state):
            self._start_at_modes()
        elif self.start and self.start.status == Status.DONE and self.tuning.kernel == Adaptive():
            probe, many = Probe(subkey(self.key, _LENGTH)), self.space.size >= MANY_PARAMETERS
            self.is_short = many and choices.is_short(probe, self.likelihood, self.state)
            self.num_probes += probe.num_evals

    def _start_plainly(self, num_particles: int) -> None:
        if self.start is not None:
            self.state = tempering.from_state(*self._arguments, self.start, self.power)
            return
        self.state = tempering.from_prior(*self._arguments, num_particles, self.power)
        doubts = diagnosis.prior_doubts(np.asarray(self.state.particles.log_prior))
        self.warnings.extend(doubt for doubt in doubts if doubt not in self.warnings)

    def advance(
        self, progress: Progress, save: Callable[[], None], until: Callable[[], bool] = bool
    ) -> None:
        """Make stages, and save after each, `until` that holds or none is left."""
        progress.show(self.history)
        while int(self.state.status) == Status.RUNNING and not until():
            started = time.perf_counter()
            self.state, info = tempering.step(*self._arguments, self.state)
            record = np.array((*jax.device_get(info), time.perf_counter() - started), RECORD)
            self.history = np.append(self.history, record).view(np.recarray)
            self._snapshot()
            if self.state.running:
                self._review_moves()
            save()
            progress.show(self.history)
        status = Status(int(self.state.status))
        # A leg that fails from a sketch has its plain start left.
        is_fatal = status == Status.STAGE_LIMIT or (
            status in diagnosis.FAILURES and not self.sketch
        )
        if is_fatal and not self.attempts:
            raise diagnosis.failure(status, self.role, self.result())

    def complete(self, progress: Progress, save: Callable[[], None]) -> None:
        """Go on to the end of the last attempt."""
        while not self.finished:
            self.advance(progress, save, lambda: self._is_overlong)
            self._end_attempt()
            if not self._starts_again():
                self._conclude()
            save()

    @property
    def _is_overlong(self) -> bool:
        if self.sketch is None:
            return bool(self.history.num_moves.sum() >= self.most_moves)
        # In default stages: the length of one goes with the root of what it takes of the ESS.
        length = len(self.history) * np.sqrt(np.log(self.tuning.alpha) / np.log(0.6))
        return bool(length >= _MOST_STAGES)

    def _review_moves(self) -> None:
        moves, (_, densities, tuning) = int(self.history.num_moves[-1]), self._arguments
        if self.by_gradient is None:
            arguments = tuning.kernel, densities, self.likelihood, self.state, moves
            changes = gradient_moves.worth_trying(*arguments)
        else:
            changes = self.by_gradient and gradient_moves.has_failed(moves)
        if changes:
            self.by_gradient = not self.by_gradient
            self.state = gradient_moves.handed_to(self._kernel(self.by_gradient), self.state)

    def _start_at_modes(self) -> None:
        draws = self.state.particles.position
        if self.start is not None:
            draws = self.space.draw(subkey(subkey(self.key, _SKETCH), np.uint32(3)), len(draws))
        starts = survey.Starts.of(self.state, np.asarray(draws))
        sketch, num_evals = survey.survey(self.space, self.likelihood, self.power, starts)
        self.num_probes += num_evals
        spent = int(self.state.num_evals)
        if sketch is not None and self._starts_at(sketch, len(sketch.weights)):
            self.num_probes += spent

    def _starts_at(self, sketch: Sketch, num_modes: int) -> bool:
        """False, with nothing changed, if the sketch cannot serve."""
        if (state := self._drawn_from(sketch)) is None:
            return False
        self.sketch = sketch._replace(log_prior_mass=-float(state.log_evidence))
        self.state, self.num_modes, self.most_moves = state, num_modes, np.inf
        self.history, self.snapshots = np.recarray(0, RECORD), []
        return True

    def _drawn_from(self, sketch: Sketch) -> State | None:
        """A leg's start, unless the prior's mass is unknown or the draws are mostly invalid."""
        key, densities, tuning = self._arguments
        key = subkey(key, _SKETCH)
        keys = [subkey(key, np.uint32(n)) for n in (1, 2)]
        mass = evidence.log_prior_mass(keys, densities, len(self.state.log_weights))
        if not np.isfinite(mass.variance):
            return None
        self.testimonies = self.witness.added_to(self.testimonies)
        sketch = sketch._replace(log_prior_mass=float(mass.value))
        densities = densities._replace(approx=OverPrior(sketch, self.space.density))
        state = from_sketch(key, densities, tuning, sketch, self.state, np.array(mass.variance))
        if np.isfinite(state.particles.log_target).mean() >= _FEWEST_VALID:
            return state
        self.num_probes += int(state.num_evals)
        return None

    def _end_attempt(self) -> None:
        """If it has finished, improve its evidence and set it beside the others."""
        self.has_started_plainly |= self.sketch is None
        if int(self.state.status) in (Status.DONE, Status.DOUBTFUL):
            stagewise = float(self.state.log_evidence)
            self.state = tempering.finish(*self._arguments, self.state)[0]
            # The increments add up to the evidence, whichever estimate was the better.
            self.history.increment[-1] += float(self.state.log_evidence) - stagewise
            self.bridged = float(self.state.log_evidence) != stagewise
            attempt = Attempt(**{name: getattr(self, name) for name in _OF_AN_ATTEMPT})
            for other in self.attempts:
                attempt.compare(other)
            self.attempts.append(attempt)
        self.num_probes += int(self.state.num_evals)

    def _starts_again(self) -> bool:
        """From the plain start or from a new sketch, if the attempts so far call for that."""
        if self.has_restarted and self.attempts:
            return False
        review = self._review(int(self.has_started_plainly))
        if not self.has_started_plainly and (budget := review.moves_for_plain_start()):
            self.sketch, self.num_modes, self.history = None, 0, np.recarray(0, RECORD)
            self._start_plainly(len(self.state.log_weights))
            is_hopeless = budget < np.inf and choices.predicted_moves(self.state) > budget
            self.most_moves, again = 0 if is_hopeless else budget, True
        else:
            found = review.last_start(self._drawn_from)
            self.has_restarted = again = found is not None and self._starts_at(*found)
        self.num_probes += review.probe.num_evals
        return again

    def _review(self, use: int) -> Review:
        probe = Probe(subkey(subkey(self.key, _REVIEW), np.uint32(use)))
        return Review(probe, self.space, self.likelihood, self.tuning, self.attempts)

    def _conclude(self) -> None:
        """Take the best attempt, and look for reasons to doubt it."""
        best, review = best_of(self.attempts), self._review(2)
        vars(self).update({name: getattr(best, name) for name in _OF_AN_ATTEMPT})
        typical_noise = review.typical_noise()
        self.num_probes += review.probe.num_evals - int(self.state.num_evals)
        particles, log_weights = jax.device_get((self.state.particles, self.state.log_weights))
        in_hole = np.any((particles.log_approx == -np.inf) & (log_weights > -np.inf))
        if in_hole and diagnosis.HOLES not in self.warnings:
            self.warnings.append(diagnosis.HOLES)
        if self.likelihood.noisy:
            self._allow_for_noise(typical_noise)
        if not best.is_sound and typical_noise <= diagnosis.NOISE_LIMIT:
            self.warnings.append(diagnosis.unsound(self.history, best.is_lacking, self.tuning))
        self.warnings.extend(diagnosis.doubts(result := self.result()))
        if self.role == "target" and self.function is not None:
            self.warnings.extend(diagnosis.tail_doubts(result))
        self.attempts, self.finished = [], True

    def result(self) -> Result:
        state = jax.device_get(self.state._replace(memory=None))
        particles, log_prior = self.space.decode(state.particles.position)
        weights, dates = np.exp(state.log_weights), getattr(self.function, "dates", None)
        variance = state.lineage.host_variance + self.lost_share**2
        sample, label = (getattr(self.function, name, None) for name in ("sample", "label"))
        shared = 0.0
        if self.earlier and self.start and not (self.sketch or self.bridged):
            shared = shared_error.with_first_leg(self.earlier, self.start, state)
        result = Result(
            particles={name: np.array(draws) for name, draws in particles.items()},
            weights=weights / weights.sum(),
            log_evidence=float(state.log_evidence),
            log_evidence_se=float(np.sqrt(variance)),
            bridged=self.bridged,
            shared_variance=shared,
            history=self.history.copy(),
            num_evals=int(state.num_evals) + self.num_probes,
            approx=self.earlier[0] if self.earlier else None,
            rungs=tuple(self.earlier[1:]),
            psi=0.0 if self.sketch else float(state.psi),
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
            sample=sample if isinstance(sample, Sample) else None,
            positions=np.array(state.particles.position),
            num_modes=self.num_modes,
            label=label if isinstance(label, str) else None,
        )
        if self.log_corrections is None:
            return result
        return powers.corrected(result, self.log_corrections)

    def as_record(self) -> dict[str, Any]:
        """All that has changed since the leg was made."""
        return {
            **leaves.of_progress(self.state, self.snapshots, self.sketch, self.history),
            "attempts": [attempt.as_record() for attempt in self.attempts],
            **{name: getattr(self, name) for name in _SAVED_AS_THEY_ARE},
        }

    def restore(self, record: dict[str, Any]) -> None:
        """The inverse of `as_record`."""
        # Earlier formats lack some, which keep their defaults.
        vars(self).update({name: record[name] for name in _SAVED_AS_THEY_ARE if name in record})
        vars(self).update(leaves.rebuilt_progress(record, self._kernel(self.by_gradient)))
        self.num_modes = record.get("num_modes", len(self.sketch.weights) if self.sketch else 0)
        self.attempts = [
            Attempt.from_record(each, self._kernel(each["by_gradient"]))
            for each in record.get("attempts", ())
        ]
        if self.state.status == Status.STAGE_LIMIT and self.state.stage < self.tuning.max_stages:
            self.state = self.state._replace(status=np.array(int(Status.RUNNING)))  # type: ignore[arg-type]

    def _snapshot(self) -> None:
        temperature = self.history.temperature[-1]
        last = float(self.snapshots[-1].temperature) if self.snapshots else 0.0
        if (
            self.keeps_snapshots
            and not self.sketch
            and _SPACING * last <= temperature < 0.8 * self.power
        ):
            self.snapshots = [*self.snapshots, self.state._replace(memory=None)][-_SNAPSHOTS:]

    def _allow_for_noise(self, typical: float) -> None:
        probe = Probe(subkey(self.key, _PROBE))
        loss = noise.loss(probe, self.space, self.likelihood, self.state)
        self.lost_share, error = loss.share, self.state.lineage.host_variance**0.5
        self.warnings.extend(diagnosis.noise_doubts(typical, loss, error))
        if self.role == "target" and self.power < 1:
            swarm = np.asarray(self.state.particles.position), np.exp(self.state.log_weights)
            found = powers.corrections(probe, self.likelihood, *swarm, self.power)
            self.log_corrections, trusted = found
            self.warnings += [diagnosis.NOISY_POWER] * (not trusted)
        self.num_probes += probe.num_evals
