"""What each idea in the filters gains on its own, at the true θ and across the prior.

Each filter is the one before it with one more idea. A gain is a ratio of variance × time.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from benchmarks.harness.measuring import InSampler, Row, Thetas, repeated, row
from benchmarks.peers import textbook
from mtsmc import models
from mtsmc.data import read
from mtsmc.filters import guide, quadratic_paths, volatility
from mtsmc.filters.particle import log_mean_weights
from mtsmc.filters.quadratic import measurements
from mtsmc.models import var
from mtsmc.numerics import splitmix
from mtsmc.numerics.linalg import cholesky
from mtsmc.priors.joint import Theta, as_prior

Ladder = Iterator[tuple[str, Callable[[Theta, Array], Array]]]


def rbc_ladder(data: Any) -> Ladder:
    observations = read(data, textbook.OBSERVED).values

    def one_period(theta: Theta, key: Array) -> Array:
        """Guided by the period's own observation. The first period also draws the state."""
        model = textbook.rbc_state_space(theta)
        n, k, size = model.num_states, model.num_shocks, 64
        measured, log_constant = measurements(model, observations)
        blind = jnp.zeros((1 + n, 1 + n))

        def advance(placement: Array) -> Callable:
            def move(key: Array, states: Array, now: Any) -> tuple[Array, Array]:
                _, states, cost = quadratic_paths._move(key, model, states, placement, now, blind)
                return states, -cost / 2

            return move

        start_key, choice_key, key = jax.random.split(splitmix.from_key(key), 3)
        start = advance(jax.scipy.linalg.block_diag(model.initial_factor, jnp.eye(k)))
        first, later = (jax.tree.map(lambda x, i=i: x[i], measured) for i in (0, slice(1, None)))
        states, log_weights = start(start_key, jnp.zeros((n, size)), first)
        states = states[:, textbook.resample(choice_key, log_weights)]
        total = log_mean_weights(key, states, advance(jnp.eye(n + k, k, -n)), later).sum()
        return log_constant + jax.nn.logsumexp(log_weights) - np.log(size) + total

    yield "bootstrap, 2,000 particles", models.rbc(data, "bootstrap").target
    yield "guided by one period, 64", one_period
    with mock.patch.object(guide, "_MOST_PASSES", 1):
        yield "looking ahead in the linear model, 8", models.rbc(data).target
    yield "looking ahead along the likeliest path, 8", models.rbc(data).target


def var_ladder(data: Any) -> Ladder:
    values = read(data).values

    def by_series(estimate: Callable[..., Array]) -> Callable[[Theta, Array], Array]:
        def log_likelihood(theta: Theta, key: Array) -> Array:
            errors, _ = var.orthogonalised(theta, values[1:], var.lagged(values, 1)[:-1])
            keys = jax.random.split(splitmix.from_key(key), len(errors))
            each = jax.vmap(estimate)(keys, theta["rho"], theta["xi"], errors)
            return each.sum() - errors.shape[1] * jnp.log(jnp.diag(cholesky(theta["Sigma"]))).sum()

        return log_likelihood

    def bootstrap(key: Array, rho: Array, xi: Array, series: Array) -> Array:
        return var._filter_jointly(key, rho[None], xi[None], series[None], 100)

    def whole_paths(key: Array, rho: Array, xi: Array, series: Array) -> Array:
        gaussian, log_scale = volatility._guide(rho, xi, series)
        log_weights = volatility._sample_paths(key, gaussian, 8)[1].astype(float)
        return log_scale + jax.nn.logsumexp(log_weights) - np.log(log_weights.size)

    yield "bootstrap, 100 joint particles", models.var_sv(data, filter="bootstrap").target
    yield "one series at a time, 100", by_series(bootstrap)
    yield "whole paths from a Gaussian guide, 16", by_series(whole_paths)
    yield "a shifted lattice on that guide, 8", models.var_sv(data).target


def climb(model: str, ladder: Ladder, prior: Any, truth: Thetas, quick: bool) -> list[Row]:
    """A row for each step up the ladder."""
    num_thetas, repeats, count = (16, 8, 64) if quick else (64, 16, 256)
    keys = jax.random.split(jax.random.key(0), num_thetas)
    draws = jax.tree.map(np.asarray, jax.jit(jax.vmap(as_prior(prior).sample))(keys))
    steps = []
    for name, likelihood in ladder:
        batch = InSampler(prior, likelihood, truth)
        timing = batch.time(repeated(truth, count), 2)
        values = batch.time(repeated(draws, repeats), 1).values.reshape(num_thetas, repeats)
        finite = np.isfinite(values).all(axis=1)
        # A filter that loses all its particles counts as infinitely noisy.
        sds = np.where(finite, np.where(finite[:, None], values, 0).std(axis=1, ddof=1), np.inf)
        median, high = np.quantile(sds, [0.5, 0.9], method="nearest").tolist()
        across = {"median_sd": median, "sd_at_90_percent": high, "failed": float(1 - finite.mean())}
        steps.append((name, timing, across))
    return [
        row(
            f"{model}: {name}",
            f"{new}; across the prior {across['median_sd']:.2g}",
            f"{before}: {old}; across the prior {old_across['median_sd']:.2g}",
            old.cost / new.cost,
            None,
            ours_measured={**new.summary(), "prior": across},
            beside_measured={**old.summary(), "prior": old_across},
        )
        for (before, old, old_across), (name, new, across) in itertools.pairwise(steps)
    ]
