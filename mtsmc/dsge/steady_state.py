"""Find a steady state numerically, by Newton's method with backtracking."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from mtsmc.linalg import solve

_MAX_ITERATIONS = 200
_HALVINGS = 30


def find_root(residuals: Callable[[Array], Array], guess: Array) -> Array:
    """The root of `residuals` near `guess`, or the best point found: the caller checks which.

    The derivative with respect to whatever `residuals` closes over is implicit.
    """

    def tangent_solve(linearised: Callable[[Array], Array], right: Array) -> Array:
        matrix = jax.jacfwd(linearised)(jnp.zeros_like(right))
        return lax.custom_linear_solve(
            linearised, right, lambda _, b: solve(matrix, b), lambda _, b: solve(matrix.T, b)
        )

    return lax.custom_root(residuals, guess, _newton, tangent_solve)


def _newton(residuals: Callable[[Array], Array], guess: Array) -> Array:
    def iterate(carry: tuple) -> tuple:
        count, point, _ = carry
        jacobian, errors = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(point)
        # Equations come in any units. Measure each error against the equation's own slope.
        scale = jnp.abs(jacobian * (1 + jnp.abs(point))).max(axis=1)
        scale = jnp.where(scale > 0, scale, 1.0)
        step = solve(jacobian / scale[:, None], -errors / scale)

        def no_better(halvings: Array) -> Array:
            trial = residuals(point + 0.5**halvings * step)
            improves = jnp.sum((trial / scale) ** 2) < jnp.sum((errors / scale) ** 2)
            return ~improves & (halvings < _HALVINGS)

        halvings = lax.while_loop(no_better, lambda halvings: halvings + 1, 0)
        improved = halvings < _HALVINGS
        still_moving = improved & jnp.any(jnp.abs(step) > 1e-11 * (1 + jnp.abs(point)))
        return count + 1, jnp.where(improved, point + 0.5**halvings * step, point), still_moving

    start = (0, guess, jnp.array(True))
    return lax.while_loop(lambda c: c[2] & (c[0] < _MAX_ITERATIONS), iterate, start)[1]
