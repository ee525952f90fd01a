"""A density fitted to the swarm, for proposals: local normals, and three global shapes.

The global shapes share a mean and a covariance. One is normal. A Student t reaches particles
that are far out in every direction, and a product of logistics those far out in just one, as the
logs and logits of parameters often are. A particle that no proposal reaches is stuck, and its
region dies out of the swarm.

With many parameters, several are always far out, each in its own tail. The whole mixture is then
stretched to those tails, and its parts are fitted to the swarm with that stretch undone.

With many parameters no fit is close enough for independent draws. A Crank–Nicolson step keeps part
of the particle's place within one component, and draws the rest (for a t, as in Grumitt, Karamanis
and Seljak, 2024). It leaves the mixture unchanged, so only the fit's error limits its length.

A proposal that was fitted to a particle is too dense at that particle. The particle is then too
quick to leave the tails, the swarm ends up too narrow, and the log evidence is biased. So the
swarm is cut into folds, and each fold gets a density fitted to the others. Folds are contiguous,
which keeps the copies of one ancestor together, because resampling keeps the particles in order.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln

from mtsmc.runtime.staging import compiled, compiled_quickly
from mtsmc.smc import covariances, stretch
from mtsmc.smc.stretch import Stretch

# From this number on, a swarm is sparse and changes slowly, and a fit costs more than a move.
MANY_PARAMETERS = 16
FOLDS = 4
_LOCALS = 4  # or one for each known mode
_ENOUGH_TO_LIVE = 12  # particles, for a local normal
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
    stretch: Stretch | None  # by fold, if there are many parameters

    @property
    def weights(self) -> Array:
        """By fold and component."""
        whole = jnp.broadcast_to(self.shares[:3], (FOLDS, 3))
        return jnp.hstack([whole, self.shares[3] * self.normals.local_weights])


# The first components. The normals follow.
_STUDENT, _LOGISTIC = 0, 1


def held_in(memory: Any) -> Mixture | None:
    """The mixture in a kernel's memory, if there is one."""
    found = getattr(memory, "mixture", None)
    return found if isinstance(found, Mixture) else None


def passed_on(fitted: Mixture | None, memory: Any) -> Any:
    """A kernel's memory with this mixture in place of its own, if there are both."""
    return memory._replace(mixture=fitted) if fitted and held_in(memory) else memory


def fold(values: Array) -> Array:
    """`(N, ...)` as `(FOLDS, n, ...)`, padded with zeros."""
    padding = [(0, -len(values) % FOLDS)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, padding).reshape(FOLDS, -1, *values.shape[1:])


def unfold(values: Array, count: int) -> Array:
    """The inverse of `fold`."""
    return values.reshape(-1, *values.shape[2:])[:count]


def _no_stretch(size: int) -> Stretch | None:
    return Stretch.none(FOLDS, size) if size >= MANY_PARAMETERS else None


def _undone(by: Stretch | None, points: Array) -> tuple[Array, Array | float]:
    """`(FOLDS, n, d)` points without the stretch, and the log volume that it gives each."""
    if by is None:
        return points, 0.0
    plain, rates = by.undo(points)
    return plain, jnp.log(rates).sum(axis=2)[:, None]


def others(values: Array) -> Array:
    """For each fold, the rows of all other folds, with the rows' axis last."""
    index = (np.arange(FOLDS)[:, None] + np.arange(1, FOLDS)) % FOLDS
    return jnp.moveaxis(fold(values)[index].reshape(FOLDS, -1, *values.shape[1:]), 1, -1)


@compiled_quickly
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

    normals = jax.vmap(one)(others(positions), others(weights))
    return Mixture(normals, jnp.full(4, 0.25, float), _no_stretch(size))


