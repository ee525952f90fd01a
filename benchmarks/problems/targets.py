"""Problems whose posterior and evidence are known in closed form or by quadrature."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import special, stats

from mtsmc import priors

PRIOR_SD = 3.0


class Known(NamedTuple):
    """A problem in the one parameter `x`, a vector, with its answers."""

    prior: dict[str, Any]
    target: Callable[..., Any]
    approx: Callable[..., Any] | None
    log_evidence: float
    mean: np.ndarray
    sd: np.ndarray


def normal_likelihood(centre: Any, sd: Any) -> Callable[..., Any]:
    return lambda theta: jnp.sum(norm.logpdf(theta["x"], np.array(centre, float), np.array(sd)))


def normal(centre: Any = (1.0, -2.0), sd: Any = (0.2, 0.5), power: float = 1.0) -> Known:
    """A normal likelihood raised to `power`, whose approximation is wider and a little off."""
    centre, sd = np.array(centre, float), np.array(sd, float)
    width = sd / np.sqrt(power)
    constant = np.log(np.sqrt(2 * np.pi) * width) - power * np.log(np.sqrt(2 * np.pi) * sd)
    evidence = np.sum(constant + stats.norm.logpdf(centre, 0, np.hypot(PRIOR_SD, width)))
    variance = 1 / (PRIOR_SD**-2 + width**-2)
    return Known(
        {"x": priors.Normal(np.zeros_like(centre), PRIOR_SD)},
        normal_likelihood(centre, sd),
        normal_likelihood(centre + 2 * sd, 1.3 * sd),
        evidence,
        variance * centre / width**2,
        np.sqrt(variance),
    )


def with_noise(exact: Callable[..., Any], sd: float = 1.0) -> Callable[..., Any]:
    """An unbiased estimate whose noise grows with `x[0]`, so that a biased sampler would drift."""

    def estimate(theta: Any, key: Any) -> Any:
        scale = 2 * sd * jax.nn.sigmoid(4 * (jnp.ravel(theta["x"])[0] - 1))
        return exact(theta) + scale * jax.random.normal(key) - scale**2 / 2

    return estimate


def far_and_narrow() -> Known:
    """The approximation is 25 posterior standard deviations away, and ten times too narrow."""
    return normal()._replace(approx=normal_likelihood([-4.0, 4.0], [0.02, 0.05]))


def two_modes() -> Known:
    """In five dimensions, with masses 0.3 at −2 and 0.7 at 2, and 45 of their widths apart."""
    low, high = normal([-2.0] * 5, [0.2] * 5), normal([2.0] * 5, [0.2] * 5)

    def target(theta: Any) -> Any:
        return jnp.logaddexp(np.log(0.3) + low.target(theta), np.log(0.7) + high.target(theta))

    mean = 0.4 * high.mean
    sd = np.sqrt(high.sd**2 + high.mean**2 - mean**2)
    return Known(high.prior, target, None, high.log_evidence, mean, sd)


def banana() -> Known:
    """`x[1]` lies within 0.1 of `x[0]² − 2`."""

    def target(theta: Any) -> Any:
        first, second = theta["x"]
        return norm.logpdf(first, 0.0, 1.0) + norm.logpdf(second, first**2 - 2, 0.1)

    # Given x[0], everything is normal.
    x, step = np.linspace(-8, 8, 4001, retstep=True)
    spread = np.hypot(PRIOR_SD, 0.1)
    density = (
        stats.norm.pdf(x, 0, PRIOR_SD) * stats.norm.pdf(x) * stats.norm.pdf(x**2 - 2, 0, spread)
    )
    weights, shrunk = density / density.sum(), (PRIOR_SD / spread) ** 2
    means = np.stack([x, shrunk * (x**2 - 2)])
    mean = means @ weights
    sd = np.sqrt(means**2 @ weights - mean**2 + [0, shrunk * 0.1**2])
    return Known(normal().prior, target, None, np.log(density.sum() * step), mean, sd)


def ill_scaled(size: int = 40) -> Known:
    """A normal with correlations `0.9^distance` and scales from 1e-4 to 1e2."""
    scales, index = np.geomspace(1e-4, 1e2, size), np.arange(size)
    correlation, centre = 0.9 ** np.abs(index - index[:, None]), np.cos(index)
    whitener = np.linalg.inv(np.linalg.cholesky(correlation))
    constant = np.log(np.diag(whitener) / np.sqrt(2 * np.pi)).sum()

    def target(theta: Any) -> Any:
        return constant - jnp.sum((whitener @ (theta["x"] / scales - centre)) ** 2) / 2

    wide = 10.0**2 * np.eye(size)
    evidence = stats.multivariate_normal.logpdf(centre, cov=correlation + wide)
    gain = wide @ np.linalg.inv(correlation + wide)
    mean, sd = scales * (gain @ centre), scales * np.sqrt(np.diag(gain @ correlation))
    return Known({"x": priors.Normal(0.0, 10 * scales)}, target, None, evidence, mean, sd)


def closely_approximated() -> Known:
    """The same, with an approximation that is 5% too wide in every direction."""
    known = ill_scaled()
    return known._replace(approx=lambda theta: known.target(theta) / 1.05**2)


def unequal_modes(size: int = 30) -> Known:
    """Three correlated modes of masses 0.5, 0.3 and 0.2. The lightest is by far the highest."""
    index = np.arange(size)
    shapes = [(0.3, 0.25, np.cos(index)), (-0.3, 0.22, -np.cos(index)), (0.1, 0.19, np.sin(index))]
    means = 2 * np.array([centre for *_, centre in shapes])
    covariances = np.array([sd**2 * rho ** np.abs(index - index[:, None]) for rho, sd, _ in shapes])
    whiteners, masses = np.linalg.inv(np.linalg.cholesky(covariances)), np.array([0.5, 0.3, 0.2])
    constants = np.log(masses) + np.linalg.slogdet(whiteners / np.sqrt(2 * np.pi))[1]

    def target(theta: Any) -> Any:
        standard = jnp.sum(whiteners * (theta["x"] - means)[:, None], axis=2)
        posterior = jax.nn.logsumexp(constants - jnp.sum(standard**2, axis=1) / 2)
        return posterior - norm.logpdf(theta["x"], 0, PRIOR_SD).sum()

    mean = masses @ means
    sd = np.sqrt(masses @ (means**2 + np.diagonal(covariances, 0, 1, 2)) - mean**2)
    return Known({"x": priors.Normal(np.zeros(size), PRIOR_SD)}, target, None, 0.0, mean, sd)


def against_the_prior(size: int = 30) -> Known:
    """Nine tenths of the mass lie eight of the prior's sds out, in the first parameter alone."""
    means, masses, width = np.zeros((2, size)), np.array([0.1, 0.9]), 0.2
    means[1, 0] = 8 * PRIOR_SD

    def target(theta: Any) -> Any:
        posterior = jax.nn.logsumexp(norm.logpdf(theta["x"], means, width).sum(axis=1), b=masses)
        return posterior - norm.logpdf(theta["x"], 0, PRIOR_SD).sum()

    mean = masses @ means
    sd = np.sqrt(masses @ means**2 + width**2 - mean**2)
    return Known({"x": priors.Normal(np.zeros(size), PRIOR_SD)}, target, None, 0.0, mean, sd)


