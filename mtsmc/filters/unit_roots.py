"""The start of a state with unit roots: diffuse along them, and stationary across them.

The unit roots span a subspace that the transition maps to itself. Its dimension may depend on the
parameters, so it is kept as a square projector, whose shape does not.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mtsmc.filters.kalman import LinearModel, ModelWithUnits, stationary_covariance
from mtsmc.numerics.balance import balance
from mtsmc.numerics.linalg import cholesky, matmul, solve, solve_sylvester, solve_triangular
from mtsmc.numerics.subspaces import orthonormalised, rank_of, unit_subspace

# A root this close to the unit circle is on it, as in Dynare.
UNIT_FROM = 1 - 1e-6
# In balanced units, a state with no slope above this has no effect.
_NO_EFFECT = 1e-10


def balanced_units(model: LinearModel) -> tuple[Array, Array]:
    """Those of the series and of the states: the model's own, or else fitted to its matrices."""
    num_series = len(model.loading)
    if isinstance(model, ModelWithUnits):
        units = model.units
    else:
        slopes = jnp.pad(jnp.vstack([model.loading, model.transition]), ((0, 0), (num_series, 0)))
        pushes = jnp.abs(jnp.vstack([model.feedthrough, model.impact])).sum(axis=1)
        units = balance(jnp.eye(len(slopes)) + jnp.abs(slopes), pushes).variables
    units = lax.stop_gradient(units)
    return units[:num_series], units[num_series:]


def diffuse_start(model: LinearModel, units: Array | None = None) -> tuple[Array, Array]:
    """`(C, D)`, such that the state starts with covariance `C + k D @ D.T` as `k` grows.

    The scale of `D` moves the diffuse log-likelihood by a term that may depend on the parameters.
    As in Dynare, `D` is orthonormal one period later, in those states that have any effect, each
    measured in its `units`. All else is done in balanced units.
    """
    if model.transition.size == 0:
        return model.transition, model.transition
    of_series, scales = balanced_units(model)
    transition, impact = model.transition * scales / scales[:, None], model.impact / scales[:, None]
    along = _projector(transition)
    across = jnp.eye(len(along)) - along
    covariance = stationary_covariance(_within(across, transition), matmul(across, impact))

    slopes = jnp.vstack([transition, model.loading * scales / of_series[:, None]])
    has_effect = jnp.abs(slopes).max(axis=0) >= _NO_EFFECT
    lengths = jnp.where(has_effect, scales if units is None else scales / units, 0.0)
    diffuse = matmul(_backwards(along, transition), _orthonormal(along, lengths))
    return covariance * scales * scales[:, None], diffuse * scales[:, None]


def at_unit_size(diffuse: Any, units: Any) -> Any:
    """The same diffuse directions, for uses in which their size does not cancel."""
    sizes = abs(diffuse / units[:, None]).max(axis=0, initial=0.0)
    return diffuse / (sizes + (sizes == 0))


def _orthonormal(along: Array, lengths: Array) -> Array:
    """Columns that the projector turns into zeros and a basis, orthonormal if axes have `lengths`.

    Each column keeps to directions of like length, so that none is lost beside a longer one.
    """
    stretched = lengths[:, None] * along
    _, recipe, is_used = orthonormalised(lax.stop_gradient(stretched), rank_of(along))
    basis = recipe * is_used
    # That is the answer. One more orthonormalisation gives it a derivative.
    image = matmul(stretched, basis)
    return solve_triangular(cholesky(matmul(image.T, image) + jnp.diag(~is_used)), basis.T).T


def _within(projector: Array, matrix: Array) -> Array:
    return matmul(matmul(projector, matrix), projector)


def _backwards(along: Array, transition: Array) -> Array:
    """The inverse of the transition on the unit roots' subspace, and zero across it."""
    return solve(_within(along, transition) + jnp.eye(len(along)) - along, along)


@jax.custom_jvp
def _projector(transition: Array) -> Array:
    """Onto the subspace of the unit roots."""
    return unit_subspace(jnp.where(jnp.isfinite(transition), transition, 0.0), 1 - UNIT_FROM)


@_projector.defjvp
def _implicit_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (transition,), (change,) = primals, tangents
    along = _projector(transition)
    across, backwards = jnp.eye(len(along)) - along, _backwards(along, transition)
    push = matmul(matmul(across, change), backwards)
    tilt = solve_sylvester(_within(across, transition), backwards, push)
    return along, tilt + tilt.T
