"""Answers found by brute force in NumPy, and checks whose tolerance is the Monte Carlo error."""

import functools
import json
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
from scipy import linalg, special, stats

from mtsmc.runtime.staging import compiler_options

REFERENCE = Path(__file__).parent / "reference"
VALUES = json.loads((REFERENCE / "values.json").read_text())
# A correct comparison fails once in 150,000, so that thousands of them can be made.
SIGMAS = 4.5


def keys(count, seed=0):
    return jax.random.split(jax.random.key(seed), count)


def over_keys(function, count, width=0):
    """`function(key, *args)` as a function of `args` that returns `count` draws in NumPy.

    They are made all at once, unoptimised, since compiling takes longer than running. For heavy
    work, give the `width` of a chunk.
    """
    options = compiler_options() | ({} if width else {"xla_backend_optimization_level": 0})

    @functools.partial(jax.jit, compiler_options=options)
    def batch(keys, args):
        return jax.lax.map(lambda key: function(key, *args), keys, batch_size=width)

    return lambda *args: jax.tree.map(np.asarray, batch(keys(count), args))


def assert_mean(draws, expected, weights=None, slack=1e-9):
    """Independent draws, along the first axis, have the expected mean."""
    draws = np.asarray(draws, float)
    weights = np.full(len(draws), 1 / len(draws)) if weights is None else weights
    mean = np.tensordot(weights, draws, 1)
    error = np.sqrt(np.tensordot(weights**2, (draws - mean) ** 2, 1))
    np.testing.assert_array_less(np.abs(mean - expected), SIGMAS * error + slack)


def assert_moments(draws, mean, variance, weights=None):
    assert_mean(draws, mean, weights, slack=1e-6)
    assert_mean((draws - mean) ** 2, variance, weights)


def assert_unbiased(log_estimates, exact, slack=1e-4):
    """The estimates' mean is the likelihood, and there are enough of them to tell."""
    ratios = np.exp(log_estimates - exact)
    assert ratios.std() / np.sqrt(len(ratios)) < 0.05
    assert_mean(ratios, 1.0, slack=slack)


class DenseLinear:
    """A `LinearModel` over a whole sample, with every quantity as a matrix times base normals."""

    def __init__(self, model, num_periods):
        a, b, c, d, self.intercept, noise = map(np.asarray, model[:6])
        start = model.initial_covariance
        start = linalg.solve_discrete_lyapunov(a, b @ b.T) if start is None else np.asarray(start)
        (n, k), p = b.shape, len(c)
        base = np.eye(n + num_periods * (k + p))
        state, by_period = _root(start) @ base[:n], base[n:].reshape(num_periods, k + p, -1)
        self.shocks, states, signals = by_period[:, :k], [], []
        for shock in self.shocks:
            signals.append(c @ state + d @ shock)
            states.append(state := a @ state + b @ shock)
        self.states, self.signals = np.array(states), np.array(signals)
        self.observations = self.signals + _root(noise) @ by_period[:, k:]

    def simulate(self, seed):
        normals = np.random.default_rng(seed).normal(size=self.observations.shape[-1])
        return self.intercept + self.observations @ normals

    def _seen(self, data):
        present = ~np.isnan(data)
        return self.observations[: len(data)][present], (data - self.intercept)[present]

    def log_likelihood(self, data):
        rows, values = self._seen(data)
        return stats.multivariate_normal(cov=rows @ rows.T).logpdf(values)

    def given(self, data, quantity):
        """The mean and variance of each element of `quantity`, given the first periods' `data`."""
        rows, values = self._seen(data)
        inverse = np.linalg.pinv(rows)
        unexplained = quantity - quantity @ inverse @ rows
        return quantity @ inverse @ values, np.sum(unexplained**2, axis=-1)

    def filtered(self, data, quantity):
        moments = [self.given(data[: t + 1], quantity[t]) for t in range(len(data))]
        return tuple(map(np.array, zip(*moments, strict=True)))


def _root(covariance):
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.where(values > 1e-14 * values.max(initial=0), values, 0))


def quadratic_by_quadrature(model, data, num_nodes=31):
    """Every path of a `QuadraticModel` with one shock and one initial normal, on a product grid.

    `log_weights[t]` are the paths' log prior masses and densities of the data up to period `t`.
    """
    constant, linear, hessians, start, intercept, noise = map(np.asarray, model)
    nodes = np.linspace(-5, 5, num_nodes)
    grid = np.stack(np.meshgrid(*[nodes] * (len(data) + 1))).reshape(len(data) + 1, -1)
    log_weight = np.sum(stats.norm.logpdf(grid) + np.log(nodes[1] - nodes[0]), axis=0)
    state, signals, log_weights = start @ grid[:1], [], []
    for shock, row in zip(grid[1:], data, strict=True):
        z = np.vstack([state, shock])
        w = z[-hessians.shape[-1] :]
        outcome = constant[:, None] + linear @ z + np.sum(hessians @ w * w, axis=1) / 2
        state, signal = np.split(outcome, [len(state)])
        errors = ((row - intercept)[:, None] - signal) / noise[:, None]
        log_weight = (
            log_weight - np.nansum(errors**2 + np.log(2 * np.pi * noise**2)[:, None], 0) / 2
        )
        signals.append(signal)
        log_weights.append(log_weight)
    return SimpleNamespace(
        shocks=grid[1:, None],
        signals=np.array(signals),
        log_weights=np.array(log_weights),
        log_likelihood=special.logsumexp(log_weight),
    )


def volatility_by_quadrature(rho, xi, series, reach=20.0):
    """The log-likelihood, and the filtered and smoothed laws of `h`, on a fixed fine grid."""
    step = min(xi / 2, 0.25)
    h = np.arange(-reach, reach, step)
    moves = stats.norm.pdf(h, rho * h[:, None], xi) * step
    densities = np.nan_to_num(stats.norm.pdf(series[:, None], 0, np.exp(h / 2)), nan=1.0)
    law, total, filtered = stats.norm.pdf(h, 0, xi / np.sqrt(1 - rho**2)) * step, 0.0, []
    for density in densities:
        total += np.log(law @ density)
        filtered.append(law * density / (law @ density))
        law = filtered[-1] @ moves
    ahead, smoothed = np.ones_like(h), []
    for density, law in zip(densities[::-1], filtered[::-1], strict=True):
        smoothed.insert(0, law * ahead / (law @ ahead))
        ahead = moves @ (density * ahead)
        ahead /= ahead.max()
    return SimpleNamespace(
        log_likelihood=total, h=h, filtered=np.array(filtered), smoothed=np.array(smoothed)
    )
