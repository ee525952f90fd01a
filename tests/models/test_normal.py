import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mtsmc.models import discrepancy, normal_pair, simulate_normal
from tests.oracles import assert_moments

GRID = np.linspace(-30, 30, 600_001)


def test_prior_times_likelihood_is_each_posterior():
    prior, target, approx = normal_pair(-3, 0.2)
    x = np.array([-3.1, 0.4])
    log_prior = stats.norm.logpdf(x, prior["x"].mean, prior["x"].sd)
    assert_allclose(log_prior + target({"x": x}), stats.norm.logpdf(x))
    assert_allclose(log_prior + approx({"x": x}), stats.norm.logpdf(x, -3, 0.2))


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (2, 1), (-3, 0.2), (0, 3), (1, 1 + 1e-9)])
def test_discrepancy_against_a_sum_over_a_grid(mean, sd):
    overlap = np.minimum(stats.norm.pdf(GRID), stats.norm.pdf(GRID, mean, sd)).sum() * 1e-4
    assert discrepancy(mean, sd) == pytest.approx(1 - overlap, abs=1e-7)


def test_the_simulator():
    assert_moments(np.asarray(simulate_normal(0, -3, 0.2, 5000)), -3, 0.04)


@pytest.mark.parametrize("function", [normal_pair, discrepancy])
def test_a_zero_sd_is_refused(function):
    with pytest.raises(ValueError, match="sd must be positive"):
        function(0, 0)
