"""A second estimate of the evidence, by bridge sampling (Meng and Wong, 1996).

The product of the stages' increments gathers error in every stage. But once the swarm has
arrived, a mixture fitted to it is a density of known mass that overlaps the posterior. `N` fresh
draws from it and the `N` particles then give the posterior's mass directly, usually with a far
smaller error. With a noisy likelihood the same holds for parameters and noise together.

A swarm is a little thin wherever proposals rarely reach, so the textbook bridge comes out low.
Ours leans on the fresh draws, which give an unbiased estimate by importance sampling, and uses
the particles only for the region where those draws' weights would be dangerously large.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mtsmc.smc import lineage, mixture
from mtsmc.smc.bridge import Densities
from mtsmc.smc.state import State, Status
from mtsmc.staging import compiled, repeat

_FITS = 8
_BISECTIONS = 45
# Importance weights level off at this multiple of their mean.
_LEANING = 50.0


class Estimate(NamedTuple):
    value: Array
    variance: Array


def refine(
    key: Array, densities: Densities, state: State, fitted: mixture.Mixture | None
) -> tuple[State, Array]:
    """The final state with the better estimate, and by how many errors the new one is higher.

    `fitted` is the kernel's mixture, if it has one.
    """
    keys, weights, log_posterior = _begin(key, state)
    num_evals = []

    def posterior(positions: Array) -> Array:
        log_prior = densities.prior(keys[0], positions)
        live, count = _possible(log_prior)
        num_evals.append(count)
        return _tempered(log_prior, densities.target(keys[0], positions, live), state)

    positions, labels = state.particles.position, state.lineage.elder.labels
    estimate = _log_mass(keys[1], posterior, positions, log_posterior, weights, labels, fitted)
    prior_mass = log_prior_mass(keys[2:], densities, len(positions))
    return _choose(state, estimate, prior_mass, num_evals[0])


def log_prior_mass(keys: Sequence[Array], densities: Densities, count: int) -> Estimate:
    """The log of the integral of the prior's density, from `count` draws if it is not known."""
    if densities.log_mass is not None:
        return Estimate(float(densities.log_mass), 0.0)  # type: ignore[arg-type]
    draws = densities.draw(keys[0], count)
    values = densities.prior(keys[0], draws)
    density = functools.partial(densities.prior, keys[0])
    return _log_mass(keys[1], density, draws, values, *_independent(values))


def _log_mass(
    key: Array,
    log_density: Callable[[Array], Array],
    positions: Array,
    values: Array,
    weights: Array,
    labels: Array,
    fitted: mixture.Mixture | None = None,
) -> Estimate:
    """The log of a density's integral, from weighted draws at which it has these values."""
    ess = _ess(weights)
    _, fitted = repeat(
        lambda carry: carry[0] < _FITS,  # type: ignore[arg-type,return-value]
        lambda carry: (carry[0] + 1, mixture.refit(carry[1], positions, weights, ess)),
        (0, fitted or mixture.initial(positions, weights)),
    )
    fresh = mixture.draw(key, fitted, positions)
    fits = [mixture.log_density(fitted, points) for points in (positions, fresh)]
    return _balance(values, log_density(fresh), *fits, weights, labels)


@compiled
def _balance(
    at_old: Array, at_fresh: Array, fit_old: Array, fit_fresh: Array, weights: Array, labels: Array
) -> Estimate:
    """Find the log mass at which the two samples agree on how much the densities overlap."""
    old = jnp.where(weights > 0, at_old - fit_old, 0.0)
    centre = weights @ old
    old, fresh = old - centre, at_fresh - fit_fresh - centre

    def overlaps(log_mass: Array) -> tuple[Array, Array]:
        ceiling = log_mass + jnp.log(_LEANING)
        return jax.nn.sigmoid(ceiling - old), _LEANING * jax.nn.sigmoid(fresh - ceiling)

    def bisect(count: Array, log_mass: Array) -> Array:
        from_old, from_fresh = overlaps(log_mass)
        return log_mass + jnp.sign(from_fresh.mean() - weights @ from_old) * 64 * 0.5**count

    log_mass = lax.fori_loop(0, _BISECTIONS, bisect, jnp.zeros(()))
    from_old, from_fresh = overlaps(log_mass)
    variance = lineage.variance_of_mean(from_old[:, None], weights, labels)[0]
    variance = (variance + from_fresh.var() / len(fresh)) / from_fresh.mean() ** 2
    # With a handful of draws in the overlap, the variance itself is not to be trusted.
    trusted = (from_fresh.sum() ** 2 > 20 * jnp.sum(from_fresh**2)) & (from_fresh.mean() > 0.2)
    return Estimate(centre + log_mass, jnp.where(trusted, variance, jnp.inf))


@compiled
def _choose(
    state: State, estimate: Estimate, prior_mass: Estimate, num_evals: Array
) -> tuple[State, Array]:
    value = estimate.value + state.power * state.particles.log_target.max() - prior_mass.value
    variance, stagewise = estimate.variance + prior_mass.variance, state.lineage.variance
    better = (variance < stagewise / 2) & (state.status == Status.DONE)
    gap = jnp.nan_to_num((value - state.log_evidence) / jnp.sqrt(variance + stagewise))
    chosen = jnp.where(better, variance, stagewise)
    state = state._replace(
        log_evidence=jnp.where(better, value, state.log_evidence),
        lineage=state.lineage._replace(clustered=chosen, independent=chosen),
        num_evals=state.num_evals + num_evals,
    )
    return state, gap


@compiled
def _begin(key: Array, state: State) -> tuple[list[Array], Array, Array]:
    values = _tempered(state.particles.log_prior, state.particles.log_target, state)
    return list(jax.random.split(key, 4)), jnp.exp(state.log_weights), values


@compiled
def _tempered(log_prior: Array, log_target: Array, state: State) -> Array:
    """The log posterior, less a constant that keeps it small."""
    return log_prior + state.power * (log_target - state.particles.log_target.max())


@compiled
def _possible(log_prior: Array) -> tuple[Array, Array]:
    return jnp.isfinite(log_prior), jnp.isfinite(log_prior).sum()


@compiled
def _independent(log_prior: Array) -> tuple[Array, Array]:
    possible, count = _possible(log_prior)
    return possible / count, jnp.arange(len(log_prior))


_ess = compiled(lambda weights: 1 / jnp.sum(weights**2))