def skewed(size: int = 30, shape: float = 3.0) -> Known:
    """Correlated combinations of the parameters are the logs of gamma variables."""
    index = np.arange(size)
    factor = 0.2 * np.linalg.cholesky(0.8 ** np.abs(index - index[:, None]))
    whitener, centre = np.linalg.inv(factor), np.cos(index)
    constant = np.linalg.slogdet(whitener)[1] - size * special.gammaln(shape)

    def target(theta: Any) -> Any:
        logs = whitener @ (theta["x"] - centre)
        # The cap is far out in the tail. It keeps the likelihood finite at prior draws.
        growth = jnp.exp(jnp.minimum(logs, 6.0)) * jnp.maximum(logs - 5.0, 1.0)
        posterior = constant + jnp.sum(shape * logs - growth)
        return posterior - norm.logpdf(theta["x"], 0, PRIOR_SD).sum()

    mean = centre + factor.sum(axis=1) * special.digamma(shape)
    sd = np.full(size, 0.2 * np.sqrt(special.polygamma(1, shape)))
    return Known({"x": priors.Normal(np.zeros(size), PRIOR_SD)}, target, None, 0.0, mean, sd)


def log_exponentials(size: int = 30) -> Known:
    """Each has the one long tail that the log of a parameter has if it may well be zero."""
    width = 0.2

    def target(theta: Any) -> Any:
        logs = theta["x"] / width
        posterior = jnp.sum(logs - jnp.exp(logs)) - size * np.log(width)
        return posterior - norm.logpdf(theta["x"], 0, PRIOR_SD).sum()

    mean, sd = np.full(size, -width * np.euler_gamma), np.full(size, width * np.pi / np.sqrt(6))
    return Known({"x": priors.Normal(np.zeros(size), PRIOR_SD)}, target, None, 0.0, mean, sd)


