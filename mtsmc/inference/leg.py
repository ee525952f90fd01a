"""One leg, run stage by stage from Python. `review` says when it makes another attempt."""

import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference import choices, gradient_moves, losses, noise, powers, warm
from mtsmc.inference.attempts import Attempt, best_of
from mtsmc.inference.checkpoint.replay import Recorder
from mtsmc.inference.modes import survey
from mtsmc.inference.modes.landscape import Landscape
from mtsmc.inference.probes import Probe, Tally
from mtsmc.inference.progress import Show
from mtsmc.inference.review import Review
from mtsmc.likelihood import Likelihood
from mtsmc.numerics.keys import subkey
from mtsmc.policy import POLICY
from mtsmc.results import decisions, diagnosis
from mtsmc.results.building import STAGE, result_of
from mtsmc.results.result import Result
from mtsmc.runtime.activity import doing
from mtsmc.smc import Adaptive, evidence, tempering
from mtsmc.smc.bridge import Densities
from mtsmc.smc.kernel import Kernel
from mtsmc.smc.laplace import LaplaceMixture, OverPrior, from_laplace
from mtsmc.smc.state import Info, State, Status
from mtsmc.smc.sweeps import UntilMoved
from mtsmc.smc.tuning import Tuning

_PROBE, _LAPLACE, _REVIEW, _LENGTH, _ATTEMPT = (np.uint32(2**31 + use) for use in range(5))
_HINT = np.uint32(2**31 + 100)  # clear of the attempts


@dataclasses.dataclass(kw_only=True)
class Log(Tally):
    """What a leg has found and decided, over all its attempts. A checkpoint holds it as it is."""

    warnings: list[str] = dataclasses.field(default_factory=list)
    decisions: list[str] = dataclasses.field(default_factory=list)
    rounds: list = dataclasses.field(default_factory=list)  # of a search for modes, until it ends
    is_short: bool = False
    has_started_plainly: bool = False
    has_restarted: bool = False  # from all that the attempts have found
    lost_share: float = 0.0  # of the posterior, to noise
    log_corrections: np.ndarray | None = None
    finished: bool = False

    def warn(self, *warnings: str) -> None:
        self.warnings += [warning for warning in warnings if warning not in self.warnings]


