"""One leg of the sampler. Each stage has three steps:

- correction raises the temperature, and reweights the particles;
- selection resamples them, if their weights have become too unequal;
- mutation moves them, so that copies become different draws again.

A leg starts from the prior, or from where a leg for the approximate model ended.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mtsmc.numerics.keys import subkey
from mtsmc.numerics.resampling import SCHEMES
from mtsmc.runtime.staging import compiled, compiled_quickly, repeat, when
from mtsmc.smc import equilibrium, evidence, lineage, mixture
from mtsmc.smc.bridge import Densities, Exponents, slope
from mtsmc.smc.kernel import Moves, Stage, correlation
from mtsmc.smc.schedule import adaptive_step, effective_size
from mtsmc.smc.state import INFO_TYPES, Info, Particles, State, Status
from mtsmc.smc.sweeps import UntilMoved
from mtsmc.smc.tuning import Tuning

# One key can serve a whole leg: these and the stage numbers keep its uses apart.
_DRAW, _EVALUATE, _FINISH = (np.uint32(2**32 - n) for n in (1, 2, 3))
# A swarm of which a smaller share moves cannot show a drift.
_FEWEST_MOVED = 0.02


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Rules:
    """The part of a tuning that compiled code needs. New numbers need no new compilation."""

    resampling: str = dataclasses.field(metadata={"static": True})
    alpha: Any
    last_alpha: Any
    resample_below: Any
    schedule: Any
    max_stages: Any
    max_moves: Any  # of a kernel that moves until the swarm is at rest
    most_remembered: Any

    @classmethod
    def of(cls, tuning: Tuning) -> "_Rules":
        schedule = None if tuning.schedule is None else np.array(tuning.schedule)
        alpha = float(tuning.alpha)
        shares = alpha, alpha**2 if tuning.stretch_last else alpha, float(tuning.resample_below)
        kernel, of_moves = tuning.kernel, (0, np.inf)
        if isinstance(kernel, UntilMoved):
            of_moves = kernel.max_moves, float(max(kernel.final_correlation, equilibrium.STUCK))
        return cls(tuning.resampling, *shares, schedule, tuning.max_stages, *of_moves)


def from_prior(
    key: Array, densities: Densities, tuning: Tuning, num_particles: int, power: ArrayLike
) -> State:
    """The start of a leg of likelihood tempering."""
    positions = densities.draw(subkey(key, _DRAW), num_particles)
    equal = np.full(num_particles, -np.log(num_particles))
    state = swarm(positions, densities.prior(key, positions), np.zeros(num_particles), equal)
    return from_state(key, densities, tuning, state, power)


@compiled_quickly
def swarm(positions: Array, log_prior: Array, log_target: Array, log_weights: Array) -> State:
    """Independent weighted draws, as a state at temperature zero that a leg can start from."""
    zero, count = jnp.zeros(()), jnp.zeros((), int)
    return State(
        particles=Particles(
            position=positions,
            log_prior=log_prior,
            log_target=log_target,
            log_approx=jnp.zeros_like(log_target),
        ),
        log_weights=log_weights,
        temperature=zero,
        power=zero,
        psi=zero,
        stage=count,
        log_evidence=zero,
        lineage=lineage.found(jnp.exp(log_weights)),
        memory=None,
        num_evals=count,
        invalid_share=zero,
        status=jnp.asarray(Status.RUNNING.value, int),
    )


def from_state(
    key: Array, densities: Densities, tuning: Tuning, start: State, power: ArrayLike
) -> State:
    """The start of a leg from `start`, whose target and temperature are our approx and ψ."""
    positions = start.particles.position
    bare = start._replace(memory=None, record=None)
    live, weights = _alive(bare)
    log_target = densities.target(subkey(key, _EVALUATE), positions, live)
    state = _enter(bare, log_target, live, power)
    memory = tuning.kernel.init(positions, weights)
    return state._replace(memory=mixture.passed_on(mixture.held_in(start.memory), memory))


@compiled_quickly
def _alive(state: State) -> tuple[Array, Array]:
    weights = jnp.exp(state.log_weights)
    return (weights > 0) & jnp.isfinite(state.particles.log_prior), weights


@compiled_quickly
def _enter(start: State, log_target: Array, live: Array, power: Array) -> State:
    valid = log_target > -jnp.inf
    status = jnp.where(valid.any(), Status.RUNNING, Status.NO_FINITE_LIKELIHOOD)
    status = jnp.where(jnp.any(log_target == jnp.inf), Status.INFINITE_LIKELIHOOD, status)
    # A failed first leg must not pass for a sound start.
    status = jnp.where(start.running | start.finished, status, start.status)
    old = start.particles
    return start._replace(
        particles=old._replace(log_target=log_target, log_approx=old.log_target),
        temperature=jnp.zeros(()),
        power=jnp.asarray(power, float),
        psi=start.temperature,
        stage=jnp.zeros((), int),
        num_evals=live.sum(),
        invalid_share=jnp.sum(jnp.where(valid, 0.0, jnp.exp(start.log_weights))),
        status=status.astype(int),
    )


def step(key: Array, densities: Densities, tuning: Tuning, state: State) -> tuple[State, Info]:
    """One stage; nothing, with a record of zeros, if the leg has ended."""
    rules = _Rules.of(tuning)

    def advance(carry: tuple[State, Info]) -> tuple[State, Info]:
        state, info = carry
        bare, record = state._replace(memory=None, record=None), state.record
        move_key, selected, stage, info = _correct(key, rules, bare, info)
        particles, memory, moves = tuning.kernel.mutate(
            move_key, densities, stage, selected.particles, state.memory
        )
        drift = equilibrium.drift(selected.particles, particles, stage.exponents, stage.weights)
        signs = drift, correlation(selected.particles, particles, stage.weights)
        state, info = _close(
            rules, state.temperature, selected, stage, particles, moves, *signs, info
        )
        return state._replace(memory=memory, record=record), info

    blank = Info(**{name: np.zeros((), kind) for name, kind in INFO_TYPES.items()})  # type: ignore[arg-type]
    return when(state.running, advance, (state, blank))


def run(
    key: Array,
    densities: Densities,
    tuning: Tuning,
    state: State,
    after: Callable[[State, Info], State],
    until: Callable[[], bool] = bool,
) -> State:
    """Stages to the end of the leg, each followed by `after`. A driver may stop them `until`."""

    def stage(state: State) -> State:
        return after(*step(key, densities, tuning, state))

    return repeat(lambda state: not until() and state.running, stage, state)  # type: ignore[arg-type,return-value]


def finish(key: Array, densities: Densities, tuning: Tuning, state: State) -> tuple[State, Array]:
    """After the last stage, improve the evidence; also how many errors it moved by."""
    if not tuning.bridge_sampling:
        return state, jnp.zeros(())
    bare, fitted = state._replace(memory=None, record=None), mixture.held_in(state.memory)
    refined, gap = evidence.refine(subkey(key, _FINISH), densities, bare, fitted)
    return refined._replace(memory=state.memory, record=state.record), gap


@compiled
def _correct(key: Array, rules: _Rules, state: State, info: Info) -> tuple:
    """Correction and selection."""
    slopes = slope(state)
    peak, remaining = slopes.max(), state.power - state.temperature
    if rules.schedule is None:
        alphas = rules.alpha, rules.last_alpha
        rise = adaptive_step(state.log_weights, slopes - peak, remaining, *alphas)
        temperature = jnp.where(rise == remaining, state.power, state.temperature + rise)
    else:
        temperature = state.power * jnp.asarray(rules.schedule)[state.stage]
    rise = temperature - state.temperature
    log_weights = state.log_weights + jnp.where(slopes > -jnp.inf, rise * (slopes - peak), -jnp.inf)
    log_total = jax.nn.logsumexp(log_weights)
    log_weights, increment = log_weights - log_total, log_total + rise * peak
    weights, ess, count = jnp.exp(log_weights), effective_size(log_weights), len(log_weights)

    resample_key, move_key = jax.random.split(subkey(key, state.stage))
    resampled = (ess < rules.resample_below * count) | (rules.resample_below == 1)
    ancestors = SCHEMES[rules.resampling](resample_key, weights)
    ancestors = jnp.where(resampled, ancestors, jnp.arange(count))
    families = lineage.reweight(state.lineage, jnp.exp(state.log_weights), weights)
    selected = state._replace(
        particles=jax.tree.map(lambda leaf: leaf[ancestors], state.particles),
        log_weights=jnp.where(resampled, -np.log(count), log_weights),
        temperature=temperature,
        stage=state.stage + 1,
        log_evidence=state.log_evidence + increment,
        lineage=lineage.inherit(families, ancestors, weights),
        status=jnp.where(rise > 1e-300, state.status, Status.STALLED),
    )
    final, moved_weights = temperature == state.power, jnp.exp(selected.log_weights)
    stage = Stage(Exponents.of(selected), moved_weights, final, state.particles.position, weights)
    info = info._replace(temperature=temperature, ess=ess, resampled=resampled, increment=increment)
    return move_key, selected, stage, info


@compiled
def _close(
    rules: _Rules,
    last_temperature: Array,
    state: State,
    stage: Stage,
    particles: Particles,
    moves: Moves,
    drift: Array,
    remembered: Array,
    info: Info,
) -> tuple[State, Info]:
    moved = state._replace(particles=particles)
    # A kernel that could have gone on has stopped because the swarm was at rest.
    settled = (drift < equilibrium.CERTAIN) & (remembered[1] <= rules.most_remembered)
    settled |= moves.num_moves < rules.max_moves
    settled &= moves.acceptance * moves.num_moves >= _FEWEST_MOVED
    rise = state.temperature - last_temperature
    lag = equilibrium.lag(rise * slope(state), rise * slope(moved), stage.weights)
    status = jnp.where(state.stage >= rules.max_stages, Status.STAGE_LIMIT, state.status)
    status = jnp.where(stage.final, jnp.where(settled, Status.DONE, Status.DOUBTFUL), status)
    status = jnp.where(moves.infinite, Status.INFINITE_LIKELIHOOD, status)
    info = info._replace(
        acceptance=jnp.asarray(moves.acceptance, float),
        scale=jnp.asarray(moves.scale, float),
        num_moves=jnp.asarray(moves.num_moves, int),
        correlation=remembered[0],
        num_evals=jnp.asarray(moves.num_evals, int),
    )
    num_evals = state.num_evals + info.num_evals
    families = lineage.widen(state.lineage, lag)
    return moved._replace(lineage=families, num_evals=num_evals, status=status), info
