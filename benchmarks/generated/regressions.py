"""Regressions and hierarchical models."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats as laws
from scipy import special, stats

from benchmarks.generated.answers import Answer, by_quadrature, linear_model
from benchmarks.generated.draft import Draft, between, near, size_of, units, vagueness
from mtsmc import priors


def regressors(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """With a common factor, so that they are correlated."""
    share = rng.uniform(0, 0.9)
    common, own = rng.normal(size=(count, 1)), rng.normal(size=(count, size))
    return np.sqrt(share) * common + np.sqrt(1 - share) * own


def log_exponential(log: float, mean: float) -> float:
    """The density of the log of an exponential variable."""
    return log - np.log(mean) - np.exp(log) / mean


def with_unknown_scale(x: np.ndarray, y: np.ndarray, width: float, scale: float) -> Draft:
    """Slopes of this prior `width`, and an exponential prior of mean `scale` for the errors' sd."""
    model = linear_model(x, y)

    def given(log: float) -> tuple:
        evidence, mean, variance = model(np.exp(log), width)
        return evidence + log_exponential(log, scale), np.r_[mean, np.exp(log)], np.r_[variance, 0]

    return Draft(
        {"b": priors.Normal(np.zeros(x.shape[1]), width), "sigma": priors.Gamma(scale, scale)},
        lambda t: laws.norm.logpdf(y, x @ t["b"], t["sigma"]),
        lambda: by_quadrature(given, [(np.log(scale) - 25, np.log(scale) + 6)]),
    )


def regression(rng: np.random.Generator) -> Draft:
    size, unit = size_of(rng, 2) - 1, units(rng)
    x = regressors(rng, size + int(between(rng, 20, 400)), size)
    y = unit * (x @ rng.normal(size=size) + between(rng, 0.03, 3) * rng.normal(size=len(x)))
    return with_unknown_scale(x, y, unit * vagueness(rng), unit * between(rng, 1, 10))


def polynomial(rng: np.random.Generator) -> Draft:
    """Raw powers, which are nearly collinear."""
    size, unit = size_of(rng, 3, 9) - 1, units(rng)
    x = np.vander(rng.uniform(0, between(rng, 1, 4), int(between(rng, 25, 300))), size)
    y = unit * (x @ rng.normal(size=size) + between(rng, 0.1, 3) * rng.normal(size=len(x)))
    return with_unknown_scale(x, y, unit * vagueness(rng), unit * between(rng, 1, 10))


def shrunk(x: np.ndarray, y: np.ndarray, spread: float, scale: float) -> Draft:
    """Slopes with an unknown common sd. It and the errors' have exponential priors."""
    model, size = linear_model(x, y), x.shape[1]

    def given(log_tau: float, log_sigma: float) -> tuple:
        evidence, mean, variance = model(np.exp(log_sigma), np.exp(log_tau))
        evidence += log_exponential(log_tau, spread) + log_exponential(log_sigma, scale)
        return evidence, np.r_[np.exp([log_tau, log_sigma]), mean], np.r_[0, 0, variance]

    prior = {
        "tau": priors.Gamma(spread, spread),
        "sigma": priors.Gamma(scale, scale),
        "b": lambda t: priors.Normal(np.zeros(size), t["tau"]),
    }
    box = [(np.log(each) - 16, np.log(each) + 4) for each in (spread, scale)]
    return Draft(
        prior,
        lambda t: laws.norm.logpdf(y, x @ t["b"], t["sigma"]),
        lambda: by_quadrature(given, box),
    )


def ridge(rng: np.random.Generator) -> Draft:
    size, unit = size_of(rng, 6) - 2, units(rng)
    x = regressors(rng, size + int(between(rng, 20, 300)), size)
    y = unit * (x @ rng.normal(0, between(rng, 0.02, 2), size) + rng.normal(size=len(x)))
    return shrunk(x, y, unit * between(rng, 0.5, 10), unit * between(rng, 1, 10))


def random_effects(rng: np.random.Generator) -> Draft:
    """Groups' means around a common one. Their data range from useless to sharp."""
    size, unit = size_of(rng, 6) - 2, units(rng)
    errors = unit * between(rng, 0.05, 5) * between(rng, 0.5, 2, size)
    y = unit * (rng.normal() + rng.normal(size=size)) + errors * rng.normal(size=size)
    width, spread = unit * vagueness(rng), unit * between(rng, 0.5, 10)

    def given(log: float) -> tuple:
        totals = np.exp(2 * log) + errors**2
        variance = 1 / (width**-2 + np.sum(1 / totals))
        mu, pull = variance * np.sum(y / totals), errors**2 / totals
        height = stats.norm.logpdf(np.r_[y, 0], mu, np.r_[np.sqrt(totals), width]).sum()
        height += np.log(2 * np.pi * variance) / 2 + log_exponential(log, spread)
        variances = np.exp(2 * log) * pull + pull**2 * variance
        return height, np.r_[mu, np.exp(log), y + pull * (mu - y)], np.r_[variance, 0, variances]

    prior = {
        "mu": priors.Normal(0, width),
        "tau": priors.Gamma(spread, spread),
        "effects": lambda t: priors.Normal(t["mu"] + np.zeros(size), t["tau"]),
    }
    return Draft(
        prior,
        lambda t: laws.norm.logpdf(y, t["effects"], errors),
        lambda: by_quadrature(given, [(np.log(spread) - 20, np.log(spread) + 5)]),
    )


