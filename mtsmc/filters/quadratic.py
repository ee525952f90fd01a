"""State-space models whose state and observations are quadratic in the last state and shocks."""

import functools
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mtsmc.filters.particle import check_size, log_mean_weights, normals
from mtsmc.numerics import splitmix
from mtsmc.numerics.linalg import cholesky, matmul, solve_triangular

_LARGEST_NESTED = 8


class QuadraticModel(NamedTuple):
    """With `z = (x[t-1], e[t])`, standard normal shocks `e`, and `w` the last elements of `z`:

        (x[t], s[t]) = constant + linear @ z + w @ hessians @ w / 2
        y[t] = intercept + s[t] + u[t]

    `w` is all of `z` in a second-order perturbation, and its first-order part in a pruned one.
    The state starts at `initial_factor` times standard normals. `noise` describes the
    measurement errors `u`: a vector of standard deviations, or a covariance matrix.
    """

    constant: Array
    linear: Array
    hessians: Array
    initial_factor: Array
    intercept: Array
    noise: Array

    @property
    def num_states(self) -> int:
        return len(self.initial_factor)

    @property
    def num_shocks(self) -> int:
        return self.linear.shape[1] - self.num_states

    def starting_at(self, mean: Array, factor: Array) -> "QuadraticModel":
        """The model whose state starts at `mean + factor @ normals`, as deviations from `mean`."""
        z = jnp.pad(mean, (0, self.num_shocks))
        unused = len(z) - self.hessians.shape[-1]
        slopes = jnp.pad(matmul(self.hessians, z[unused:]), ((0, 0), (unused, 0)))
        constant = self.constant + matmul(self.linear + slopes / 2, z)
        constant -= jnp.pad(mean, (0, len(self.intercept)))
        return self._replace(constant=constant, linear=self.linear + slopes, initial_factor=factor)


class Measurements(NamedTuple):
    """Observations less the intercept, and what turns errors into standard normals, by period."""

    values: Array
    whitening: Array  # a vector or a matrix for each period, zero for missing elements

    def whiten(self, errors: Array) -> Array:
        """Standardise the columns of `errors`, in one period."""
        if self.whitening.ndim == 1:
            return self.whitening[:, None] * errors
        return matmul(self.whitening, errors)

    def weigh(self, errors: Array) -> Array:
        """The precision of one period's errors, times the columns of `errors`."""
        return self._replace(whitening=self.whitening.T).whiten(self.whiten(errors))


def measurements(model: QuadraticModel, observations: ArrayLike) -> tuple[Measurements, Array]:
    """The data as the filters use them, and the log of the error densities' constants."""
    observations = jnp.asarray(observations)
    chex.assert_shape(observations, (None, len(model.intercept)))
    present = ~jnp.isnan(observations)
    values = jnp.where(present, observations - model.intercept, 0.0)
    if model.noise.ndim == 1:
        whitening = diagonals = jnp.where(present, 1 / jnp.abs(model.noise), 0.0)
    else:
        identity = jnp.eye(len(model.noise))
        seen = jnp.where(present[:, :, None] & present[:, None, :], model.noise, identity)
        whitening = jax.vmap(lambda c: solve_triangular(cholesky(c), identity))(seen)
        whitening = whitening * present[:, :, None]
        diagonals = jnp.diagonal(whitening, axis1=1, axis2=2)
    log_constant = jnp.log(jnp.where(present, diagonals / np.sqrt(2 * np.pi), 1.0)).sum()
    return Measurements(values, whitening), log_constant


def coefficients(model: QuadraticModel) -> Array:
    """The whole rule as one matrix, which multiplies `monomials`."""
    unused = model.linear.shape[1] - model.hessians.shape[-1]
    on_w = jnp.pad(model.hessians / 2, ((0, 0), (unused, 1), (0, 0)))
    on_one = jnp.hstack([model.linear, model.constant[:, None]])
    return jnp.concatenate([on_w, on_one[..., None]], axis=-1).reshape(len(on_one), -1)


def monomials(model: QuadraticModel, z: Array) -> Array:
    """Each element of `(z, 1)` times each of `(w, 1)`, for particles `z`.

    Most products appear twice, but XLA vectorises an outer product and not a concatenation.
    """
    return _products(model, jnp.pad(z, ((0, 1), (0, 0)), constant_values=1))


def _products(model: QuadraticModel, z: Array) -> Array:
    return (z[:, None] * z[-1 - model.hessians.shape[-1] :]).reshape(-1, z.shape[1])


def _apply(model: QuadraticModel, rule: Array, z: Array) -> Array:
    """`rule @ _products(model, z)`. For a small model, nested sums fuse into one faster loop."""
    if len(z) > _LARGEST_NESTED:
        return matmul(rule, _products(model, z))
    blocks, w = rule.reshape(len(rule), len(z), -1), z[-1 - model.hessians.shape[-1] :]
    return functools.reduce(jnp.add, (z[i] * matmul(blocks[:, i], w) for i in range(len(z))))


def quadratic_bootstrap_filter(
    key: Array, model: QuadraticModel, observations: ArrayLike, num_particles: int
) -> Array:
    """The bootstrap filter for a quadratic model, with float32 particles and float64 sums.

    Float32 is enough because the particles are deviations, scaled by their standard deviations.
    """
    check_size(num_particles)
    data, log_constant = measurements(model, observations)
    n, k = model.num_states, model.num_shocks
    spread = jnp.sqrt(jnp.sum(model.initial_factor**2, axis=1))
    spread = jnp.where(spread > 0, spread, 1.0)
    scale_in = monomials(model, jnp.concatenate([spread, jnp.ones(k)])[:, None])[:, 0]
    scale_out = jnp.concatenate([spread, jnp.ones_like(model.intercept)])
    rule, start, data = jax.tree.map(
        lambda array: array.astype(jnp.float32),
        (
            coefficients(model) * scale_in / scale_out[:, None],
            model.initial_factor / spread[:, None],
            data,
        ),
    )

    def advance(key: Array, states: Array, now: Measurements) -> tuple[Array, Array]:
        shocks = normals(key, (k, num_particles), jnp.float32)
        z = jnp.pad(states, ((0, k + 1), (0, 0)), constant_values=1).at[n:-1].set(shocks)
        states, signals = lax.split(_apply(model, rule, z), [n, len(now.values)])
        errors = now.whiten(now.values[:, None] - signals)
        return states, -functools.reduce(jnp.add, jnp.unstack(errors**2)) / 2

    start_key, key = jax.random.split(splitmix.from_key(key))
    states = matmul(start, normals(start_key, (start.shape[1], num_particles), jnp.float32))
    total = log_constant + log_mean_weights(key, states, advance, data).sum()
    return jnp.where(jnp.isnan(total), -jnp.inf, total)