def around(means: np.ndarray, factors: np.ndarray, weights: np.ndarray) -> Mixture:
    """A start for `refit`, from normals that are known to be near the swarm."""
    mean, count = weights @ means, max(len(means), _LOCALS)
    each = np.concatenate([factors, (means - mean)[:, :, None]], axis=2)
    whole = covariances.triangular_root(np.hstack(list(np.sqrt(weights)[:, None, None] * each)))
    # Spare local normals are copies, set apart a little so that they can part ways.
    sources = np.arange(count) % len(means)
    nudges = [factors[k][:, -n % len(mean)] * (n >= len(means)) / 2 for n, k in enumerate(sources)]
    factors = np.concatenate([whole[None], factors[sources]])
    shares = (weights / np.bincount(sources))[sources]
    one = (np.vstack([mean, means[sources] + nudges]), factors, np.linalg.inv(factors), shares)
    normals = Normals._make(np.stack([part] * FOLDS) for part in one)
    return Mixture(normals, np.full(4, 0.25), _no_stretch(len(mean)))  # type: ignore[arg-type]


@compiled
def refit(mixture: Mixture, positions: Array, weights: Array, ess: Array) -> Mixture:
    """One step of the EM algorithm, for a swarm that is worth `ess` independent draws.

    The shares go by how well each part fits the fold that it has not seen, so local normals that
    fit only noise get little.
    """
    responsibilities = jax.nn.softmax(_log_terms(mixture, positions), axis=1)
    held_out = jnp.sum(fold(weights)[:, None] * responsibilities, axis=(0, 2))
    shares = jnp.maximum(jnp.append(held_out[:3], held_out[3:].sum()), _LEAST_SHARES)
    old, points, worths = mixture.normals, others(positions).mT, others(ess * weights)
    by = mixture.stretch and stretch.refit(mixture.stretch, points, worths)
    means, spreads, counts = jax.vmap(_moments)(old, _undone(by, points)[0].mT, worths)
    factors, whiteners = covariances.factorise(spreads)
    local = counts[:, 1:] + 1e-3
    new = Normals(means, factors, whiteners, local / local.sum(axis=1, keepdims=True))
    normals = jax.tree.map(lambda a, b: jnp.where(jnp.isfinite(whiteners).all(), a, b), new, old)
    return Mixture(normals, shares / shares.sum(), by)


def _moments(old: Normals, points: Array, weights: Array) -> tuple[Array, Array, Array]:
    """One fold's EM step, on `(d, n)` points: the normals' means, covariances and counts."""
    distances, volumes = _distances(old, points)
    terms = jnp.log(old.local_weights)[:, None] - distances[1:] / 2 - volumes[1:]
    local, sources = _revive(old, weights * jax.nn.softmax(terms, axis=0), points)
    members = jnp.vstack([weights, local])
    counts = members.sum(axis=1)
    means = (members @ points.T + 1e-6 * old.means) / (counts[:, None] + 1e-6)
    last = old.factors[sources], old.whiteners[sources], distances[sources]
    spreads = jax.vmap(covariances.updated)(points - means[:, :, None], members, *last)
    return means, spreads + np.eye(len(points)) * ((1e-14 * means[..., None]) ** 2 + 1e-200), counts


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
    numbers, fewest = jnp.arange(len(local)), min(len(points) + 2, _ENOUGH_TO_LIVE)
    takes = (numbers == smallest) & (counts[smallest] < fewest)
    gives = (numbers == largest) & takes.any()
    local = jnp.where(takes[:, None], local[largest] * above, local * ~(gives[:, None] & above))
    return local, jnp.append(0, 1 + jnp.where(takes, largest, numbers))


