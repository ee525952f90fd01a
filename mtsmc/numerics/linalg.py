"""Linear algebra for the small matrices of one likelihood, built to be batched with `vmap`.

A library call costs more than the arithmetic of a 3 × 3 product, and batched LAPACK calls can
deadlock on a CPU. So small problems are written as elementwise operations, which XLA fuses
across the batch, and only large ones go to the library.
"""

import functools
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from mtsmc.numerics.fallback import unless_sound

# A product is unrolled if its sums have at most so many terms. But loops over rows that are not
# long vectorise poorly, so the library also takes those with many such rows.
_MOST_TERMS, _LONG_ROW, _MANY_ROWS = 8, 64, 24
_LARGEST_ELIMINATION, _LARGEST_INVERSION = 8, 64
# One step of refinement takes a relative residual of this size down to rounding.
_REFINABLE = 1e-9
# 2**32 terms of a series: enough for a root within 1e-8 of the unit circle.
MAX_DOUBLINGS = 32


def matmul(left: Array, right: Array) -> Array:
    """`left @ right`, where `right` is a matrix or a vector."""
    if right.ndim == 1:
        return matmul(left, right[:, None])[..., 0]
    if not _is_unrolled(left, right):
        # A GPU would otherwise round float32 factors to ten bits.
        return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)
    ones = [1] * len(right)
    columns, rows = lax.split(left, ones, left.ndim - 1), lax.split(right, ones)
    return functools.reduce(operator.add, map(operator.mul, columns, rows))


def magnitude(array: Array) -> Array:
    """The largest absolute value, or zero if there is none. NaN unless all are finite.

    On a CPU, JAX 0.10's own `max` passes over NaN once a batch has some thousands of elements.
    """
    largest = jnp.where(jnp.isnan(array), jnp.inf, jnp.abs(array)).max(initial=0.0)
    return jnp.where(largest == jnp.inf, jnp.nan, largest)


def crossprod(left: Array, right: Array) -> Array:
    """`left.T @ right`. XLA would fold the transpose into a batched call, at twice the time."""
    left = left.T
    return matmul(left if _is_unrolled(left, right) else lax.optimization_barrier(left), right)


def _is_unrolled(left: Array, right: Array) -> bool:
    terms, row = right.shape
    is_slow = terms > 2 and 1 < row <= _LONG_ROW and left.ndim == 2 and len(left) >= _MANY_ROWS
    return 0 < terms <= _MOST_TERMS and not is_slow


def solve(matrix: Array, right: Array) -> Array:
    """Solve `matrix @ x = right` with partial pivoting. A singular matrix gives inf or NaN."""
    size = matrix.shape[0]
    if right.ndim == 1:
        return solve(matrix, right[:, None])[:, 0]
    if size == 0:
        return right
    if size > _LARGEST_INVERSION:
        return jnp.linalg.solve(matrix, right)
    if size > _LARGEST_ELIMINATION:
        # An inverse alone leaves a large residual if the matrix is ill-conditioned.
        rough = (inverse := _invert(matrix)) @ right
        return rough + inverse @ (right - matrix @ rough)
    rows = jnp.arange(size)[:, None]

    def eliminate(k: Array, table: Array) -> Array:
        column = lax.dynamic_slice_in_dim(table, k, 1, axis=1)
        best = jnp.argmax(jnp.where(rows >= k, jnp.abs(column), -1.0))
        pivot_row = table[best] / column[best]
        swapped = jnp.where(rows == best, table[k], table)
        factors = jnp.where(rows == best, column[k], column)
        return jnp.where(rows == k, pivot_row, swapped - factors * pivot_row)

    return lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, right]))[:, size:]


def solve_hopefully(matrix: Array, right: Array) -> Array:
    """`solve` for a matrix `right`. It is quicker if, as usual, the matrix needs no pivoting."""
    if not _LARGEST_ELIMINATION < len(matrix) <= _LARGEST_INVERSION:
        return solve(matrix, right)
    rough = (inverse := invert_in_order(matrix)[0]) @ right
    residual = right - matrix @ rough
    # A system that is not finite to begin with needs no second try.
    sound = (magnitude(residual) <= _REFINABLE * (size := magnitude(right))) | jnp.isnan(size)
    return unless_sound(rough + inverse @ residual, sound, lambda: solve(matrix, right))


