"""A density fitted to the swarm, for proposals: local normals, and three global shapes.

The global shapes share a mean and a covariance. One is normal. A Student t reaches particles
that are far out in every direction, and a product of logistics those far out in just one, as the
logs and logits of parameters often are. A particle that no proposal reaches is stuck, and its
region dies out of the swarm.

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
_DEGREES = 4  # of freedom of the t
_LOGISTIC_SCALE = 0.6
# The least weight of the t, the logistics, the global normal, and the local normals together.
_LEAST_SHARES = np.array([0.08, 0.1, 0.02, 0.05])


class Normals(NamedTuple):
    """The global normal, and then the local ones."""

    means: Array
    factors: Array
    whiteners: Array
    local_weights: Array


class Mixture(NamedTuple):
    normals: Normals  # by fold
    shares: Array

    @property
    def weights(self) -> Array:
        """By fold and component."""
        whole = jnp.broadcast_to(self.shares[:3], (FOLDS, 3))
        return jnp.hstack([whole, self.shares[3] * self.normals.local_weights])


def fold(values: Array) -> Array:
    """`(N, ...)` as `(FOLDS, n, ...)`, padded with zeros."""
    padding = [(0, -len(values) % FOLDS)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, padding).reshape(FOLDS, -1, *values.shape[1:])


def unfold(values: Array, count: int) -> Array:
    """The inverse of `fold`."""
    return values.reshape(-1, *values.shape[2:])[:count]


def _others(values: Array) -> Array:
    """For each fold, the rows of all other folds, with the rows' axis last."""
    index = (np.arange(FOLDS)[:, None] + np.arange(1, FOLDS)) % FOLDS
    return jnp.moveaxis(fold(values)[index].reshape(FOLDS, -1, *values.shape[1:]), 1, -1)


@compiled
def initial(positions: Array, weights: Array) -> Mixture:
    """A start for `refit`: round normals, the local ones around evenly spaced particles."""
    mean, size = weights @ positions, positions.shape[1]
    sds = jnp.sqrt(weights @ (positions - mean) ** 2) + 1e-12 * jnp.abs(mean) + 1e-100
    sds = sds * np.array([1.0] + [0.5] * _LOCALS)[:, None]

    def one(points: Array, weights: Array) -> Normals:
        levels = (np.arange(_LOCALS) + 0.5) / _LOCALS * weights.sum()
        centres = points.T[jnp.sum(jnp.cumsum(weights)[:, None] < levels, axis=0)]
        factors, whiteners = sds[:, None] * np.eye(size), jnp.eye(size) / sds[:, None]
        return Normals(jnp.vstack([mean, centres]), factors, whiteners, jnp.ones(_LOCALS) / _LOCALS)

    return Mixture(jax.vmap(one)(_others(positions), _others(weights)), jnp.full(4, 0.25, float))


@compiled
def refit(mixture: Mixture, positions: Array, weights: Array, ess: Array) -> Mixture:
    """One step of the EM algorithm, for a swarm that is worth `ess` independent draws.

    The shares go by how well each part fits the fold that it has not seen, so local normals that
    fit only noise get little.
    """
    responsibilities = jax.nn.softmax(_log_terms(mixture, positions), axis=1)
    held_out = jnp.sum(fold(weights)[:, None] * responsibilities, axis=(0, 2))
    shares = jnp.maximum(jnp.append(held_out[:3], held_out[3:].sum()), _LEAST_SHARES)
    normals = jax.vmap(_improve)(mixture.normals, _others(positions), _others(ess * weights))
    return Mixture(normals, shares / shares.sum())


def _improve(old: Normals, points: Array, weights: Array) -> Normals:
    """One fold's EM step, on `(d, n)` points.

    Each covariance keeps the weight of `d + 2` draws on its last value, so it has full rank even
    where the swarm does not.
    """
    size = len(points)
    distances, volumes = _distances(jax.tree.map(lambda part: part[1:], old), points)
    terms = jnp.log(old.local_weights)[:, None] - distances / 2 - volumes
    local, sources = _revive(old, weights * jax.nn.softmax(terms, axis=0), points)
    members = jnp.vstack([weights, local])
    counts = members.sum(axis=1)
    means = (members @ points.T + 1e-6 * old.means) / (counts[:, None] + 1e-6)
    deviations, last = points - means[:, :, None], old.factors[sources]
    covariances = (members[:, None] * deviations) @ deviations.mT + (size + 2) * last @ last.mT
    covariances *= (1 + 1e-12 * np.eye(size)) / (counts[:, None, None] + size + 2)
    covariances += np.eye(size) * ((1e-14 * means[..., None]) ** 2 + 1e-200)
    factors = jax.vmap(cholesky)(covariances)
    whiteners = jax.vmap(lambda lower: solve_triangular(lower, jnp.eye(size)))(factors)
    new = Normals(means, factors, whiteners, (counts[1:] + 1e-3) / jnp.sum(counts[1:] + 1e-3))
    return jax.tree.map(lambda a, b: jnp.where(jnp.isfinite(whiteners).all(), a, b), new, old)


