"""Find a root, such as a steady state, by Newton's method with backtracking and damping."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mtsmc.numerics.balance import Units, balance
from mtsmc.numerics.fallback import unless_sound
from mtsmc.numerics.linalg import magnitude, matmul, solve
from mtsmc.numerics.subspaces import pseudo_inverse

_MAX_ITERATIONS = 500
_HALVINGS = 10
_DAMPING = (1e-8, 1e4)  # the least and the most
# A variable's size is its value plus a floor: so many of its balanced units, but at most one.
_FLOOR = 1e2
_RAISE = 1e4  # the factor on the floors after a step that fails


class Root(NamedTuple):
    point: Array
    error: Array  # the largest residual, over the terms of its equation


def find_root(
    residuals: Callable[[Array], Array], guess: Array, units: Units | None = None
) -> Array:
    """The point of `search`."""
    return search(residuals, guess, units).point


def search(residuals: Callable[[Array], Array], guess: Array, units: Units | None = None) -> Root:
    """The root of `residuals` near `guess`, or else the best point found.

    The derivative with respect to whatever `residuals` closes over is implicit. Unit roots leave
    a continuum of steady states: given `units`, the root moves as little as it can in those.
    """

    def tangent_solve(linearised: Callable[[Array], Array], right: Array) -> Array:
        matrix = jax.jacfwd(linearised)(jnp.zeros_like(right))
        rows, columns = scales = units or balance(matrix)
        balanced = scales.applied_to(matrix)
        inverse = pseudo_inverse(balanced) if units else solve(balanced, jnp.eye(len(matrix)))
        return columns * matmul(inverse, right / rows)

    return Root(*lax.custom_root(residuals, guess, _newton, tangent_solve, has_aux=True))


class _Newton(NamedTuple):
    point: Array
    floors: Array  # the least size that each variable counts for, since it may be zero
    damping: Array
    error: Array
    steps: Array
    done: Array


def _newton(residuals: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
    def iterate(last: _Newton) -> _Newton:
        point, floors, damping, *_ = last
        jacobian, errors = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(point)
        # Variables and equations come in any units. Measure each error against its own slope.
        # The floors are set at the guess, or they would follow a variable down to a root at zero.
        terms = matmul(jnp.abs(jacobian), jnp.abs(point)) + jnp.abs(errors)
        floors = unless_sound(
            floors, last.steps > 0, lambda: _FLOOR * balance(jacobian, terms).variables
        )
        floors = jnp.minimum(floors, 1)
        units = jnp.abs(point) + floors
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
        error = magnitude(errors)
        solved = error < 1e-15
        first = jnp.where(solved, _HALVINGS, 0)
        halvings = lax.while_loop(no_better, lambda halvings: halvings + 1, first)
        improved = halvings < _HALVINGS
        eased = jnp.where(damping > _DAMPING[0], damping / 100, 0.0)
        damping = jnp.where(improved, eased, jnp.maximum(100 * damping, _DAMPING[0]))
        done = solved | (magnitude(step) < 1e-11)
        done |= (damping > _DAMPING[1]) | ~jnp.isfinite(errors).all()
        # Slopes that vanish here can give so low a floor that it blocks every step.
        floors = jnp.where(improved, floors, _RAISE * floors)
        point = jnp.where(improved, moved(halvings), point)
        return _Newton(point, floors, damping, error, last.steps + 1, done)

    zero = jnp.zeros(())
    start = _Newton(guess, jnp.zeros_like(guess), zero, zero, zero, jnp.array(False))
    end = lax.while_loop(lambda last: ~last.done & (last.steps < _MAX_ITERATIONS), iterate, start)
    return end.point, end.error


def _step(jacobian: Array, errors: Array, damping: Array) -> Array:
    """Newton's step, or with damping Levenberg's, which exists at a singular Jacobian too."""
    normal = matmul(jacobian.T, jacobian) + damping * jnp.eye(len(errors))
    right = jnp.where(damping > 0, matmul(jacobian.T, errors), errors)
    return -solve(jnp.where(damping > 0, normal, jacobian), right)
