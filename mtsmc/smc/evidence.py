"""A second estimate of the evidence, by bridge sampling (Meng and Wong, 1996).

The product of the stages' increments gathers error in every stage. But once the swarm has
arrived, a mixture fitted to it is a density of known mass that overlaps the posterior. Fresh
draws from it and the particles then give the posterior's mass directly, usually with a far
smaller error. With a noisy likelihood the same holds for parameters and noise together.

A swarm is a little thin wherever proposals rarely reach, so the textbook bridge comes out low.
Ours leans on the fresh draws, which give an unbiased estimate by importance sampling, and uses
the particles only for the region where those draws' weights would be dangerously large.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mtsmc.runtime.staging import compiled, compiled_quickly, repeat
from mtsmc.smc import equilibrium, lineage, mixture
from mtsmc.smc.bridge import Densities
from mtsmc.smc.state import State, Status

_FITS = 8
_BISECTIONS = 45
# Importance weights level off at this multiple of their mean.
_LEANING = 50.0
# The share of the mass that rests on the particles alone is where proposals are rare, so the swarm
# may lack as much again. What exceeds this much counts as a further standard error.
_USUAL_SHARE = 0.08
# A swarm that lags makes the stages' estimate too low, and its variance does not show that. So the
# bridge wins, whatever its own variance, if it is higher by this many standard errors. A single
# stage is importance sampling, which cannot lag.
_LAGGING = 2.0
# Two estimates of a log evidence that are this close agree for any purpose, whatever their errors.
SLIGHT = 0.1
# A long leg affords more rounds of `N` fresh draws: so many at most, for this share of its cost.
_MOST_ROUNDS, _AFFORDED = 8, 1 / 12


class Estimate(NamedTuple):
    value: Array
    variance: Array
    doubt: Array | float = 0.0  # a further variance, for what the particles may lack


class _Rounds(NamedTuple):
    log_ratios: Array  # of the density to the mixture, by round and draw; NaN in unused rounds
    number: Array
    num_evals: Array
    unfinished: Array


def refine(
    key: Array, densities: Densities, state: State, fitted: mixture.Mixture | None
) -> tuple[State, Array]:
    """The final state with the better estimate, and by how many errors the new one is higher.

    `fitted` is the kernel's mixture, if it has one.
    """
    keys, weights, log_posterior = _begin(key, state)
    positions, labels = state.particles.position, state.lineage.elder.labels
    fitted = fit(positions, weights, fitted)

    def draw(rounds: _Rounds) -> _Rounds:
        draw_key, noise_key = _keys_of_round(keys[0], rounds)
        fresh = mixture.draw(draw_key, fitted, positions)
        log_prior = densities.prior(noise_key, fresh)
        live, count = _possible(log_prior)
        values = _tempered(log_prior, densities.target(noise_key, fresh, live), state)
        return _record(rounds, values, mixture.log_density(fitted, fresh), count, state.num_evals)

    rounds = repeat(lambda rounds: rounds.unfinished, draw, _no_rounds(weights))
    old = log_posterior, mixture.log_density(fitted, positions)
    estimate = _balance(*old, rounds.log_ratios, weights, labels)
    prior_mass = log_prior_mass(keys[2:], densities, len(positions))
    return _choose(state, estimate, prior_mass, rounds.num_evals)


def log_prior_mass(keys: Sequence[Array], densities: Densities, count: int) -> Estimate:
    """The log of the integral of the prior's density, from `count` draws if it is not known."""
    if densities.log_mass is not None:
        return Estimate(float(densities.log_mass), 0.0)  # type: ignore[arg-type]
    draws = densities.draw(keys[0], count)
    values = densities.prior(keys[0], draws)
    weights, labels = _independent(values)
    fitted = fit(draws, weights, None)
    fresh = mixture.draw(keys[1], fitted, draws)
    at_fresh = densities.prior(keys[0], fresh), mixture.log_density(fitted, fresh)
    ratios = _record(_no_rounds(weights), *at_fresh, count, 0).log_ratios
    return _balance(values, mixture.log_density(fitted, draws), ratios, weights, labels)


def fit(positions: Array, weights: Array, start: mixture.Mixture | None) -> mixture.Mixture:
    """The mixture for a swarm that no longer moves."""
    ess = _ess(weights)
    return repeat(
        lambda carry: carry[0] < _FITS,  # type: ignore[arg-type,return-value]
        lambda carry: (carry[0] + 1, mixture.refit(carry[1], positions, weights, ess)),
        (0, start or mixture.initial(positions, weights)),
    )[1]


