"""Problems whose posterior and evidence are known in closed form or by quadrature."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import stats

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


HARD = {
    "two modes": two_modes,
    "banana": banana,
    "40-dimensional normal": ill_scaled,
    "far, narrow approximation": far_and_narrow,
}
