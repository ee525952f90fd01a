import functools

import numpy as np
import pytest
from scipy import linalg

from mtsmc import models
from mtsmc.data import read
from mtsmc.filters import guided_filter, quadratic_bootstrap_filter
from mtsmc.policy import POLICY
from tests.oracles import REFERENCE, SIGMAS, VALUES, assert_moments, assert_unbiased, over_keys

FILES = ["rbc_mild.csv", "rbc_nonlinear.csv"]
NAMES, NOISE = ["y", "i", "l"], np.array([0.006, 0.004, 0.004])


def quadratic(theta=None):
    return models.rbc_model().solve(2, theta=theta).quadratic_model(NAMES, NOISE)


@functools.cache
def estimates(method, size):
    """The model and data are arguments, so that one compilation serves all.

    The noisiest estimates have a relative sd of 0.9, so the mean of this many has one of 0.04.
    """
    return over_keys(lambda key, model, data: method(key, model, data, size), 450, width=1)


@pytest.mark.parametrize("name", FILES)
def test_reference_kalman_likelihood(name):
    expected = VALUES[name]["approx"]["loglik_at_truth"]
    assert models.rbc(REFERENCE / name).approx({}) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    ("method", "size"), [(guided_filter, 8), (quadratic_bootstrap_filter, 4000)]
)
@pytest.mark.slow
def test_reference_second_order_likelihood(name, method, size):
    reference = VALUES[name]["target"]
    draws = estimates(method, size)(quadratic(), read(REFERENCE / name).values)
    assert_unbiased(draws, reference["loglik_at_truth"], slack=SIGMAS * reference["loglik_se"])


@pytest.mark.parametrize(
    "values",
    [
        (1.1, 0.5, 0.35, 34.9, -98.3, 0.64, 0.91, 1.49, 1.40),
        (0.9, 0.5, 0.35, 17.1, 79.5, 0.77, 0.44, 4.99, 1.57),
        (2.3, 0.5, 0.35, 22.5, 103.0, 0.55, 0.60, 3.61, 1.53),
    ],
)
@pytest.mark.slow
def test_the_guide_holds_where_whole_gauss_newton_steps_overshoot(values):
    """Far out in the prior, the bootstrap filter's sd is in the tens or hundreds."""
    model = quadratic(dict(zip(models.rbc_model().prior, values, strict=True)))
    draws = estimates(guided_filter, 8)(model, read(REFERENCE / "rbc_nonlinear.csv").values)
    assert draws.std() < POLICY.noise_limit


def test_simulated_data_under_small_shocks_have_the_linear_covariance():
    theta = {"sigma_z": 0.2, "sigma_b": 0.16, "rho_z": 0.5, "rho_b": 0.3}
    a, b, c, d, intercept = map(
        np.asarray, models.rbc_model().solve(theta=theta).linear_model(NAMES, None)[:5]
    )
    covariance = c @ linalg.solve_discrete_lyapunov(a, b @ b.T) @ c.T + d @ d.T
    draws = over_keys(lambda key: models.simulate_rbc(key, 1, theta)[0], 4000)()
    assert_moments(draws, intercept, np.diag(covariance) + NOISE**2)
