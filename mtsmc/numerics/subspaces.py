"""Ranges, null spaces and invariant subspaces of small matrices, with no call to LAPACK.

A GPU has no Schur form, and on a CPU any such call keeps a likelihood from being batched.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import block_diag

from mtsmc.numerics.fallback import unless_sound
from mtsmc.numerics.linalg import MAX_DOUBLINGS, invert_in_order, magnitude, matmul, solve

# A column that keeps less than this share of the longest, given the others, depends on them.
_DEPENDENT = 1e-12
# A power that squaring changes by less than this is a projector, once squared.
_IDEMPOTENT = 1e-8
# Rounding moves a unit root's power that far within so many squarings.
_MOST_SQUARINGS = 20
# After so many squarings, powers that grow as a polynomial gain less than this factor from another.
_SQUARINGS, _POLYNOMIAL = 9, 64.0
_WIDEST_BAND = 9**3  # tolerances, which hold the parts of a fourfold root


class Orthonormalised(NamedTuple):
    """`matrix @ recipe` is `basis`, so the columns of `recipe` not used are null vectors."""

    basis: Array  # orthonormal columns, and zeros
    recipe: Array
    is_used: Array


def orthonormalised(matrix: Array, rank: Array | None = None) -> Orthonormalised:
    """By Gram and Schmidt's method, the longest column first. A given `rank` has no derivative."""
    rows, size = matrix.shape
    floor = _DEPENDENT**2 * jnp.sum(matrix**2, axis=0).max() if rank is None else 0.0

    def step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, is_used = carry
        squares = jnp.where(is_used, 0.0, jnp.sum(table[:rows] ** 2, axis=0))
        is_next = (jnp.arange(size) == squares.argmax()) & (squares > floor)
        column = jnp.sum(table * is_next * lax.rsqrt(jnp.where(is_next, squares, 1.0)), axis=1)
        overlaps = jnp.where(is_used, 0.0, jnp.sum(column[:rows, None] * table[:rows], axis=0))
        table = jnp.where(is_next, column[:, None], table - column[:, None] * overlaps)
        return table, is_used | is_next

    start = jnp.vstack([matrix, jnp.eye(size)]), jnp.zeros(size, bool)
    table, is_used = lax.fori_loop(0, size if rank is None else rank, step, start)
    return Orthonormalised(table[:rows] * is_used, table[rows:], is_used)


def pseudo_inverse(matrix: Array) -> Array:
    """Of a square matrix in balanced units, which may be singular but for rounding."""
    matrix = jnp.where(jnp.isfinite(matrix), matrix, 0.0)
    columns = orthonormalised(matrix).basis
    rows, recipe, _ = orthonormalised(matmul(matrix.T, columns))
    rough = matmul(rows, matmul(columns, recipe).T)
    return 2 * rough - matmul(matmul(rough, matrix), rough)


def is_stable(matrix: Array) -> Array:
    """Whether all roots are inside the unit circle, even if they are repeated and very near it."""

    def squared(power: Array, times: int) -> Array:
        return lax.fori_loop(0, times, lambda _, power: matmul(power, power), power)

    early = squared(matrix := lax.stop_gradient(matrix), _SQUARINGS)
    explodes = ~(magnitude(squared(early, 1)) < _POLYNOMIAL * (1 + magnitude(early)))
    # Plain powers keep exact zeros, so they are right for a chain of roots of any length.
    vanishes = magnitude(squared(early, MAX_DOUBLINGS - _SQUARINGS)) < _IDEMPOTENT
    return unless_sound(vanishes, vanishes | explodes, lambda: jnp.trace(_outside(matrix)) < 0.5)


def unit_subspace(matrix: Array, tolerance: float) -> Array:
    """The orthogonal projector onto that of the roots within `tolerance` of the unit circle.

    Usually they are simple roots at one, and the matrix's powers settle on that subspace. Rounding
    splits a repeated root by far more than the tolerance, but keeps the product of its parts. So
    otherwise they are the roots in the widest band in which that product stays on the circle.
    """

    def square(carry: tuple) -> tuple:
        count, power, _ = carry
        squared = matmul(power, power)
        return count + 1, squared, ~(magnitude(squared - power) < _IDEMPOTENT)

    def onto(oblique: Array) -> Array:
        basis = orthonormalised(oblique, rank_of(oblique)).basis
        return matmul(basis, basis.T)

    def narrow(carry: tuple) -> tuple:
        width, *_ = carry
        along = onto(_outside(matrix / (1 - width * tolerance)))
        image = matmul(matrix, along)
        log_product = invert_in_order(matmul(image.T, image) + jnp.eye(len(along)) - along)[1] / 2
        # A root on the band's very edge is neither in nor out.
        is_invariant = magnitude(image - matmul(along, image)) < tolerance
        is_found = is_invariant & (log_product > -tolerance)
        return width // 9, jnp.where(is_invariant, along, jnp.nan), ~is_found & (width > 1)

    def by_bands() -> Array:
        return lax.while_loop(lambda carry: carry[2], narrow, (_WIDEST_BAND, matrix, moves))[1]

    start = (0, matrix, jnp.array(True))
    _, limit, moves = lax.while_loop(lambda c: c[2] & (c[0] < _MOST_SQUARINGS), square, start)
    return unless_sound(onto(limit), ~moves, by_bands)


def rank_of(projector: Array) -> Array:
    return jnp.clip(jnp.nan_to_num(jnp.round(jnp.trace(projector))), 0, len(projector)).astype(int)


def _outside(matrix: Array) -> Array:
    """The spectral projector of the roots outside the unit circle (Bai, Demmel and Gu, 1997).

    Plain powers of a repeated root are all rounding error long before a persistent one has died
    out. So each is kept as `inverse(a) @ b`, and squared by reflections alone.
    """
    size = len(matrix)
    rows = jnp.arange(2 * size)

    def reflect(k: Array, table: Array) -> Array:
        column = jnp.where(rows >= k, table[:, k], 0.0)
        length = jnp.sqrt(jnp.sum(column**2))
        normal = column + jnp.where(rows == k, jnp.copysign(length, column), 0.0)
        scaled = normal * (2 / jnp.maximum(jnp.sum(normal**2), 1e-300))
        return table - scaled[:, None] * jnp.sum(normal[:, None] * table, axis=0)

    def square(_: Array, pair: list[Array]) -> list[Array]:
        a, b = pair
        table = jnp.hstack([jnp.vstack([b, -a]), block_diag(a, b)])
        return jnp.split(lax.fori_loop(0, size, reflect, table)[size:, size:], 2, axis=1)

    a, b = lax.fori_loop(0, MAX_DOUBLINGS, square, [jnp.eye(size), matrix])
    return solve(a + b, b)