def _distances(normals: Normals, points: Array) -> tuple[Array, Array]:
    """Each of `(d, n)` points' squared distance from each normal, and the normals' log volumes."""
    standard = normals.whiteners @ (points - normals.means[..., None])
    volumes = jnp.log(jnp.diagonal(normals.factors, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
    return jnp.minimum(jnp.sum(standard**2, axis=1), 1e300), volumes


def _log_terms(mixture: Mixture, positions: Array) -> Array:
    """`log(weight × density)` by fold, component and particle."""
    size = positions.shape[1]
    plain, stretching = _undone(mixture.stretch, fold(positions))
    points, fit = plain.mT, mixture.normals
    distances, volumes = jax.vmap(_distances)(fit, points)
    normals = -(distances + size * np.log(2 * np.pi)) / 2 - volumes
    power = (_DEGREES + size) / 2
    constant = gammaln(power) - gammaln(_DEGREES / 2) - size / 2 * np.log(_DEGREES * np.pi)
    student = constant - volumes[:, :1] - power * jnp.log1p(distances[:, :1] / _DEGREES)
    lengths = jnp.abs(fit.whiteners[:, 0] @ (points - fit.means[:, 0, :, None])) / _LOGISTIC_SCALE
    each = -lengths - 2 * jnp.log1p(jnp.exp(-lengths)) - np.log(_LOGISTIC_SCALE)
    logistic = each.sum(axis=1, keepdims=True) - volumes[:, :1]
    terms = jnp.concatenate([student, logistic, normals], axis=1)
    return terms + jnp.log(mixture.weights)[..., None] - stretching


@compiled
def log_density(mixture: Mixture, positions: Array) -> Array:
    """Of each row, under its fold's mixture."""
    return unfold(jax.nn.logsumexp(_log_terms(mixture, positions), axis=1), len(positions))


@compiled
def draw(key: Array, mixture: Mixture, like: Array) -> Array:
    """An independent draw for each row of `like`."""
    return propose(key, mixture, like, jnp.zeros(len(like), bool), jnp.ones(len(like)))[0]


def propose(
    key: Array, mixture: Mixture, old: Array, stepping: Array, lengths: Array
) -> tuple[Array, Array]:
    """Independent draws, but Crank–Nicolson steps of `lengths` up to one where `stepping`.

    Also returns `log q(old | new) − log q(new | old)`.
    """
    points, stepping, fit = _undone(mixture.stretch, fold(old))[0], fold(stepping), mixture.normals
    lengths = jnp.where(stepping, fold(lengths), 1.0)[..., None]
    uniform_key, noise_key = jax.random.split(key)
    choice, *uniforms = jax.random.uniform(uniform_key, (1 + _DEGREES // 2, *stepping.shape))
    noise, spare = jax.random.normal(noise_key, (2, *points.shape))

    def log_terms(positions: Array) -> Array:
        terms = _log_terms(mixture, positions)
        logistic = (np.arange(terms.shape[1]) == _LOGISTIC)[:, None]
        return jnp.where(stepping[:, None] & logistic, -jnp.inf, terms)

    # A step draws its component, and the t its scale, given where the particle is.
    before = log_terms(old)
    chances = jnp.where(stepping[:, None], jax.nn.softmax(before, 1), mixture.weights[..., None])
    edges = np.tri(chances.shape[1] - 1, chances.shape[1]) @ chances
    component = jnp.sum(choice[:, None] > edges, axis=1)
    distance = jnp.sum(((points - fit.means[:, :1]) @ fit.whiteners[:, 0].mT) ** 2, axis=2)
    chi_square = stepping * jnp.sum(spare**2, axis=2) - 2 * sum(jnp.log1p(-u) for u in uniforms)
    stretch = jnp.sqrt((_DEGREES + jnp.where(stepping, distance, 0.0)) / chi_square)
    # A row needs only one kind of noise, so both kinds may come from one key.
    logistic = _LOGISTIC_SCALE * jax.random.logistic(noise_key, points.shape)
    noise *= jnp.where(component == _STUDENT, stretch, 1.0)[..., None]
    noise = jnp.where(component[..., None] == _LOGISTIC, logistic, noise)

    normal = jnp.maximum(component - 2, 0)[..., None]
    deviations = jnp.take_along_axis(noise[:, None] @ fit.factors.mT, normal[:, None], axis=1)[:, 0]
    means = jnp.take_along_axis(fit.means, normal, axis=1)
    plain = means + jnp.sqrt(1 - lengths**2) * (points - means) + lengths * deviations
    new = unfold(mixture.stretch.apply(plain) if mixture.stretch else plain, len(old))
    correction = jax.nn.logsumexp(before, axis=1) - jax.nn.logsumexp(log_terms(new), axis=1)
    return new, unfold(correction, len(old))
