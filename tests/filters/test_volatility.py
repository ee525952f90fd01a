import functools

import numpy as np
import pytest
from scipy import stats

from mtsmc.filters.volatility import volatility_filter, volatility_smoother
from tests.oracles import assert_moments, assert_unbiased, over_keys, volatility_by_quadrature

NOISE = np.random.default_rng(0).normal(size=40)
WILD = NOISE * np.exp(3 * np.sin(np.arange(40) / 5))
# (rho, xi, series). The second and third are those in which paths replace the lattice.
CASES = {
    "moderate": (0.5, 0.3, NOISE),
    "nearly a random walk": (0.9999, 0.08, NOISE),
    "nearly constant": (0.95, 0.03, NOISE),
    "persistent and large": (0.95, 1.5, WILD),
    "huge": (0.3, 5.0, WILD),
    "negative rho": (-0.8, 0.7, NOISE),
    "outliers": (0.2, 0.4, 30 * NOISE),
    "tiny residuals": (0.98, 0.6, NOISE / 1000),
    "zeros": (0.9, 1.0, np.where(np.arange(40) % 5, NOISE, 0.0)),
    "missing": (0.9, 0.8, np.where(np.arange(40) % 13 < 4, np.nan, WILD)),
}


@functools.cache
def estimates(size):
    return over_keys(lambda key, *case: volatility_filter(key, *case, size), 2000)


@functools.cache
def quadrature(name):
    rho, xi, series = CASES[name]
    return volatility_by_quadrature(rho, xi, series, reach=min(30, 50 * xi))


@pytest.mark.parametrize("name", CASES)
def test_the_default_size_is_unbiased_and_quiet(name):
    draws = estimates(8)(*CASES[name])
    assert_unbiased(draws, quadrature(name).log_likelihood)
    assert draws.std() < 0.1


@pytest.mark.parametrize("name", ["moderate", "persistent and large", "huge", "zeros"])
def test_a_size_that_is_noisy_is_still_unbiased(name):
    draws = estimates(4)(*CASES[name])
    assert draws.std() > 0.02
    assert_unbiased(draws, quadrature(name).log_likelihood)


@pytest.mark.parametrize("rho", [0.0, 0.999999])
@pytest.mark.parametrize("scale", [1.0, 1e4])
def test_constant_volatility_gives_the_normal_density(rho, scale):
    assert_unbiased(estimates(8)(rho, 0.0, scale * NOISE), stats.norm.logpdf(scale * NOISE).sum())


@pytest.mark.parametrize("xi", [0.5, 60.0])
def test_all_zeros_have_a_lognormal_mean(xi):
    covariance = xi**2 / (1 - 0.5**2) * 0.5 ** np.abs(np.subtract.outer(*[np.arange(40)] * 2))
    expected = covariance.sum() / 8 - 20 * np.log(2 * np.pi)
    assert_unbiased(estimates(8)(0.5, xi, np.zeros(40)), expected)


@pytest.mark.parametrize(("rho", "xi"), [(1.0, 0.2), (-1.5, 0.2), (np.nan, 0.2), (0.5, np.nan)])
def test_no_stationary_law_means_zero_likelihood(rho, xi):
    assert (estimates(8)(rho, xi, NOISE) == -np.inf).all()


smoother = over_keys(volatility_smoother, 6000, width=50)


@pytest.mark.parametrize("name", ["nearly a random walk", "persistent and large", "missing"])
def test_smoothed_paths_against_quadrature(name):
    exact = quadrature(name)
    mean = exact.smoothed @ exact.h
    assert_moments(smoother(*CASES[name]), mean, exact.smoothed @ exact.h**2 - mean**2)


def test_without_data_smoothed_paths_follow_the_law_of_motion():
    paths = smoother(0.7, 0.5, np.full(40, np.nan))
    assert_moments(paths[:, 1:] - 0.7 * paths[:, :-1], 0.0, 0.25)