def ridged(size: int = 32, bend: float = 0.35) -> Known:
    """A quarter of the parameters follow the squares of others, as along a curved ridge."""
    bent, centre, width = size // 4, np.cos(np.arange(size)), 0.1

    def target(theta: Any) -> Any:
        z = (theta["x"] - centre) / width
        straight = z.at[:bent].add(-bend * (z[-bent:] ** 2 - 1))
        posterior = norm.logpdf(straight).sum() - size * np.log(width)
        return posterior - norm.logpdf(theta["x"], 0, PRIOR_SD).sum()

    sd = width * np.sqrt(1 + 2 * bend**2 * (np.arange(size) < bent))
    return Known({"x": priors.Normal(np.zeros(size), PRIOR_SD)}, target, None, 0.0, centre, sd)


def at_a_cliff(size: int = 30) -> Known:
    """The likelihood is zero from one posterior sd before its peak, along a slanted direction."""
    free = normal(np.cos(np.arange(size)), np.full(size, 0.1))
    sd, direction = free.sd[0], np.full(size, size**-0.5)
    tail = stats.truncnorm(1.0, np.inf)

    def target(theta: Any) -> Any:
        return jnp.where((theta["x"] - free.mean) @ direction > sd, free.target(theta), -jnp.inf)

    mean = free.mean + sd * tail.mean() * direction
    sds = sd * np.sqrt(1 + (tail.var() - 1) * direction**2)
    return Known(free.prior, target, None, free.log_evidence + stats.norm.logsf(1.0), mean, sds)


def spike_on_a_slab(size: int, share: float, centre: float = 0.0) -> Known:
    """Two normal likelihoods about one centre. The narrow one has this share of the mass."""
    slab, spike = (normal(np.full(size, centre), np.full(size, sd)) for sd in (1.0, 0.08))
    offsets = np.log([1 - share, share]) - [slab.log_evidence, spike.log_evidence]

    def target(theta: Any) -> Any:
        return jnp.logaddexp(offsets[0] + slab.target(theta), offsets[1] + spike.target(theta))

    mean = (1 - share) * slab.mean + share * spike.mean
    square = (1 - share) * (slab.sd**2 + slab.mean**2) + share * (spike.sd**2 + spike.mean**2)
    return Known(slab.prior, target, None, 0.0, mean, np.sqrt(square - mean**2))


def funnel(size: int = 9) -> Known:
    """`x[0]` is the log of the others' sd, and has an sd of 1.5 itself."""

    def target(theta: Any) -> Any:
        log_sd, rest = theta["x"][0], theta["x"][1:]
        posterior = norm.logpdf(log_sd, -3, 1.5) + norm.logpdf(rest, 0, jnp.exp(log_sd)).sum()
        return posterior - norm.logpdf(theta["x"], 0, PRIOR_SD).sum()

    mean, sd = np.r_[-3.0, np.zeros(size - 1)], np.r_[1.5, np.full(size - 1, np.exp(1.5**2 - 3))]
    return Known({"x": priors.Normal(np.zeros(size), PRIOR_SD)}, target, None, 0.0, mean, sd)


HARD = {
    "two modes": two_modes,
    "banana": banana,
    "40-dimensional normal": ill_scaled,
    "far, narrow approximation": far_and_narrow,
}