@compiled_quickly
def _no_rounds(weights: Array) -> _Rounds:
    zero = jnp.zeros((), int)
    return _Rounds(jnp.full((_MOST_ROUNDS, len(weights)), jnp.nan, float), zero, zero, zero == 0)


@compiled_quickly
def _keys_of_round(key: Array, rounds: _Rounds) -> list[Array]:
    return list(jax.random.split(jax.random.fold_in(key, rounds.number)))


@compiled_quickly
def _record(rounds: _Rounds, values: Array, fits: Array, num_evals: Array, spent: Array) -> _Rounds:
    count = rounds.number + 1
    ratios = rounds.log_ratios.at[rounds.number].set(values - fits)
    unfinished = (count < _MOST_ROUNDS) & ((count + 1) * len(values) <= _AFFORDED * spent)
    return _Rounds(ratios, count, rounds.num_evals + num_evals, unfinished)


@compiled
def _balance(
    at_old: Array, fit_old: Array, fresh: Array, weights: Array, labels: Array
) -> Estimate:
    """Find the log mass at which the two samples agree on how much the densities overlap."""
    old = jnp.where(weights > 0, at_old - fit_old, 0.0)
    centre, drawn = weights @ old, jnp.sum(~jnp.isnan(fresh))
    old, fresh = old - centre, jnp.where(jnp.isnan(fresh), -jnp.inf, fresh - centre).ravel()

    def overlaps(log_mass: Array) -> tuple[Array, Array]:
        ceiling = log_mass + jnp.log(_LEANING)
        return jax.nn.sigmoid(ceiling - old), _LEANING * jax.nn.sigmoid(fresh - ceiling)

    def bisect(count: Array, log_mass: Array) -> Array:
        from_old, from_fresh = overlaps(log_mass)
        return log_mass + jnp.sign(from_fresh.sum() / drawn - weights @ from_old) * 64 * 0.5**count

    log_mass = lax.fori_loop(0, _BISECTIONS, bisect, jnp.zeros(()))
    from_old, from_fresh = overlaps(log_mass)
    variance = lineage.variance_of_mean(from_old[:, None], weights, labels)[0]
    mean, square = from_fresh.sum() / drawn, jnp.sum(from_fresh**2) / drawn
    variance = (variance + jnp.maximum(square - mean**2, 0) / drawn) / mean**2
    # With a handful of draws in the overlap, the variance itself is not to be trusted.
    trusted = (drawn * mean**2 > 20 * square) & (mean > 0.2)
    doubt = jnp.maximum(1 - mean - _USUAL_SHARE, 0) ** 2
    return Estimate(centre + log_mass, jnp.where(trusted, variance, jnp.inf), doubt)


@compiled_quickly
def _choose(
    state: State, estimate: Estimate, prior_mass: Estimate, num_evals: Array
) -> tuple[State, Array]:
    value = estimate.value + state.power * state.particles.log_target.max() - prior_mass.value
    variance, stagewise = estimate.variance + prior_mass.variance, state.lineage.variance
    gap = jnp.nan_to_num((value - state.log_evidence) / jnp.sqrt(variance + stagewise))
    lagged = (gap > _LAGGING) & (state.stage > 1)
    better = ((variance < stagewise / 2) | lagged) & state.finished
    # The stages have counted mass that is no longer where the swarm is.
    lost = (gap < -equilibrium.CERTAIN) & (value < state.log_evidence - SLIGHT) & state.finished
    chosen = jnp.where(better, variance, stagewise) + estimate.doubt * jnp.isfinite(variance)
    state = state._replace(
        log_evidence=jnp.where(better, value, state.log_evidence),
        lineage=state.lineage._replace(clustered=chosen, independent=chosen),
        num_evals=state.num_evals + num_evals,
        status=jnp.where(lost, Status.DOUBTFUL.value, state.status),
    )
    return state, gap


@compiled_quickly
def _begin(key: Array, state: State) -> tuple[list[Array], Array, Array]:
    values = _tempered(state.particles.log_prior, state.particles.log_target, state)
    return list(jax.random.split(key, 4)), jnp.exp(state.log_weights), values


@compiled_quickly
def _tempered(log_prior: Array, log_target: Array, state: State) -> Array:
    """The log posterior, less a constant that keeps it small."""
    return log_prior + state.power * (log_target - state.particles.log_target.max())


@compiled_quickly
def _possible(log_prior: Array) -> tuple[Array, Array]:
    return jnp.isfinite(log_prior), jnp.isfinite(log_prior).sum()


@compiled
def _independent(log_prior: Array) -> tuple[Array, Array]:
    possible, count = _possible(log_prior)
    return possible / count, jnp.arange(len(log_prior))


_ess = compiled(lambda weights: 1 / jnp.sum(weights**2))
