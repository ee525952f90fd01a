"""Follow a posterior as its sample grows, one period at a time (Chopin, 2002).

A new period reweights the particles by its predictive density, whose mean is the score. They move
only once the weights have become unequal, and a surprising period comes in by several stages.

A noisy likelihood draws its random numbers from the bits of the position. A proposal then gets
fresh ones, as the pseudo-marginal method requires, while a particle keeps its own from one period
to the next. So most of the noise cancels in the ratio of two samples' estimates.
"""

import dataclasses
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import softmax

from mtsmc.evaluation.batching import Batch
from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import NO_KEY, Space
from mtsmc.inference.probes import Probe
from mtsmc.likelihood import Likelihood
from mtsmc.numerics.keys import as_key, subkey
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.results.diagnosis import SamplerError
from mtsmc.smc import Adaptive, lineage, tempering
from mtsmc.smc.bridge import Densities, slope
from mtsmc.smc.kernel import Moves, Stage, no_moves
from mtsmc.smc.state import Info, Particles, State, Status
from mtsmc.smc.tuning import Tuning

# Below this `alpha`, a stage takes whatever is left of the way.
_ANY_SHARE = 1e-9


class Period(NamedTuple):
    """What taking in one more row gave."""

    score: float
    variance: float
    total_variance: float  # of the sum of the scores so far
    draws: np.ndarray  # of the row's log density given the parameters, equally weighted
    is_doubtful: bool  # whether the particles had to move, and did not settle


class _Rows(NamedTuple):
    """The likelihood of the first `length` rows, as the sampler's `LogDensity`."""

    batch: Batch
    multipliers: np.ndarray
    length: int

    def __call__(self, key: Array, positions: Array, live: Array | None = None) -> Array:
        bits = np.ascontiguousarray(positions, float).view(np.uint64)
        seeds = ((bits ^ (bits >> np.uint64(32))) * self.multipliers).sum(axis=1) >> np.uint64(32)
        rows: Any = np.column_stack(
            [positions, np.full(len(bits), self.length), seeds.astype(float)]
        )
        return self.batch(NO_KEY, rows, live)

    def gradient(self, positions: Array) -> Array:
        raise ValueError("Predictive scores need a kernel that takes no gradients.")


@dataclasses.dataclass(frozen=True)
class _Still:
    """A kernel that leaves the particles where they are."""

    def init(self, positions: Array, weights: Array) -> None:
        return None

    def mutate(
        self, key: Array, densities: Densities, stage: Stage, particles: Particles, memory: Any
    ) -> tuple[Particles, Any, Moves]:
        return particles, memory, no_moves()