def _revive(normals: Normals, local: Array, points: Array) -> tuple[Array, Array]:
    """Give a local normal that has lost its particles half of those of the largest.

    Also returns, for every normal, the one whose last covariance it inherits.
    """
    counts = local.sum(axis=1)
    smallest, largest = jnp.argmin(counts), jnp.argmax(counts)
    # Cut across the coordinate in which the largest is widest, relative to the whole swarm.
    variances = jnp.sum(normals.factors**2, axis=-1)
    axis = jnp.argmax(variances[1 + largest] / variances[0])
    above = points[axis] > normals.means[1 + largest, axis]
    takes = (jnp.arange(_LOCALS) == smallest) & (counts[smallest] < len(points) + 2)
    gives = (jnp.arange(_LOCALS) == largest) & takes.any()
    local = jnp.where(takes[:, None], local[largest] * above, local * ~(gives[:, None] & above))
    return local, jnp.append(0, 1 + jnp.where(takes, largest, jnp.arange(_LOCALS)))


def _distances(normals: Normals, points: Array) -> tuple[Array, Array]:
    """Each of `(d, n)` points' squared distance from each normal, and the normals' log volumes."""
    standard = normals.whiteners @ (points - normals.means[..., None])
    volumes = jnp.log(jnp.diagonal(normals.factors, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
    return jnp.minimum(jnp.sum(standard**2, axis=1), 1e300), volumes


def _log_terms(mixture: Mixture, positions: Array) -> Array:
    """`log(weight × density)` by fold, component and particle."""
    size = positions.shape[1]
    points, fit = fold(positions).mT, mixture.normals
    distances, volumes = jax.vmap(_distances)(fit, points)
    normals = -(distances + size * np.log(2 * np.pi)) / 2 - volumes
    power = (_DEGREES + size) / 2
    constant = gammaln(power) - gammaln(_DEGREES / 2) - size / 2 * np.log(_DEGREES * np.pi)
    student = constant - volumes[:, :1] - power * jnp.log1p(distances[:, :1] / _DEGREES)
    lengths = jnp.abs(fit.whiteners[:, 0] @ (points - fit.means[:, 0, :, None])) / _LOGISTIC_SCALE
    each = -lengths - 2 * jnp.log1p(jnp.exp(-lengths)) - np.log(_LOGISTIC_SCALE)
    logistic = each.sum(axis=1, keepdims=True) - volumes[:, :1]
    terms = jnp.concatenate([student, logistic, normals], axis=1)
    return terms + jnp.log(mixture.weights)[..., None]


@compiled
def log_density(mixture: Mixture, positions: Array) -> Array:
    """Of each row, under its fold's mixture."""
    return unfold(jax.nn.logsumexp(_log_terms(mixture, positions), axis=1), len(positions))


@compiled
def draw(key: Array, mixture: Mixture, like: Array) -> tuple[Array, Array]:
    """For each row of `like`, a random component's mean and a deviation from it."""
    shape = fold(like).shape
    uniform_key, noise_key = jax.random.split(key)
    choice, *uniforms = jax.random.uniform(uniform_key, (1 + _DEGREES // 2, *shape[:2]))
    edges = mixture.weights @ np.triu(np.ones((_LOCALS + 3, _LOCALS + 2)))
    component = jnp.sum(choice[..., None] > edges[:, None], axis=2)
    chi_square = -2 * sum(jnp.log1p(-uniform) for uniform in uniforms)
    stretch = jnp.where(component == 0, jnp.sqrt(_DEGREES / chi_square), 1.0)
    # A row needs only one kind of noise, so both kinds may come from one key.
    logistic = _LOGISTIC_SCALE * jax.random.logistic(noise_key, shape)
    noise = jax.random.normal(noise_key, shape) * stretch[..., None]
    noise = jnp.where(component[..., None] == 1, logistic, noise)
    normal = jnp.maximum(component - 2, 0)[..., None]
    candidates = noise[:, None] @ mixture.normals.factors.mT
    deviations = jnp.take_along_axis(candidates, normal[:, None], axis=1)
    means = jnp.take_along_axis(mixture.normals.means, normal, axis=1)
    return unfold(means, len(like)), unfold(deviations[:, 0], len(like))
