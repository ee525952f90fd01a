"""Posteriors with awkward shapes: several modes, spikes, ridges, heavy tails and cliffs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import special, stats

from benchmarks.generated.answers import Answer, by_quadrature, of_mixture
from benchmarks.generated.draft import Draft, between, near, size_of, units, vagueness
from mtsmc import priors


def mixture(rng: np.random.Generator) -> Draft:
    """Data from two normals, whose labels can switch."""
    unit, gap, share = units(rng), between(rng, 3, 15), rng.uniform(0.25, 0.5)
    count = int(between(rng, 60, 400))
    y = unit * (gap * ((rng.random(count) < share) - 0.5) + rng.normal(size=count))

    def terms(t: Any) -> Any:
        each = norm.logpdf(y, t["means"][:, None], t["sigma"])
        return jnp.logaddexp(each[0] + jnp.log(t["share"]), each[1] + jnp.log1p(-t["share"]))

    width, means = unit * gap * between(rng, 1, 10), unit * gap * np.array([0.5, -0.5])
    prior = {"means": priors.Normal(np.zeros(2), width), "sigma": priors.Gamma(width, width)}
    prior["share"] = priors.Beta(rng.uniform(0.4, 0.6), 0.2)
    both = [
        {"means": side * means, "sigma": unit, "share": 0.5 + side * (share - 0.5)}
        for side in (1, -1)
    ]
    return near(prior, terms, *both)


def _normals(width: Any, masses: np.ndarray, centres: np.ndarray, sds: np.ndarray) -> Draft:
    """A likelihood that is a sum of normals, which have these posterior masses."""
    logs = np.log(masses) - stats.norm.logpdf(centres, 0, np.hypot(width, sds)).sum(axis=1)
    variances = 1 / (width**-2.0 + sds**-2.0)
    return Draft(
        {"x": priors.Normal(np.zeros(centres.shape[1]), width)},
        lambda t: jax.nn.logsumexp(logs + norm.logpdf(t["x"], centres, sds).sum(axis=1)),
        lambda: of_mixture(np.log(masses), variances * centres / sds**2, variances),
    )


def modes(rng: np.random.Generator) -> Draft:
    """Two to four, of like widths, at draws from the prior."""
    size, count = size_of(rng, 1, 40), rng.integers(2, 5)
    width = between(rng, 1e-3, 1e3, size)
    sds = width * between(rng, 0.02, 0.2) * between(rng, 0.85, 1.15, (count, size))
    return _normals(
        width, rng.dirichlet(np.full(count, 3)), width * rng.normal(size=sds.shape), sds
    )


def spike(rng: np.random.Generator) -> Draft:
    """On a slab. It has anything from 1% to 99% of the mass."""
    size, share = size_of(rng, 1, 40), special.expit(rng.uniform(-4.6, 4.6))
    width = between(rng, 1e-3, 1e3, size)
    sds = width * between(rng, 0.1, 0.5) * np.array([[1], [between(rng, 0.05, 0.3)]])
    centres = np.tile(0.5 * width * rng.normal(size=size), (2, 1))
    return _normals(width, np.array([1 - share, share]), centres, sds)


def correlated(rng: np.random.Generator) -> Draft:
    """A normal with random axes. The data may contradict the prior, or leave some axes to it."""
    size = size_of(rng)
    width, axes = between(rng, 1e-4, 1e4, size), np.linalg.qr(rng.normal(size=(size, size)))[0]
    sds = between(rng, 0.3, 30, size) / vagueness(rng)
    centre = between(rng, 0.5, 4) * rng.normal(size=size)
    variances = 1 / (1 + sds**-2)
    answer = Answer(
        stats.norm.logpdf(centre, 0, np.hypot(1, sds)).sum(),
        width * (axes @ (variances * centre / sds**2)),
        width * np.sqrt(axes**2 @ variances),
    )
    prior = {"x": priors.Normal(0, width)}
    return Draft(
        prior, lambda t: norm.logpdf(t["x"] / width @ axes, centre, sds).sum(), lambda: answer
    )


def _independent(prior: dict[str, Any], terms: Any, answers: Any) -> Draft:
    """Of blocks that have an answer each, listed by parameter and then by block."""

    def answer() -> Answer:
        evidences, means, sds = map(np.array, zip(*answers(), strict=True))
        return Answer(evidences.sum(), means.T.ravel(), sds.T.ravel())

    return Draft(prior, terms, answer)


def bananas(rng: np.random.Generator) -> Draft:
    """Pairs in which one parameter follows the square of the other."""
    pairs, unit, width = size_of(rng, 2, 18) // 2, units(rng), between(rng, 3, 30)
    bends, slack = between(rng, 0.1, 0.7, pairs), between(rng, 0.3, 1)

    def of_pair(bend: float) -> Answer:
        def given(x: float) -> tuple:
            total, gain = np.hypot(width, slack), width**2 / (width**2 + slack**2)
            height = stats.norm.logpdf([x, x, bend * x**2], 0, [width, 1, total]).sum()
            return height, [unit * x, gain * bend * x**2], [0, gain * slack**2]

        return by_quadrature(given, [(-9, 9)])

    def terms(t: Any) -> Any:
        x = t["x"] / unit
        return jnp.sum(norm.logpdf(x) + norm.logpdf(t["y"], bends * x**2, slack))

    zeros = np.zeros(pairs)
    prior = {"x": priors.Normal(zeros, unit * width), "y": priors.Normal(zeros, width)}
    return _independent(prior, terms, lambda: map(of_pair, bends))


def cauchy(rng: np.random.Generator) -> Draft:
    """Locations, each of which has a handful of Cauchy observations."""
    size, unit, width = size_of(rng, 1, 13), units(rng), between(rng, 2, 30)
    y = rng.normal(size=size) + rng.standard_cauchy((rng.integers(4, 20), size))

    def of_column(column: np.ndarray) -> Answer:
        def given(x: float) -> tuple:
            fit = -np.log(np.pi * (1 + (column - x) ** 2)).sum() - (x / width) ** 2 / 2
            return fit - np.log(np.sqrt(2 * np.pi) * width), [unit * x], [0]

        return by_quadrature(given, [(-7 * width, 7 * width)])

    return _independent(
        {"x": priors.Normal(np.zeros(size), unit * width)},
        lambda t: -jnp.log(np.pi * (1 + (y - t["x"] / unit) ** 2)).sum(axis=1),
        lambda: map(of_column, y.T),
    )


def endpoints(rng: np.random.Generator) -> Draft:
    """Uniform data with unknown upper ends, so that each mode is at the edge of a cliff."""
    size, unit, count = size_of(rng, 1, 4), units(rng), int(between(rng, 8, 200))
    y, top = unit * rng.random((count, size)), unit * between(rng, 15, 300)

    def moment(order: int) -> np.ndarray:
        """Of the likelihood of each end in `unit`s, from the largest observation to the top."""
        power = order + 1 - count
        return ((top / unit) ** power - (y.max(axis=0) / unit) ** power) / power

    evidence = np.sum(np.log(moment(0) * unit / top) - count * np.log(unit))
    mean, square = moment(1) / moment(0), moment(2) / moment(0)
    return Draft(
        {"ends": priors.Uniform(np.zeros(size), top)},
        lambda t: jnp.where(y <= t["ends"], -jnp.log(t["ends"]), -jnp.inf).sum(axis=1),
        lambda: Answer(evidence, unit * mean, unit * np.sqrt(square - mean**2)),
    )


FAMILIES = [mixture, modes, spike, correlated, bananas, cauchy, endpoints]
