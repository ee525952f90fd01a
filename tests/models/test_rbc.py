import functools

import numpy as np
import pytest
from scipy import linalg

from mtsmc import models
from mtsmc.data import read
from mtsmc.filters import guided_filter, quadratic_bootstrap_filter
from tests.oracles import REFERENCE, SIGMAS, VALUES, assert_moments, assert_unbiased, over_keys

FILES = ["rbc_mild.csv", "rbc_nonlinear.csv"]
NAMES, NOISE = ["y", "i", "l"], np.array([0.006, 0.004, 0.004])


@functools.cache
def estimates(method, size):
    """The data are an argument, so that one compilation serves both files.

    The noisiest estimates have a relative sd of 0.9, so the mean of this many has one of 0.04.
    """
    model = models.rbc_model().solve(2).quadratic_model(NAMES, NOISE)
    return over_keys(lambda key, data: method(key, model, data, size), 450, width=1)


@pytest.mark.parametrize("name", FILES)
def test_reference_kalman_likelihood(name):
    expected = VALUES[name]["approx"]["loglik_at_truth"]
    assert models.rbc(REFERENCE / name).approx({}) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    ("method", "size"), [(guided_filter, 8), (quadratic_bootstrap_filter, 4000)]
)
def test_reference_second_order_likelihood(name, method, size):
    reference = VALUES[name]["target"]
    draws = estimates(method, size)(read(REFERENCE / name).values)
    assert_unbiased(draws, reference["loglik_at_truth"], slack=SIGMAS * reference["loglik_se"])


def test_simulated_data_under_small_shocks_have_the_linear_covariance():
    theta = {"sigma_z": 0.2, "sigma_b": 0.16, "rho_z": 0.5, "rho_b": 0.3}
    a, b, c, d, intercept = map(
        np.asarray, models.rbc_model().solve(theta=theta).linear_model(NAMES, None)[:5]
    )
    covariance = c @ linalg.solve_discrete_lyapunov(a, b @ b.T) @ c.T + d @ d.T
    draws = over_keys(lambda key: models.simulate_rbc(key, 1, theta)[0], 4000)()
    assert_moments(draws, intercept, np.diag(covariance) + NOISE**2)
