"""Filters as one would first write them in JAX.

They use float64, `jax.random.normal`, `searchsorted` and a leading particle axis, and a batch of
parameters goes through `vmap`. DSGE models are solved by mtsmc, so only the filters differ.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

from mtsmc import dsge
from mtsmc.data import read
from mtsmc.filters import QuadraticModel
from mtsmc.filters.kalman import stationary_covariance
from mtsmc.models import rbc_model

Likelihood = Callable[[dict[str, Array], Array], Array]

OBSERVED, MEASUREMENT_SD = ("y", "i", "l"), np.array([0.006, 0.004, 0.004])


def rbc_likelihood(data: Any, num_particles: int = 2000) -> Likelihood:
    """The log of an estimate of the second-order likelihood, as a function `(theta, key)`."""
    observations = read(data, OBSERVED).values

    def log_likelihood(theta: dict[str, Array], key: Array) -> Array:
        model = rbc_state_space(theta)

        def advance(key: Array, states: Array, observation: Array) -> tuple[Array, Array]:
            shocks = jax.random.normal(key, (num_particles, model.num_shocks))
            states, signals = step(model, states, shocks)
            return states, norm.logpdf(observation, signals, model.noise).sum(axis=1)

        start_key, key = jax.random.split(key)
        normals = jax.random.normal(start_key, (num_particles, model.num_states))
        return _filter(key, normals @ model.initial_factor.T, advance, observations)

    return log_likelihood


def var_sv_likelihood(data: Any, num_particles: int = 100) -> Likelihood:
    """The same for a VAR with one lag, whose log volatilities are filtered together."""
    values = read(data).values
    regressors = np.column_stack([values[:-1], np.ones(len(values) - 1)])
    shape = (num_particles, values.shape[1])

    def log_likelihood(theta: dict[str, Array], key: Array) -> Array:
        rho, xi, factor = theta["rho"], theta["xi"], jnp.linalg.cholesky(theta["Sigma"])
        residuals = values[1:] - regressors @ theta["Phi"]
        shocks = jax.scipy.linalg.solve_triangular(factor, residuals.T, lower=True).T

        def advance(key: Array, h: Array, shock: Array) -> tuple[Array, Array]:
            h = rho * h + xi * jax.random.normal(key, shape)
            return h, -jnp.sum(np.log(2 * np.pi) + h + shock**2 * jnp.exp(-h), axis=1) / 2

        start_key, key = jax.random.split(key)
        h = xi / jnp.sqrt(1 - rho**2) * jax.random.normal(start_key, shape)
        return _filter(key, h, advance, shocks) - len(shocks) * jnp.log(jnp.diag(factor)).sum()

    return log_likelihood


def kalman_likelihood(model: dsge.Model, observations: np.ndarray) -> Likelihood:
    """Of a first-order solution, from its stationary law, with a Cholesky factor in each period."""
    noise = jnp.diag(jnp.array([*model.error_law.sds.values()]) ** 2)

    def log_likelihood(theta: dict[str, Array], _: Array) -> Array:
        linear = model.solve(1, theta=theta).linear_model(model.observed, noise)
        transition, impact, loading, feedthrough, intercept, *_ = linear

        def period(law: tuple[Array, Array], observation: Array) -> tuple[tuple, Array]:
            mean, covariance = law
            variance = loading @ covariance @ loading.T + feedthrough @ feedthrough.T + noise
            cross = loading @ covariance @ transition.T + feedthrough @ impact.T
            root, error = jnp.linalg.cholesky(variance), observation - intercept - loading @ mean
            both = jax.scipy.linalg.solve_triangular(root, jnp.c_[error, cross], lower=True)
            news, gain = both[:, 0], both[:, 1:]
            covariance = transition @ covariance @ transition.T + impact @ impact.T - gain.T @ gain
            density = norm.logpdf(news).sum() - jnp.log(jnp.diag(root)).sum()
            return (transition @ mean + news @ gain, (covariance + covariance.T) / 2), density

        start = jnp.zeros(len(transition)), stationary_covariance(transition, impact)
        return jax.lax.scan(period, start, observations)[1].sum()

    return log_likelihood


def rbc_state_space(theta: dict[str, Array]) -> QuadraticModel:
    """The model that every peer filters."""
    solution = rbc_model().solve(2, theta=theta)
    return solution.quadratic_model(OBSERVED, jnp.asarray(MEASUREMENT_SD))


def step(model: QuadraticModel, states: Array, shocks: Array) -> tuple[Array, Array]:
    """The next states and the observations' means, for one particle or for rows of them."""
    z = jnp.concatenate([states, shocks], axis=-1)
    curvature = jnp.einsum("kij,...i,...j->...k", model.hessians, z, z)
    outcome = model.constant + z @ model.linear.T + curvature / 2
    return outcome[..., : model.num_states], model.intercept + outcome[..., model.num_states :]


def resample(key: Array, log_weights: Array) -> Array:
    """Systematic resampling."""
    points = (jnp.arange(len(log_weights)) + jax.random.uniform(key)) / len(log_weights)
    return jnp.searchsorted(jnp.cumsum(jax.nn.softmax(log_weights)), points)


def _filter(key: Array, particles: Array, advance: Callable, observations: Any) -> Array:
    def period(particles: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        move_key, resample_key = jax.random.split(now[0])
        particles, log_weights = advance(move_key, particles, now[1])
        log_mean = jax.nn.logsumexp(log_weights) - np.log(len(particles))
        return particles[resample(resample_key, log_weights)], log_mean

    keys = jax.random.split(key, len(observations))
    return jax.lax.scan(period, particles, (keys, observations))[1].sum()