@jax.custom_jvp
def _invert(matrix: Array) -> Array:
    """With partial pivoting. Rows stay where they are, and are put in order at the end."""
    places = jnp.arange(len(matrix))

    def sweep(column: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, ranks = carry
        row = jnp.argmax(jnp.where(ranks < 0, jnp.abs(_take(table, column, 1)), -1.0))
        return _sweep(table, row, column)[0], jnp.where(places == row, column, ranks)

    table, ranks = lax.fori_loop(0, len(matrix), sweep, (matrix, jnp.full(len(matrix), -1)))
    order = (places[:, None] == ranks).astype(matrix.dtype)
    return matmul(matmul(order, table), order)


@_invert.defjvp
def _change_of_inverse(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    inverse = _invert(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def invert_in_order(matrix: Array, is_definite: bool = True) -> tuple[Array, Array]:
    """The inverse and the log determinant, without pivoting, which is three times as fast.

    It suits a matrix that is positive definite or near the identity. For others, check the result.
    The log is NaN if a pivot is negative; or, unless `is_definite`, only if their product is.
    """
    if not matrix.size:
        return matrix, jnp.zeros((), matrix.dtype)
    places = jnp.arange(len(matrix))
    inverse, pivots = lax.scan(lambda table, k: _sweep(table, k, k), matrix, places, unroll=2)
    return inverse, jnp.log(pivots if is_definite else abs(pivots) * jnp.sign(pivots).prod()).sum()


@invert_in_order.defjvp
def _change_of_both(is_definite: bool, primals: tuple, tangents: tuple) -> tuple:
    inverse, log_determinant = invert_in_order(primals[0], is_definite)
    relative = inverse @ tangents[0]
    return (inverse, log_determinant), (-relative @ inverse, jnp.trace(relative))


def invert_dominant(matrix: Array) -> Array:
    """The inverse of a matrix whose diagonal dominates its columns, so that no pivot moves."""
    is_large = len(matrix) > _LARGEST_INVERSION
    return jnp.linalg.inv(matrix) if is_large else invert_in_order(matrix)[0]


def _sweep(table: Array, row: Array, column: Array) -> tuple[Array, Array]:
    """A step of Gauss–Jordan elimination that builds the inverse in place, and its pivot."""
    places, factors = jnp.arange(len(table)), _take(table, column, 1)
    pivot = _take(factors, row, 0)
    scaled = jnp.where(places == column, 1.0, _take(table, row, 0)) / pivot
    others = jnp.where(places == column, 0.0, table) - factors[:, None] * scaled
    return jnp.where((places == row)[:, None], scaled, others), pivot


_take = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)


def cholesky(covariance: Array) -> Array:
    """A lower-triangular `L` with `L @ L.T == covariance`, which may be singular.

    A variable that the earlier ones determine gets a zero column. A matrix that is not positive
    semidefinite gives NaN.
    """
    size = covariance.shape[0]
    if size == 0:
        return covariance
    variances = jnp.diag(covariance)

    def eliminate(rest: Array, k: Array) -> tuple[Array, Array]:
        pivot = rest[k, k]
        vanishes = (pivot <= 1e-13 * variances[k]) & (pivot >= -1e-6 * variances[k])
        column = rest[k] * lax.rsqrt(jnp.where(vanishes, 1.0, pivot))
        column = jnp.where(vanishes | (jnp.arange(size) < k), 0.0, column)
        return rest - column[:, None] * column, column

    return lax.scan(eliminate, covariance, jnp.arange(size))[1].T


def square_root(covariance: Array) -> Array:
    """A square `R` with `R @ R.T == covariance`, which must be semidefinite but for rounding.

    A Cholesky factor divides rounding errors by one another when the rank is low. Taking the
    largest remaining variance first, and bounding each column as theory says, prevents that.
    """
    if covariance.size == 0:
        return covariance
    negligible = 1e-14 * jnp.abs(jnp.diag(covariance))

    def eliminate(rest: Array, _: None) -> tuple[Array, Array]:
        variances = jnp.diag(rest)
        sds = jnp.sqrt(jnp.where(variances <= negligible, 0.0, variances))
        best = jnp.argmax(sds)
        bound = jnp.sqrt(jnp.maximum(variances, 0.0) + negligible)
        column = jnp.where(sds[best] == 0, 0.0, jnp.clip(rest[best] / sds[best], -bound, bound))
        return rest - column[:, None] * column, column

    return lax.scan(eliminate, covariance, length=len(covariance))[1].T


def solve_triangular(lower: Array, right: Array) -> Array:
    """Solve `lower @ x = right` for a lower-triangular matrix and a matrix `right`."""
    rows = jnp.arange(lower.shape[0])[:, None]

    def substitute(k: Array, rest: Array) -> Array:
        row = rest[k] / lower[k, k]
        return jnp.where(rows == k, row, rest - lower[:, k, None] * row)

    return lax.fori_loop(0, lower.shape[0], substitute, right)


def transform_both(tensor: Array, matrix: Array) -> Array:
    """`matrix.T @ tensor[i] @ matrix` for every `i`."""
    return matmul(matmul(tensor, matrix).mT, matrix).mT


def solve_sylvester(left: Array, right: Array, constant: Array) -> Array:
    """Solve `X = constant + left @ X @ right` by doubling; NaN if the series diverges.

    If `constant` has three axes, `right` acts on both of the last two. The derivative is
    implicit: one more equation of the same kind.
    """
    if constant.size == 0:
        return constant
    # Early powers may be small only because of their units. Once an effect has had time to pass
    # through every variable, their size is that of the roots.
    fewest = max(constant.shape).bit_length()

    def apply(left: Array, right: Array, x: Array) -> Array:
        x = matmul(x, right) if x.ndim == 2 else transform_both(x, right)
        return matmul(left, x.reshape(len(x), -1)).reshape(x.shape)

    def summed(left: Array, right: Array) -> Callable[[object, Array], Array]:
        def remainder(left: Array, right: Array) -> Array:
            return magnitude(left) * magnitude(right) ** (constant.ndim - 1)

        def unfinished(carry: tuple) -> Array:
            count, left, right, _ = carry
            return (count < fewest) | ((count < MAX_DOUBLINGS) & (remainder(left, right) > 1e-17))

        def double(carry: tuple) -> tuple:
            count, left, right, x = carry
            return count + 1, matmul(left, left), matmul(right, right), x + apply(left, right, x)

        def total(_: object, first_term: Array) -> Array:
            _, *powers, x = lax.while_loop(unfinished, double, (0, left, right, first_term))
            return jnp.where(remainder(*powers) <= 1e-17, x, jnp.nan)

        return total

    return lax.custom_linear_solve(
        lambda x: x - apply(left, right, x), constant, summed(left, right), summed(left.T, right.T)
    )