@dataclasses.dataclass(kw_only=True)
class Leg:
    """From the prior, the modes or a state of an earlier leg, to `prior × likelihood^power`."""

    role: str
    key: Array
    space: Space
    tuning: Tuning
    declared: Likelihood | None  # None for a block of a likelihood
    likelihood: Batched
    power: float
    approx: Batched | None = None
    start: State | None = None  # where the leg for `approx` was; None for the prior
    earlier: Sequence[Result] = ()  # the results of the legs before this one
    may_leave_start: bool = False  # for the modes, if it is far
    keeps_snapshots: bool = False
    hint: Result | None = None

    log: Log = dataclasses.field(default_factory=Log)
    current: Attempt = dataclasses.field(default_factory=Attempt)
    attempts: list[Attempt] = dataclasses.field(default_factory=list)  # that have ended

    @property
    def state(self) -> State:
        return self.current.state

    @property
    def history(self) -> np.recarray:
        return self.current.history

    @property
    def _guess(self) -> Any:
        return self.declared and self.declared.guess

    @functools.cached_property
    def recorder(self) -> Recorder:
        return Recorder(self.likelihood, self.space.density)

    @property
    def _arguments(self) -> tuple[Array, Densities, Tuning]:
        laplace, count = self.current.laplace, np.uint32(len(self.attempts))
        approx = OverPrior(laplace, self.space.density) if laplace else self.approx
        key = subkey(self.key, _ATTEMPT + count) if count else self.key
        tuning = self.tuning.replace(kernel=self._kernel(self.current.by_gradient))
        return key, self.space.densities(self.recorder, approx), tuning

    def _kernel(self, by_gradient: bool | None) -> Kernel:
        kernel = gradient_moves.like(self.tuning.kernel) if by_gradient else self.tuning.kernel
        # A fresh start from a swarm that was drifting takes a while to show the same drift.
        if isinstance(kernel, UntilMoved) and any(each.is_doubtful for each in self.attempts):
            fewest = max(kernel.min_final_moves, kernel.max_moves // 4)
            return dataclasses.replace(kernel, min_final_moves=fewest)
        if self.log.is_short and not self.attempts:
            return Adaptive(final_correlation=POLICY.short_correlation)
        if self.current.is_warm and kernel == Adaptive():
            correlation = POLICY.warm_correlation * self.current.hint_share**0.5
            return Adaptive(final_correlation=correlation, min_final_moves=POLICY.warm_moves)
        return kernel

    def begin(self, num_particles: int, save: Callable[[], None] = lambda: None) -> None:
        hinted = self._reweighted(num_particles)
        if hinted and hinted.share >= POLICY.warm_share:
            self.current = hinted.attempt(self.tuning.kernel, self._guess)
            return
        self._start_plainly(num_particles)
        if not self.state.running:
            return
        may_leave = self.start is None or self.may_leave_start
        if may_leave and survey.suits(self.space, self.likelihood, self.tuning, self.state):
            self._start_at_modes(save, hinted.best if hinted else np.zeros((0, self.space.size)))
        elif self.start and self.start.status == Status.DONE and self.tuning.kernel == Adaptive():
            probe = Probe(subkey(self.key, _LENGTH), self.log)
            self.log.is_short = choices.is_short(probe, self.likelihood, self.state)
            self.log.decisions += [decisions.SHORT] * self.log.is_short

    def _reweighted(self, count: int) -> warm.Reweighted | None:
        """The hint's draws, if there is one that this leg can use."""
        if self.hint is None or self.log.rounds:
            return None
        if objection := warm.objection(self.hint, self.likelihood, self.tuning):
            self.log.decisions.append(objection)
            return None
        probe = Probe(subkey(self.key, _HINT), self.log)
        found = warm.Reweighted(probe, self.space, self.likelihood, self.power, self.hint, count)
        self.log.decisions.append(decisions.hinted(found.share, found.share >= POLICY.warm_share))
        return found

    def _start_plainly(self, num_particles: int) -> None:
        self.current = Attempt(by_gradient=self.current.by_gradient)
        if self.start is not None:
            self.current.state = tempering.from_state(*self._arguments, self.start, self.power)
            return
        self.current.state = tempering.from_prior(*self._arguments, num_particles, self.power)
        self.log.warn(*diagnosis.prior_doubts(np.asarray(self.state.particles.log_prior)))

    def advance(
        self, show: Show, save: Callable[[], None], until: Callable[[], bool] = bool
    ) -> None:
        """Make stages, and save after each, `until` that holds or none is left."""
        current, started = self.current, time.perf_counter()

        def after(state: State, info: Info) -> State:
            nonlocal started
            stage = np.array((*jax.device_get(info), time.perf_counter() - started), STAGE)
            current.state, self.recorder.num_batches = state, 0
            current.history = np.append(current.history, stage).view(np.recarray)
            self._snapshot()
            if state.running:
                self._review_moves()
            save()
            show(current.history)
            started = time.perf_counter()
            return current.state

        def is_over() -> bool:
            return until() or current.by_gradient != by_gradient

        show(self.history)
        self.recorder.num_batches = 0
        while self.state.running and not until():  # Once more for each change of kernel.
            by_gradient = current.by_gradient
            with doing(lambda: f"stage {len(self.history) + 1}, move {self.recorder.num_batches}"):
                tempering.run(*self._arguments, self.state, after, is_over)
        status = Status(int(self.state.status))
        # A leg that fails from its modes has its plain start left.
        has_failed = status in diagnosis.FAILURES and not current.laplace
        if (status == Status.STAGE_LIMIT or has_failed) and not self.attempts:
            raise diagnosis.failure(status, self.role, self.result())

    def complete(self, show: Show, save: Callable[[], None]) -> None:
        """Go on to the end of the last attempt."""
        while not self.log.finished:
            self.advance(show, save, lambda: self._is_overlong)
            self._end_attempt()
            if not self._starts_again():
                self._conclude()
            save()

    @property
    def _is_overlong(self) -> bool:
        # In default stages: the length of one goes with the root of what it takes of the ESS.
        length = len(self.history) * np.sqrt(np.log(self.tuning.alpha) / np.log(Tuning.alpha))
        return self.current.laplace is not None and bool(length >= POLICY.most_stages)

    def _review_moves(self) -> None:
        current, moves = self.current, int(self.history.num_moves[-1])
        if current.by_gradient is None:
            _, densities, tuning = self._arguments
            arguments = tuning.kernel, densities, self.likelihood, self.state, moves
            changes = gradient_moves.worth_trying(*arguments)
        else:
            changes = current.by_gradient and moves >= POLICY.failed_moves
        if changes:
            current.by_gradient = not current.by_gradient
            current.state = gradient_moves.handed_to(self._kernel(current.by_gradient), self.state)
            self.log.decisions.append(decisions.new_kernel(current.by_gradient, self.history))

    @doing("searching for modes")
    def _start_at_modes(self, save: Callable[[], None], hinted: np.ndarray) -> None:
        def kept(number: int, search: Callable[[], list]) -> list:
            if number == len(self.log.rounds):
                self.log.rounds.append((search(), self.log.num_probes))
                save()
            found, self.log.num_probes = self.log.rounds[number]
            return found

        positions, log_prior, log_target, _ = map(np.asarray, self.state.particles)
        draws, spent = positions, int(self.state.num_evals)
        if self.start is not None:
            key = subkey(subkey(self.key, _LAPLACE), np.uint32(3))
            draws = np.asarray(self.space.draw(key, len(positions)))
        land = Landscape(self.space, self.likelihood, self.power, draws, self.log)
        heights = log_prior + self.power * log_target
        search = survey.Survey(land, positions, heights, None if self.state.psi else draws)
        laplace = search.modes([*land.guessed(self._guess), *hinted], kept, insist=True)
        if laplace is not None and search.is_unsure:
            self.log.warn(diagnosis.RARE_MODE)
        self.log.rounds = []
        if laplace is not None and self._starts_at(laplace, len(laplace.weights)):
            self.log.num_probes += spent
        self.log.decisions.append(decisions.searched(self.current.num_modes, self.tuning))

    def _starts_at(self, laplace: LaplaceMixture, num_modes: int) -> bool:
        """False, with nothing changed, if the mixture cannot serve."""
        if (state := self._drawn_from(laplace)) is None:
            return False
        self.current = Attempt(
            state=state,
            laplace=laplace._replace(log_prior_mass=-float(state.log_evidence)),
            num_modes=num_modes,
            by_gradient=self.current.by_gradient,
        )
        return True

    def _drawn_from(self, laplace: LaplaceMixture) -> State | None:
        """A leg's start, unless the prior's mass is unknown or the draws are mostly invalid."""
        key, densities, tuning = self._arguments
        key = subkey(key, _LAPLACE)
        keys = [subkey(key, np.uint32(n)) for n in (1, 2)]
        mass = evidence.log_prior_mass(keys, densities, len(self.state.log_weights))
        if not np.isfinite(mass.variance):
            return None
        self.recorder.keep_last()
        laplace = laplace._replace(log_prior_mass=float(mass.value))
        densities = densities._replace(approx=OverPrior(laplace, self.space.density))
        state = from_laplace(key, densities, tuning, laplace, self.state, np.array(mass.variance))
        if np.isfinite(state.particles.log_target).mean() >= POLICY.fewest_valid:
            return state
        self.log.num_probes += int(state.num_evals)
        return None

    @doing("refining the evidence")
    def _end_attempt(self) -> None:
        """If it has finished, improve its evidence and set it beside the others."""
        current = self.current
        self.log.has_started_plainly |= current.laplace is None and not current.is_warm
        if int(self.state.status) in (Status.DONE, Status.DOUBTFUL):
            stagewise = float(self.state.log_evidence)
            current.state = tempering.finish(*self._arguments, self.state)[0]
            # The increments add up to the evidence, whichever estimate was the better.
            current.history.increment[-1] += float(self.state.log_evidence) - stagewise
            current.bridged = float(self.state.log_evidence) != stagewise
            for other in self.attempts:
                current.compare(other)
            self.attempts.append(current)
        self.log.num_probes += int(self.state.num_evals)

    @doing("checking the result")
    def _starts_again(self) -> bool:
        """From the plain start or from a new Laplace mixture, if the attempts call for that."""
        log = self.log
        if log.has_restarted and self.attempts:
            return False
        review = self._review(int(log.has_started_plainly))
        if again := not log.has_started_plainly and review.needs_plain_start():
            self._start_plainly(len(self.state.log_weights))
        else:
            found = review.last_start(self._drawn_from)
            log.has_restarted = again = found is not None and self._starts_at(*found)
        if again:
            log.decisions.append(decisions.another_attempt(log.has_restarted, review.finding))
        return again

    def _review(self, use: int) -> Review:
        probe = Probe(subkey(subkey(self.key, _REVIEW), np.uint32(use)), self.log)
        return Review(probe, self.space, self.likelihood, self.tuning, self.attempts, self._guess)

    @doing("checking the result")
    def _conclude(self) -> None:
        """Take the best attempt, and look for reasons to doubt it."""
        log, review, last = self.log, self._review(2), self.current
        best = self.current = best_of(self.attempts)
        if len(self.attempts) > 1 or best is not last:
            log.decisions.append(decisions.kept(best.origin, best.is_sound))
        typical_noise = review.typical_noise()
        log.num_probes -= int(self.state.num_evals)
        log.warn(*diagnosis.hole_doubts(self.state))
        if self.likelihood.noisy:
            self._allow_for_noise(typical_noise)
        if not best.is_sound and typical_noise <= POLICY.noise_limit:
            log.warn(diagnosis.unsound(self.history, best.is_lacking, self.tuning))
        result, is_posterior = self.result(), self.role == "target" and self.declared is not None
        log.warn(*diagnosis.doubts(result, is_posterior))
        log.decisions += decisions.of_stages(result, self._kernel(best.by_gradient))
        self.attempts, log.finished = [], True

    def result(self) -> Result:
        log, current = self.log, self.current
        result = result_of(
            self.state,
            self.space,
            self.declared,
            self.earlier,
            None if current.laplace or current.is_warm else self.start,
            history=self.history.copy(),
            bridged=current.bridged,
            num_modes=current.num_modes,
            psi=0.0 if current.laplace else float(self.state.psi),
            noisy=self.likelihood.noisy,
            log_evidence_se=float(np.sqrt(self.state.lineage.host_variance + log.lost_share**2)),
            num_evals=int(self.state.num_evals) + log.num_probes,
            warnings=tuple(log.warnings),
            decisions=tuple(log.decisions),
            complete=log.finished,
        )
        if log.log_corrections is None:
            return result
        return powers.corrected(result, log.log_corrections)

    def as_record(self) -> dict[str, Any]:
        """All that has changed since the leg was made."""
        self.recorder.keep_last()
        attempts = [attempt.as_record() for attempt in self.attempts]
        others = {"attempts": attempts, "testimonies": self.recorder.recordings}
        return self.current.as_record() | vars(self.log) | others

    def restore(self, record: dict[str, Any]) -> None:
        """The inverse of `as_record`. Earlier formats lack some entries, which stay as they are."""
        vars(self.log).update({name: record[name] for name in vars(self.log) if name in record})
        self.recorder.recordings = record.get("testimonies", [])
        self.current, *self.attempts = [
            Attempt.from_record(each, self._kernel(each.get("by_gradient")))
            for each in (record, *record.get("attempts", ()))
        ]
        if self.state.status == Status.STAGE_LIMIT and self.state.stage < self.tuning.max_stages:
            running: Any = np.array(int(Status.RUNNING))
            self.current.state = self.state._replace(status=running)

    def _snapshot(self) -> None:
        current, temperature = self.current, self.history.temperature[-1]
        last = float(current.snapshots[-1].temperature) if current.snapshots else 0.0
        is_apart = POLICY.snapshot_spacing * last <= temperature < 0.8 * self.power
        if self.keeps_snapshots and not current.laplace and is_apart:
            kept = [*current.snapshots, self.state._replace(memory=None)]
            current.snapshots = kept[-POLICY.num_snapshots :]

    def _allow_for_noise(self, typical: float) -> None:
        log, probe = self.log, Probe(subkey(self.key, _PROBE), self.log)
        loss = noise.loss(probe, self.space, self.likelihood, self.state)
        log.lost_share = loss.share
        log.warn(*noise.doubts(typical, loss, self.current.error))
        if self.declared and self.declared.losses:
            lost = losses.at_the_posterior(probe, self.space, self.declared, self.state)
            log.decisions.append(str(lost))
            log.warn(*lost.doubts())
        if self.role == "target" and self.power < 1:
            swarm = np.asarray(self.state.particles.position), np.exp(self.state.log_weights)
            found = powers.corrections(probe, self.likelihood, *swarm, self.power)
            log.log_corrections, trusted = found
            log.warn(*[diagnosis.NOISY_POWER] * (not trusted))