class Expanding:
    """A swarm, from the posterior `state` of the first `count` rows and the likelihood it used."""

    def __init__(
        self,
        key: Array,
        space: Space,
        tuning: Tuning,
        target: Likelihood,
        count: int,
        state: State,
        used: Batched,
    ) -> None:
        def of_row(row: Array, _: Array) -> Array:
            key = as_key(row[-1].astype(jnp.uint32))
            likelihood = target.shortened(row[-2].astype(int))
            value = likelihood(space.theta(row[:-2]), key if likelihood.noisy else None)
            return jnp.where(jnp.isnan(value), -jnp.inf, value)

        multipliers = _multipliers(key, space.size)
        self._rows = _Rows(Batch(of_row, space.size + 2, space.limits), multipliers, count)
        self._key, self._space, self._tuning = key, space, _for_updates(tuning)
        self._inherited = state.lineage.host_variance
        weights: Any = np.exp(state.log_weights)
        self._state = state._replace(
            memory=self._tuning.kernel.init(state.particles.position, weights)
        )
        self.num_evals = 0
        if used.noisy:  # The particles exchange their estimates for ones that they can keep.
            self._take_in(used, self._evaluate())
        now = self._state
        families = lineage.of_families(now.lineage.elder.labels, np.exp(now.log_weights))
        self._state = now._replace(log_evidence=state.log_evidence, lineage=families)

    def advance(self) -> Period:
        """Take in the next row."""
        shorter, before = self._rows, self._state
        self._rows = shorter._replace(length=shorter.length + 1)
        values, weights = self._evaluate(), np.exp(before.log_weights)
        chosen = equally_weighted(weights, len(weights))
        draws = values[chosen] - np.asarray(before.particles.log_target)[chosen]
        variance, is_doubtful = self._take_in(shorter, values)
        score = float(self._state.log_evidence) - float(before.log_evidence)
        return Period(score, variance, float(self._state.lineage.variance), draws, is_doubtful)

    def gap(self) -> float:
        """By how many errors bridge sampling finds more evidence than the scores add up to."""
        state, families = self._state, self._state.lineage
        variance: Any = np.array(float(families.variance) + self._inherited)
        state = state._replace(lineage=families._replace(clustered=variance, independent=variance))
        key = subkey(self._key, np.uint32(0))
        refined, gap = tempering.finish(key, self._space.densities(self._rows), self._tuning, state)
        self.num_evals += int(refined.num_evals) - int(state.num_evals)
        return float(gap)

    def noise(self) -> float:
        """The typical standard deviation of the current log-likelihood's estimate."""

        def fresh(key: Array, positions: Array) -> Array:
            rows = self._rows._replace(multipliers=_multipliers(key, self._space.size))
            return rows(NO_KEY, positions)

        return Probe(self._key).noise(fresh, self._state)  # type: ignore[arg-type]

    def _evaluate(self) -> np.ndarray:
        live: Any = np.exp(self._state.log_weights) > 0
        self.num_evals += int(live.sum())
        values = np.asarray(self._rows(NO_KEY, self._state.particles.position, live))
        if not np.isfinite(values.max()):
            raise SamplerError(
                f"The likelihood of the first {self._rows.length} rows is zero at every particle, "
                "or infinite at one. Look for an error in the last of those rows."
            )
        return values

    def _take_in(self, previous: Any, values: np.ndarray) -> tuple[float, bool]:
        """Go from the likelihood `previous` to the current one, which has these values."""
        state, one, count = self._state, np.ones(()), np.zeros((), int)
        old = state.particles
        particles = old._replace(log_target=jnp.asarray(values), log_approx=old.log_target)
        counters: Any = {"stage": count, "num_evals": count, "status": count + Status.RUNNING}
        way: Any = {"temperature": 0 * one, "power": one, "psi": one}
        state = state._replace(particles=particles, **counters, **way)
        tuning, previous = self._plan(state, previous)
        key = subkey(self._key, np.uint32(self._rows.length))
        densities = self._space.densities(self._rows, previous)
        steps = [state]

        def after(state: State, _: Info) -> State:
            steps.append(state)
            return state

        state = tempering.run(key, densities, tuning, state, after)
        variance = sum(_variance_of_step(a, float(b.temperature)) for a, b in pairwise(steps))
        status = Status(int(state.status))
        if not state.finished:
            raise SamplerError(
                f"The particles could not take in row {self._rows.length} "
                f"({status.name.lower().replace('_', ' ')}). Look for an error in that row."
            )
        self._state = state
        self.num_evals += int(state.num_evals) * (1 if previous is None else 2)
        return variance, status == Status.DOUBTFUL and tuning.kernel != _Still()

    def _plan(self, state: State, previous: Any) -> tuple[Tuning, Any]:
        """The tuning; and `previous`, if there will be stages that need it."""
        weights = softmax(state.log_weights + slope(state))
        share, alpha = 1 / (weights @ weights) / len(weights), self._tuning.alpha
        if share >= alpha:
            still = self._tuning.replace(alpha=_ANY_SHARE, resample_below=0.0, kernel=_Still())
            return still, None
        if share >= alpha**2:
            return self._tuning.replace(alpha=_ANY_SHARE), None
        return self._tuning, previous


def _multipliers(key: Array, count: int) -> np.ndarray:
    """Random odd numbers, which turn the bits of a position into a seed."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    return rng.integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)


def _for_updates(tuning: Tuning) -> Tuning:
    """No stage is the last, and a shorter sample is no cheaper, so it cannot screen proposals."""
    kernel = tuning.kernel
    if isinstance(kernel, Adaptive):
        changes: Any = {"final_correlation": kernel.correlation, "delayed_acceptance": False}
        kernel = dataclasses.replace(kernel, **changes)
    return tuning.replace(kernel=kernel, schedule=None, resample_below=1.0, stretch_last=False)


def _variance_of_step(state: State, temperature: float) -> float:
    """Of the increment of the log evidence, if the swarm is reweighted to this temperature."""
    rise = temperature - float(state.temperature)
    change = softmax(state.log_weights + rise * np.asarray(slope(state))) - np.exp(
        state.log_weights
    )
    by_family = np.bincount(state.lineage.elder.labels, change)
    return float(max(by_family @ by_family, change @ change))
