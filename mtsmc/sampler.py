"""The sampler as pure functions, for use under `jit`, `vmap` and `grad`."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.evaluation.gradients import held_fixed, with_scores
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.likelihood import as_likelihood
from mtsmc.numerics.keys import as_key
from mtsmc.plan import Plan, as_ladder, set_up
from mtsmc.priors.joint import Theta
from mtsmc.results import decisions, diagnosis
from mtsmc.results.building import STAGE, result_of
from mtsmc.results.result import Result, SamplerWarning
from mtsmc.results.summary import earlier_warnings
from mtsmc.runtime.checks import require_share
from mtsmc.runtime.config import in_float64, require_float64
from mtsmc.runtime.staging import compiled_quickly, is_tracing
from mtsmc.smc import tempering
from mtsmc.smc.bridge import Densities
from mtsmc.smc.state import INFO_TYPES, Info, State, Status
from mtsmc.smc.tuning import Tuning


class _Record(NamedTuple):
    """What a result needs beyond the last state."""

    stages: Info  # with room for `max_stages` in each field
    bridged: Any
    earlier: tuple[State, ...]  # the ends of the legs before this one


class Sampler:
    """Model tempering as pure functions: a leg for each approximation, and one for the target.

    >>> import mtsmc
    >>> sampler = Sampler({"x": mtsmc.priors.Normal(0, 1)}, lambda theta: -(theta["x"] ** 2) / 2)
    >>> print(round(sampler.result(sampler.run(0)).sd()["x"], 1))
    0.7

    The log evidence and the weights have derivatives with respect to whatever the prior or an exact
    target closes over. Those that would be biased are refused.

    The arguments are those of `sample`, but nothing is chosen from the draws. `psi` is a number,
    filters keep their sizes, and each leg makes one attempt, with no search for modes. Of the
    target's own rungs, only required ones are used, and they start at the prior. Nothing is raised
    for a run that fails or ends in doubt: see `state.status`, or call `result`.

    With a noisy target and `power` below one, it is the estimate that is raised to the power. That
    suits a first leg. For the likelihood's own power use `sample`, which corrects for the noise.
    """

    def __init__(
        self,
        prior: Any,
        target: Callable[..., Any],
        *,
        approx: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
        psi: float = 1.0,
        power: float = 1.0,
        num_particles: int = 1000,
        tuning: Tuning | None = None,
    ) -> None:
        require_float64()
        require_share("(0, 1]", power=power)
        require_share("[0, 1]", psi=psi)
        space, tuning = set_up(prior, num_particles, tuning)
        if tuning.start == "modes":
            raise ValueError(
                'Sampler cannot honour Tuning(start="modes"): the search for modes is no pure '
                "function. Use mtsmc.sample, or give a Laplace approximation as `approx`."
            )
        self._plan = Plan(
            space=space,
            tuning=tuning,
            num_particles=int(num_particles),
            target=as_likelihood(target, "target"),
            given=as_ladder(approx),
            psi=float(psi),
            power=float(power),
        )
        self._goals = [goal for goal in self._plan.goals if not goal.is_optional]
        self._batched = [likelihood_of(goal.likelihood, space, goal.role) for goal in self._goals]
        self._last = len(self._goals) - 1
        self._doubts = self._plan.doubts(self._goals, self._batched[-1])
        for doubt in self._doubts:
            warnings.warn(doubt, SamplerWarning, stacklevel=2)

    def init(self, key: Any, start: State | None = None) -> State:
        """The state before the target's first stage. The legs before it are run here.

        `start`, the last state of a run for the first approximation, takes the place of its leg.
        """
        return self._scored(held_fixed(self._init, as_key(key), self._checked(start)))

    def step(self, key: Any, state: State) -> tuple[State, Info]:
        """One stage, or nothing once `state.running` is false. All stages may share one key."""

        def step(key: Array, state: State) -> tuple[State, Info]:
            state, info = tempering.step(*self._arguments(key, self._last), state)
            return _recorded(state, info), info

        state, info = held_fixed(step, as_key(key), self._checked(state))
        return self._scored(state), info

    def finish(self, key: Any, state: State) -> State:
        """After the last stage, improve the evidence by bridge sampling, if the tuning says so."""
        finish = functools.partial(self._finish, self._last)
        return self._scored(held_fixed(finish, as_key(key), self._checked(state)), has_ended=True)

    def run(self, key: Any, start: State | None = None) -> State:
        """`init`, every `step`, and `finish`."""

        def run(key: Array, start: State | None) -> State:
            return self._complete(self._last, key, self._init(key, start))

        return self._scored(held_fixed(run, as_key(key), self._checked(start)), has_ended=True)

    def draws(self, state: State) -> tuple[Theta, Array]:
        """The particles, as a dict of `(N, ...)` parameters, and weights that sum to one."""
        space, positions = self._plan.space, self._checked(state).particles.position
        theta = jax.vmap(space.theta)(positions) if is_tracing() else space.decode(positions)[0]
        return theta, jnp.exp(state.log_weights)

    @in_float64
    def result(self, state: State) -> Result:
        """One state as `sample` would return it, with its warnings. It is not for use under `jit`.

        Raises:
            SamplerError: if a leg has failed.
        """
        if is_tracing():
            raise TypeError("A Result holds NumPy arrays, so make it outside jit, vmap and grad.")
        results: list[Result] = []
        state = self._checked(state)
        states = (*state.record.earlier, state)
        for leg, (start, end) in enumerate(zip((None, *states), states, strict=False)):
            results.append(self._result(leg, start if end.psi else None, end, results))
        result = results[-1]
        for doubt in (*earlier_warnings(result, ()), *result.warnings):
            if doubt not in self._doubts:
                warnings.warn(doubt, SamplerWarning, stacklevel=3)
        return result

    def _init(self, key: Array, start: State | None) -> State:
        if start is not None and not self._last:
            raise ValueError("`approx` and `start`, the last state of its leg, go together.")
        ends = [] if start is None else [start._replace(record=start.record._replace(earlier=()))]
        for leg in range(len(ends), self._last):
            ends.append(self._complete(leg, key, self._begin(leg, key, ends)))
        state = self._begin(self._last, key, ends)
        earlier = tuple(end._replace(memory=None) for end in ends)
        return state._replace(record=state.record._replace(earlier=earlier))

    def _begin(self, leg: int, key: Array, ends: Sequence[State]) -> State:
        arguments = self._arguments(key, leg)
        count, power = self._plan.num_particles, self._goals[leg].power
        if self._starts_at_prior(leg):
            return self._with_blank_record(tempering.from_prior(*arguments, count, power))
        return self._with_blank_record(tempering.from_state(*arguments, ends[-1], power))

    def _complete(self, leg: int, key: Array, state: State) -> State:
        return self._finish(leg, key, tempering.run(*self._arguments(key, leg), state, _recorded))

    def _finish(self, leg: int, key: Array, state: State) -> State:
        refined = tempering.finish(*self._arguments(key, leg), state)[0]
        bridged = state.record.bridged | (refined.log_evidence != state.log_evidence)
        return refined._replace(record=state.record._replace(bridged=bridged))

    def _starts_at_prior(self, leg: int) -> bool:
        goal = self._goals[leg]
        return leg == 0 or (goal.is_rung and goal.likelihood.required)

    def _arguments(self, key: Array, leg: int) -> tuple[Array, Densities, Tuning]:
        approx = None if self._starts_at_prior(leg) else self._batched[leg - 1]
        densities = self._plan.space.densities(self._batched[leg], approx)
        return self._goals[leg].key(key), densities, self._plan.tuning

    def _scored(self, state: State, has_ended: bool = False) -> State:
        approx = None if has_ended or not self._last else self._batched[-2]
        return with_scores(state, self._plan.space, self._batched[-1], approx)

    def _checked(self, state: Any) -> Any:
        if state is None:
            return None
        if not isinstance(state, State):
            raise TypeError(f"Expected the state of a Sampler, not a {type(state).__name__}.")
        hint = "Pass one state of a sampler with this prior. For a batch of them, use vmap."
        shape = (None, self._plan.space.size)
        chex.assert_shape(state.particles.position, shape, custom_message=hint)
        return state if state.record else self._with_blank_record(state)

    def _with_blank_record(self, state: State) -> State:
        blank: Any = (np.zeros(self._plan.tuning.max_stages, kind) for kind in INFO_TYPES.values())
        return state._replace(record=_Record(Info._make(blank), np.False_, ()))

    def _result(self, leg: int, start: State | None, end: State, earlier: list[Result]) -> Result:
        goal, plan, status = self._goals[leg], self._plan, Status(int(end.status))
        count, bridged = int(end.stage), bool(end.record.bridged)
        columns = [np.asarray(column)[:count] for column in end.record.stages]
        history = np.rec.fromarrays([*columns, np.full(count, np.nan)], dtype=STAGE)
        if bridged:  # The increments add up to the evidence, whichever estimate was the better.
            before = 0.0 if start is None else float(start.log_evidence)
            history.increment[-1] += float(end.log_evidence) - before - history.increment.sum()
        known = {"history": history, "bridged": bridged, "warnings": (), "complete": False}
        result = result_of(end, plan.space, goal.likelihood, earlier, start, **known)
        if status in (*diagnosis.FAILURES, Status.STAGE_LIMIT):
            raise diagnosis.failure(status, goal.role, result)
        if status == Status.RUNNING:
            return result
        doubts = [*diagnosis.hole_doubts(end), *diagnosis.doubts(result, leg == self._last)]
        if status == Status.DOUBTFUL:
            doubts.append(diagnosis.unsound(history, False, plan.tuning))
        decided = (*self._decisions(leg, result), *decisions.of_stages(result, plan.tuning.kernel))
        doubts += self._doubts * (leg == self._last)
        return dataclasses.replace(result, warnings=tuple(doubts), decisions=decided, complete=True)

    def _decisions(self, leg: int, result: Result) -> list[str]:
        rungs = [goal for goal in self._plan.goals if goal.is_rung and leg == self._last]
        decided = [decisions.rung(goal.name, not goal.is_optional, goal.reason) for goal in rungs]
        if result.filter_size:
            decided.append(decisions.filter_size(result.filter_size, {}))
        if self._starts_at_prior(leg):
            return [*decided, decisions.FROM_THE_PRIOR]
        return [*decided, decisions.start(self._goals[leg - 1].name, result.psi, False)]


def _recorded(state: State, info: Info) -> State:
    stages = _with_row(state.record.stages, state.stage, info)
    return state._replace(record=state.record._replace(stages=stages))


@compiled_quickly
def _with_row(stages: Info, count: Array, info: Info) -> Info:
    """A step after the end has a record of zeros, which is dropped."""
    row = jnp.where(info.temperature > 0, count - 1, len(stages.temperature))
    return jax.tree.map(
        lambda old, new: jnp.asarray(old).at[row].set(new, mode="drop"), stages, info
    )
