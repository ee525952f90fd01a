"""A density fitted to the swarm, for proposals: local normals, a global one, and a Student t.

A proposal that was fitted to a particle is too dense at that particle. The particle is then too
quick to leave the tails, the swarm ends up too narrow, and the log evidence is biased. So the
swarm is cut into folds, and each fold gets a density fitted to the others. Folds are contiguous,
which keeps the copies of one ancestor together, because resampling keeps the particles in order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln

from mtsmc.linalg import cholesky, solve_triangular
from mtsmc.staging import compiled

FOLDS = 4
_LOCALS = 4
# The t's degrees of freedom. Its tails reach the particles that the normals miss.
_DEGREES = 4
# The least weight of the t, of the global normal, and of the local normals together.
_LEAST_SHARES = np.array([0.08, 0.02, 0.05])


class Mixture(NamedTuple):
    """By fold and normal: the global one first, whose mean and scale the t shares."""

    means: Array
    factors: Array
    whiteners: Array
    local_weights: Array
    shares: Array  # of the t, the global normal and the local ones

    @property
    def weights(self) -> Array:
        """By fold and component, the t first."""
        whole = jnp.broadcast_to(self.shares[:2], (FOLDS, 2))
        return jnp.hstack([whole, self.shares[2] * self.local_weights])


def fold(values: Array) -> Array:
    """`(N, ...)` as `(FOLDS, n, ...)`, padded with zeros."""
    padding = [(0, -len(values) % FOLDS)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, padding).reshape(FOLDS, -1, *values.shape[1:])


def unfold(values: Array, count: int) -> Array:
    """The inverse of `fold`."""
    return values.reshape(-1, *values.shape[2:])[:count]


@compiled
def initial(positions: Array, weights: Array) -> Mixture:
    """A start for `refit`: round normals, the local ones around evenly spaced particles."""
    mean, size = weights @ positions, positions.shape[1]
    sds = jnp.sqrt(weights @ (positions - mean) ** 2) + 1e-12 * jnp.abs(mean) + 1e-100
    levels = (np.arange(_LOCALS) + 0.5) / _LOCALS
    centres = positions[jnp.sum(jnp.cumsum(weights)[:, None] < levels, axis=0)]
    sds = sds * np.array([1.0] + [0.5] * _LOCALS)[:, None]
    parts = (
        jnp.vstack([mean, centres]),
        sds[:, None] * np.eye(size),
        np.eye(size) / sds[:, None],
        jnp.full(_LOCALS, 1 / _LOCALS),
    )
    by_fold = (jnp.broadcast_to(part, (FOLDS, *part.shape)) for part in parts)
    return Mixture(*by_fold, jnp.array([0.2, 0.5, 0.3]))  # type: ignore[call-arg]


@compiled
def refit(mixture: Mixture, positions: Array, weights: Array, ess: Array) -> Mixture:
    """One step of the EM algorithm, for a swarm that is worth `ess` independent draws.

    Each covariance keeps the weight of `d + 2` draws on its last value, so it has full rank even
    where the swarm does not.
    """
    size = positions.shape[1]
    points, weights = fold(positions).mT, fold(weights)[:, None]
    terms = _log_terms(mixture, points)
    posterior = jnp.sum(weights * jax.nn.softmax(terms, axis=1), axis=(0, 2))
    shares = jnp.maximum(jnp.append(posterior[:2], posterior[2:].sum()), _LEAST_SHARES)
    local = ess * weights * jax.nn.softmax(terms[:, 2:], axis=1)
    local, sources = _revive(mixture, local, points)
    members = jnp.concatenate([ess * weights, local], axis=1)

    def of_other_folds(sums: Array) -> Array:
        return jnp.tensordot(1 - np.eye(FOLDS), sums, 1)

    centres = jnp.einsum("fcn,fdn->cd", members, points) / (members.sum((0, 2))[:, None] + 1e-300)
    deviations = points[:, None] - centres[:, :, None]
    weighted = members[:, :, None] * deviations
    counts = of_other_folds(members.sum(axis=2))[..., None]
    shifts = of_other_folds(weighted.sum(axis=3)) / (counts + 1e-6)
    scatter = of_other_folds(weighted @ deviations.mT)
    scatter -= counts[..., None] * shifts[..., None] * shifts[..., None, :]
    last = mixture.factors[:, sources]
    covariances = (scatter + (size + 2) * last @ last.mT) / (counts[..., None] + size + 2)
    covariances *= 1 + 1e-12 * np.eye(size)
    covariances += np.eye(size) * ((1e-14 * centres[..., None]) ** 2 + 1e-200)

    factors = jax.vmap(jax.vmap(cholesky))(covariances)
    whiteners = jax.vmap(jax.vmap(lambda lower: solve_triangular(lower, jnp.eye(size))))(factors)
    local_weights = counts[:, 1:, 0] + 1e-3
    local_weights /= local_weights.sum(axis=1, keepdims=True)
    fitted = Mixture(centres + shifts, factors, whiteners, local_weights, shares / shares.sum())
    sound = jnp.isfinite(whiteners).all()
    return jax.tree.map(lambda new, old: jnp.where(sound, new, old), fitted, mixture)


def _revive(mixture: Mixture, local: Array, points: Array) -> tuple[Array, Array]:
    """Give a local normal that has lost its particles half of those of the largest.

    Also returns, for every normal, the one whose last covariance it inherits.
    """
    counts = local.sum(axis=(0, 2))
    smallest, largest = jnp.argmin(counts), jnp.argmax(counts)
    # Cut across the coordinate in which the largest is widest, relative to the whole swarm.
    variances = jnp.sum(mixture.factors[0] ** 2, axis=-1)
    axis = jnp.argmax(variances[1 + largest] / variances[0])
    beyond = points[:, axis] > mixture.means[:, 1 + largest, axis, None]
    takes = (jnp.arange(_LOCALS) == smallest) & (counts[smallest] < points.shape[1] + 2)
    gives = (jnp.arange(_LOCALS) == largest) & takes.any()
    moved = (local[:, largest] * beyond)[:, None]
    local = jnp.where(takes[:, None], moved, local - gives[:, None] * moved)
    return local, jnp.append(0, 1 + jnp.where(takes, largest, jnp.arange(_LOCALS)))


def _log_terms(mixture: Mixture, points: Array) -> Array:
    """`log(weight × density)` by fold, component and particle, for `(FOLDS, d, n)` points."""
    size = points.shape[1]
    standard = mixture.whiteners @ (points[:, None] - mixture.means[..., None])
    distances = jnp.minimum(jnp.sum(standard**2, axis=2), 1e300)
    volumes = jnp.log(jnp.diagonal(mixture.factors, axis1=2, axis2=3)).sum(axis=2, keepdims=True)
    normals = -(distances + size * np.log(2 * np.pi)) / 2 - volumes
    power = (_DEGREES + size) / 2
    constant = gammaln(power) - gammaln(_DEGREES / 2) - size / 2 * np.log(_DEGREES * np.pi)
    student = constant - volumes[:, :1] - power * jnp.log1p(distances[:, :1] / _DEGREES)
    return jnp.concatenate([student, normals], axis=1) + jnp.log(mixture.weights)[..., None]


@compiled
def log_density(mixture: Mixture, positions: Array) -> Array:
    """Of each row, under its fold's mixture."""
    terms = _log_terms(mixture, fold(positions).mT)
    return unfold(jax.nn.logsumexp(terms, axis=1), len(positions))


@compiled
def draw(key: Array, mixture: Mixture, like: Array) -> tuple[Array, Array]:
    """For each row of `like`, a random component's mean and a deviation from it."""
    shape = fold(like).shape
    uniform_key, normal_key = jax.random.split(key)
    choice, *uniforms = jax.random.uniform(uniform_key, (1 + _DEGREES // 2, *shape[:2]))
    edges = mixture.weights @ np.triu(np.ones((_LOCALS + 2, _LOCALS + 1)))
    component = jnp.sum(choice[..., None] > edges[:, None], axis=2)
    chi_square = -2 * sum(jnp.log1p(-uniform) for uniform in uniforms)
    stretch = jnp.where(component == 0, jnp.sqrt(_DEGREES / chi_square), 1.0)
    noise = jax.random.normal(normal_key, shape) * stretch[..., None]
    normal = jnp.maximum(component - 1, 0)[..., None]
    deviations = jnp.take_along_axis(noise[:, None] @ mixture.factors.mT, normal[:, None], axis=1)
    means = jnp.take_along_axis(mixture.means, normal, axis=1)
    return unfold(means, len(like)), unfold(deviations[:, 0], len(like))
