"""Posterior moments and evidences, found without the sampler."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, special, stats

from mtsmc import priors

# Importance sampling counts as an answer once its draws are worth this many.
_ENOUGH = 4000
_BATCH, _MOST_BATCHES, _ADAPTING, _DEGREES = 20_000, 25, 3, 5


class Answer(NamedTuple):
    """The moments are of all parameters' elements, in the prior's order."""

    log_evidence: float
    mean: np.ndarray
    sd: np.ndarray


class Unanswered(Exception):
    """The method cannot vouch for its answer to this problem."""


def of_mixture(log_masses: Any, means: Any, variances: Any) -> Answer:
    """From parts of the posterior, one in each row."""
    weights = special.softmax(log_masses)
    mean = weights @ means
    spread = weights @ (variances + (means - mean) ** 2)
    return Answer(float(special.logsumexp(log_masses)), mean, np.sqrt(spread))


def by_quadrature(given: Callable[..., tuple], box: Sequence[tuple[float, float]]) -> Answer:
    """Over a grid that closes in on the mass within the box.

    `given` takes a point, and gives its log density with the other parameters integrated out, and
    all parameters' means and variances there.
    """
    count, volume = {1: 400, 2: 48}[len(box)], 0.0
    for _ in range(6):
        axes = [np.linspace(low, high, count) for low, high in box]
        points, steps = np.array([*itertools.product(*axes)]), [x[1] - x[0] for x in axes]
        with np.errstate(all="ignore"):
            heights, means, variances = map(
                np.array, zip(*(given(*p) for p in points), strict=True)
            )
        held = heights > np.nanmax(heights) - 18
        box = [(x.min() - h, x.max() + h) for x, h in zip(points[held].T, steps, strict=True)]
        volume = np.log(steps).sum()
        if all(high - low > 0.6 * np.ptp(x) for (low, high), x in zip(box, axes, strict=True)):
            break
    if special.softmax(heights[held]).max() > 0.2:
        raise Unanswered("the grid is too coarse")
    return of_mixture(heights[held] + volume, means[held], variances[held])


def linear_model(x: np.ndarray, y: np.ndarray) -> Callable[..., tuple]:
    """For `y ~ N(x b, noise²)` and `b ~ N(0, width²)`: the evidence, and the moments of `b`."""
    left, lengths, right = np.linalg.svd(x, full_matrices=len(x) < x.shape[1])
    along = left.T @ y
    rest, free = np.sum((y - left @ along) ** 2), len(y) - len(lengths)
    lengths_all = np.pad(lengths, (0, len(right) - len(lengths)))

    def given(noise: float, width: float) -> tuple:
        totals = noise**2 + (width * lengths) ** 2
        evidence = -np.sum(np.log(2 * np.pi * totals) + along**2 / totals) / 2
        evidence -= (free * np.log(2 * np.pi * noise**2) + rest / noise**2) / 2
        mean = (width**2 * lengths * along / totals) @ right[: len(lengths)]
        return evidence, mean, 1 / (width**-2 + (lengths_all / noise) ** 2) @ right**2

    return given


def by_importance(prior: Mapping, likelihood: Callable, truths: Sequence[Mapping]) -> Answer:
    """From the prior, and from an adapted Student t around the mode next to each of `truths`."""
    joint, rng = priors.Joint(prior), np.random.default_rng(0)
    coordinates = joint.coordinates(True)

    def at(position: Any) -> tuple:
        theta, log_jacobian = coordinates.decode(position)
        log_prior = joint.log_prob(theta) + log_jacobian
        flat = jnp.concatenate([jnp.ravel(theta[name]) for name in prior])
        return log_prior + likelihood(theta), log_prior, flat

    slope = jax.jit(jax.value_and_grad(lambda position: -at(position)[0]))
    many = jax.jit(lambda rows: jax.lax.map(at, rows, batch_size=100))
    keys = jax.random.split(jax.random.key(0), _BATCH // 10 * _MOST_BATCHES)
    draws = np.asarray(jax.jit(jax.vmap(lambda key: joint.draw_position(key, coordinates)))(keys))
    parts = [_laplace(slope, np.asarray(coordinates.encode(t)), draws.std(axis=0)) for t in truths]
    kept: list[tuple] = []
    for batch, from_prior in enumerate(np.split(draws, _MOST_BATCHES)):
        each = (_BATCH - len(from_prior)) // len(parts)
        laws = [stats.multivariate_t(np.zeros(len(m)), df=_DEGREES + len(m) / 2) for m, _ in parts]
        own = [m + laws[0].rvs(each, rng).reshape(each, -1) @ root.T for m, root in parts]
        rows = np.vstack([from_prior, *own])
        heights, log_prior, values = map(np.asarray, many(rows))
        terms = [
            laws[0].logpdf(np.linalg.solve(root, (rows - m).T).T) - np.linalg.slogdet(root)[1]
            for m, root in parts
        ]
        shares = np.array([len(from_prior)] + [each] * len(parts))[:, None] / len(rows)
        proposal = special.logsumexp([np.nan_to_num(log_prior, nan=-np.inf), *terms], 0, shares)
        log_weights = np.where(np.isfinite(heights), heights - proposal, -np.inf)
        if batch < _ADAPTING:
            owned = special.softmax(log_weights + special.log_softmax(terms, axis=0), axis=1)
            parts = [_moved(part, rows, w) for part, w in zip(parts, owned, strict=True)]
            continue
        kept.append((log_weights[log_weights > -np.inf], values[log_weights > -np.inf]))
        log_weights, values = map(np.concatenate, zip(*kept, strict=True))
        if len(kept) > 1 and 1 / np.sum(special.softmax(log_weights) ** 2) > _ENOUGH:
            return of_mixture(log_weights - np.log(len(kept) * len(rows)), values, 0.0)
    raise Unanswered("the importance weights are too unequal")


def _laplace(slope: Callable, start: np.ndarray, scales: np.ndarray) -> tuple:
    """The nearest mode, and a root of the inverse curvature there."""

    def scaled(point: np.ndarray) -> tuple:
        value, gradient = map(np.asarray, slope(start + scales * point))
        return (value, scales * gradient) if np.isfinite(gradient).all() else (np.inf, 0 * point)

    top = optimize.minimize(scaled, 0 * start, jac=True, method="BFGS").x
    bends = np.array([scaled(top + h)[1] - scaled(top - h)[1] for h in 1e-7 * np.eye(len(top))])
    values, vectors = np.linalg.eigh((bends + bends.T) / 4e-7)
    return start + scales * top, scales[:, None] * vectors / np.sqrt(np.maximum(values, 0.5))


def _moved(part: tuple, rows: np.ndarray, weights: np.ndarray) -> tuple:
    """Towards the weighted draws' moments, as far as their number justifies."""
    mean, root = part
    standard, worth = np.linalg.solve(root, (rows - mean).T).T, 1 / np.sum(weights**2)
    trust = worth / (worth + len(mean) ** 2 + 10)
    shift = trust * weights @ standard
    spread = trust * (standard - shift).T * weights @ (standard - shift)
    return mean + root @ shift, root @ np.linalg.cholesky(spread + (1 - trust) * np.eye(len(mean)))