def pooled_rates(rng: np.random.Generator) -> Draft:
    """Poisson counts, whose rates are gamma with an unknown mean and dispersion."""
    size, unit = size_of(rng, 6, 40) - 2, units(rng)
    exposures = between(rng, 1, 50) * between(rng, 0.5, 2, size) / unit
    counts, level = (
        rng.poisson(exposures * unit * rng.gamma(5, 0.2, size)),
        unit * between(rng, 1, 10),
    )

    def given(log_mean: float, log_cv: float) -> tuple:
        shape = np.exp(-2 * log_cv)
        rate = shape / np.exp(log_mean)
        height = stats.nbinom.logpmf(counts, shape, rate / (rate + exposures)).sum()
        height += log_exponential(log_mean, level) + stats.gamma.logpdf(
            np.exp(log_cv), 4, scale=0.1
        )
        means = (shape + counts) / (rate + exposures)
        variances = np.r_[0, 0, means / (rate + exposures)]
        return height + log_cv, np.r_[np.exp([log_mean, log_cv]), means], variances

    prior = {
        "mean": priors.Gamma(level, level),
        "cv": priors.Gamma(0.4, 0.2),
        "rates": lambda t: priors.Gamma(t["mean"] + np.zeros(size), t["mean"] * t["cv"]),
    }
    return Draft(
        prior,
        lambda t: laws.poisson.logpmf(counts, exposures * t["rates"]),
        lambda: by_quadrature(given, [(np.log(level) - 12, np.log(level) + 5), (-7, 2)]),
    )


def _generalised(rng: np.random.Generator, draw: Any, terms: Any) -> Draft:
    """Each regressor has units of its own."""
    size = size_of(rng)
    scales = between(rng, 1e-2, 1e2, size)
    x = regressors(rng, 8 * size + int(between(rng, 20, 300)), size) * scales
    b = rng.normal(size=size) / scales / np.sqrt(size)
    y = draw(x @ b)
    prior = {"b": priors.Normal(0, between(rng, 1, 30) / scales / np.sqrt(size))}
    return near(prior, lambda t: terms(y, x @ t["b"]), {"b": b})


def logit(rng: np.random.Generator) -> Draft:
    return _generalised(
        rng,
        lambda index: np.where(rng.random(len(index)) < special.expit(index), 1.0, -1.0),
        lambda signs, index: jax.nn.log_sigmoid(signs * index),
    )


def poisson(rng: np.random.Generator) -> Draft:
    return _generalised(
        rng,
        lambda index: rng.poisson(np.exp(index)),
        lambda counts, index: counts * index - jnp.exp(index) - special.gammaln(counts + 1),
    )


def robust(rng: np.random.Generator) -> Draft:
    """Student t errors, with an unknown scale and degrees of freedom."""
    size, unit, noise = size_of(rng, 3, 18) - 2, units(rng), between(rng, 0.05, 2)
    x, b = regressors(rng, 5 * size + int(between(rng, 30, 200)), size), rng.normal(size=size)
    y = unit * (x @ b + noise * rng.standard_t(4, len(x)))
    prior = {
        "b": priors.Normal(np.zeros(size), unit * vagueness(rng)),
        "sigma": priors.InvGamma(unit * between(rng, 0.05, 1), 2),
        "df": priors.Gamma(8, 5),
    }
    return near(
        prior,
        lambda t: laws.t.logpdf(y, t["df"], x @ t["b"], t["sigma"]),
        {"b": unit * b, "sigma": unit * noise, "df": 4.0},
    )


def survival(rng: np.random.Generator) -> Draft:
    """Censored Weibull durations."""
    size, unit, shape = size_of(rng, 3, 13) - 2, units(rng), between(rng, 0.6, 4)
    x, b = regressors(rng, 10 * size + int(between(rng, 30, 300)), size), rng.normal(0, 0.3, size)
    ends = unit * np.exp(x @ b) * rng.weibull(shape, len(x))
    limit = np.quantile(ends, rng.uniform(0.5, 1))
    seen, logs = ends < limit, np.log(np.minimum(ends, limit))

    def terms(t: Any) -> Any:
        z = t["shape"] * (logs - t["level"] - x @ t["b"])
        return seen * (jnp.log(t["shape"]) + z - logs) - jnp.exp(z)

    prior = {
        "level": priors.Normal(0, 10),
        "shape": priors.Gamma(2, 2),
        "b": priors.Normal(np.zeros(size), between(rng, 0.5, 10)),
    }
    return near(prior, terms, {"level": np.log(unit), "shape": shape, "b": b})


def proportions(rng: np.random.Generator) -> Draft:
    """Binomial counts, some of them zero, under beta priors that may crowd the bounds."""
    size, weight = size_of(rng, 1, 64), between(rng, 0.5, 5)
    trials = between(rng, 3, 3000, size).astype(int)
    hits = rng.binomial(trials, rng.beta(1, 4, size))
    a, b = weight + hits, weight + trials - hits
    evidence = stats.betabinom.logpmf(hits, trials, weight, weight).sum()
    constants = np.log(trials + 1) + special.betaln(hits + 1, trials - hits + 1)
    return Draft(
        {"p": priors.Beta(np.full(size, 0.5), 0.5 / np.sqrt(2 * weight + 1))},
        lambda t: hits * jnp.log(t["p"]) + (trials - hits) * jnp.log1p(-t["p"]) - constants,
        lambda: Answer(evidence, a / (a + b), stats.beta.std(a, b)),
    )


FAMILIES = [
    regression,
    polynomial,
    ridge,
    random_effects,
    pooled_rates,
    logit,
    poisson,
    robust,
    survival,
    proportions,
]
