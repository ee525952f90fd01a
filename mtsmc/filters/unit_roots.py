"""The start of a state with unit roots: diffuse along them, and stationary across them.

The unit roots span a subspace that the transition maps to itself. Its dimension may depend on the
parameters, so it is kept as a square projector, whose shape does not.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from mtsmc.filters.kalman import LinearModel, stationary_covariance
from mtsmc.numerics.linalg import cholesky, matmul, solve, solve_sylvester, solve_triangular

# A root this close to the unit circle is on it, as in Dynare.
UNIT_FROM = 1 - 1e-6
_NO_EFFECT = 1e-10


def diffuse_start(model: LinearModel, units: Array | None = None) -> tuple[Array, Array]:
    """`(C, D)`, such that the state starts with covariance `C + k D @ D.T` as `k` grows.

    The scale of `D` moves the diffuse log-likelihood by a term that may depend on the parameters.
    As in Dynare, `D` is orthonormal one period later, in those states that have any effect, each
    measured in its `units`.
    """
    if model.transition.size == 0:
        return model.transition, model.transition
    transition, one = model.transition, jnp.eye(len(model.transition))
    along = _projector(transition)
    across = one - along
    covariance = stationary_covariance(_within(across, transition), matmul(across, model.impact))

    has_effect = jnp.abs(jnp.vstack([transition, model.loading])).max(axis=0) >= _NO_EFFECT
    weights = jnp.where(has_effect, 1.0 if units is None else units**-2, 0.0)
    lengths = cholesky(_within(along, jnp.diag(weights)) + across)
    return covariance, matmul(_backwards(along, transition), solve_triangular(lengths, one).T)


def _within(projector: Array, matrix: Array) -> Array:
    return matmul(matmul(projector, matrix), projector)


def _backwards(along: Array, transition: Array) -> Array:
    """The inverse of the transition on the unit roots' subspace, and zero across it."""
    return solve(_within(along, transition) + jnp.eye(len(along)) - along, along)


@jax.custom_jvp
def _projector(transition: Array) -> Array:
    """Onto the subspace of the unit roots, from a Schur form in which they come first.

    Powers of the transition would need no LAPACK, but at a repeated root they are all rounding
    error long before a persistent stationary root has died out.
    """
    finite = jnp.where(jnp.isfinite(transition), transition, 0.0)
    triangle, basis = jax.scipy.linalg.schur(finite, output="complex")

    def is_unit(triangle: Array) -> Array:
        return jnp.abs(jnp.diag(triangle)) > UNIT_FROM

    def misplaced(unit: Array) -> Array:
        return ~unit[:-1] & unit[1:]

    def swap(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        triangle, basis, unit = carry
        pair = jnp.argmax(misplaced(unit)) + jnp.arange(2)
        (first, coupling), (_, second) = triangle[pair][:, pair]
        a, b = coupling, second - first  # the pair's eigenvector for its second root
        rotation = jnp.array([[a, -b.conj()], [b, a.conj()]]) / jnp.hypot(abs(a), abs(b))
        triangle = triangle.at[pair].set(matmul(rotation.conj().T, triangle[pair]))
        triangle, basis = (
            matrix.at[:, pair].set(matmul(matrix[:, pair], rotation))
            for matrix in (triangle, basis)
        )
        return triangle, basis, unit.at[pair].set(unit[pair[::-1]])

    carry = (triangle, basis, is_unit(triangle))
    if len(transition) > 1:
        carry = lax.while_loop(lambda carry: misplaced(carry[2]).any(), swap, carry)
    _, basis, unit = carry
    return matmul(basis * unit, basis.conj().T).real


@_projector.defjvp
def _implicit_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (transition,), (change,) = primals, tangents
    along = _projector(transition)
    across, backwards = jnp.eye(len(along)) - along, _backwards(along, transition)
    push = matmul(matmul(across, change), backwards)
    tilt = solve_sylvester(_within(across, transition), backwards, push)
    return along, tilt + tilt.T
