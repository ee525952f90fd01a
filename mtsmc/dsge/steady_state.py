"""Find a steady state numerically, by Newton's method with backtracking and damping."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from mtsmc.numerics.linalg import matmul, solve

_MAX_ITERATIONS = 500
_HALVINGS = 10
_DAMPING = (1e-8, 1e4)  # the least and the most


def find_root(residuals: Callable[[Array], Array], guess: Array, unique: bool = True) -> Array:
    """The root of `residuals` near `guess`, or the best point found: the caller checks which.

    The derivative with respect to whatever `residuals` closes over is implicit. Unit roots leave
    a continuum of steady states: unless the root is `unique`, it moves as little as it can.
    """

    def inverse(matrix: Array, right: Array) -> Array:
        return solve(matrix, right) if unique else matmul(pseudo_inverse(matrix), right)

    def tangent_solve(linearised: Callable[[Array], Array], right: Array) -> Array:
        matrix = jax.jacfwd(linearised)(jnp.zeros_like(right))
        return lax.custom_linear_solve(
            linearised, right, lambda _, b: inverse(matrix, b), lambda _, b: inverse(matrix.T, b)
        )

    return lax.custom_root(residuals, guess, _newton, tangent_solve)


def pseudo_inverse(matrix: Array) -> Array:
    """Of a Jacobian that unit roots make singular, but for rounding."""
    return jnp.linalg.pinv(jnp.where(jnp.isfinite(matrix), matrix, 0.0), rtol=1e-12)


def _newton(residuals: Callable[[Array], Array], guess: Array) -> Array:
    def iterate(carry: tuple) -> tuple:
        count, point, damping, _ = carry
        jacobian, errors = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(point)
        # Variables and equations come in any units. Measure each error against its own slope.
        units = 1 + jnp.abs(point)
        scale = jnp.abs(jacobian * units).max(axis=1)
        scale = jnp.where(scale > 0, scale, 1.0)
        errors = errors / scale
        step = _step(jacobian * units / scale[:, None], errors, damping)

        def moved(halvings: Array) -> Array:
            return point + 0.5**halvings * step * units

        def no_better(halvings: Array) -> Array:
            improves = jnp.sum((residuals(moved(halvings)) / scale) ** 2) < jnp.sum(errors**2)
            return ~improves & (halvings < _HALVINGS)

        # With a unit root the step is arbitrary even at a solution, so it must not be taken.
        solved = jnp.abs(errors).max() < 1e-15
        first = jnp.where(solved, _HALVINGS, 0)
        halvings = lax.while_loop(no_better, lambda halvings: halvings + 1, first)
        improved = halvings < _HALVINGS
        eased = jnp.where(damping > _DAMPING[0], damping / 100, 0.0)
        damping = jnp.where(improved, eased, jnp.maximum(100 * damping, _DAMPING[0]))
        done = solved | (jnp.abs(step).max() < 1e-11)
        done |= (damping > _DAMPING[1]) | ~jnp.isfinite(errors).all()
        return count + 1, jnp.where(improved, moved(halvings), point), damping, done

    start = (0, guess, jnp.zeros(()), jnp.array(False))
    return lax.while_loop(lambda c: ~c[3] & (c[0] < _MAX_ITERATIONS), iterate, start)[1]


def _step(jacobian: Array, errors: Array, damping: Array) -> Array:
    """Newton's step, or with damping Levenberg's, which exists at a singular Jacobian too."""
    normal = matmul(jacobian.T, jacobian) + damping * jnp.eye(len(errors))
    right = jnp.where(damping > 0, matmul(jacobian.T, errors), errors)
    return -solve(jnp.where(damping > 0, normal, jacobian), right)
