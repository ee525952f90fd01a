import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc.filters import LinearModel, kalman_filter
from mtsmc.runtime.staging import compiled
from tests.filters.examples import LINEAR, linear_data, with_gaps
from tests.oracles import DenseLinear

kalman = compiled(kalman_filter)
STATIONARY = LINEAR._replace(initial_covariance=None)
RANDOM_WALK = np.array([[1.0, 0.0], [0.2, 0.5]])
MODELS = {
    "stationary": STATIONARY,
    "given start": LINEAR,
    "no measurement error": STATIONARY._replace(noise_covariance=np.zeros((2, 2))),
    "singular start": STATIONARY._replace(transition=0.5 * np.eye(2), impact=np.ones((2, 2))),
    "unit root with a given start": LINEAR._replace(transition=RANDOM_WALK),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("gaps", [False, True])
def test_against_a_dense_normal(name, gaps):
    model = MODELS[name]
    data = with_gaps(linear_data(model)) if gaps else linear_data(model)
    assert_allclose(kalman(model, data), DenseLinear(model, 8).log_likelihood(data), rtol=1e-10)


def test_no_data_have_likelihood_one():
    assert kalman(LINEAR, np.full((8, 2), np.nan)) == 0


def test_a_long_sample_without_measurement_error_against_least_squares():
    """Observing the state exactly makes the model a VAR, and its covariance zero."""
    a, b = LINEAR.transition, LINEAR.impact
    model = LinearModel.observing_state(a, b, np.eye(2), np.zeros((2, 2)))
    data = np.random.default_rng(0).normal(size=(3000, 2))
    shocks = np.linalg.solve(b, (data[1:] - data[:-1] @ a.T).T)
    expected = DenseLinear(model, 1).log_likelihood(data[:1]) - np.sum(shocks**2) / 2
    expected -= 2999 * np.log(2 * np.pi * np.linalg.det(b))
    assert_allclose(kalman(model, data), expected, rtol=1e-10)


def test_a_repeated_series_adds_nothing_unless_it_disagrees():
    twice = LINEAR._replace(
        loading=LINEAR.loading[[0, 0]],
        feedthrough=LINEAR.feedthrough[[0, 0]],
        intercept=np.zeros(2),
        noise_covariance=np.zeros((2, 2)),
    )
    data = linear_data()[:, [0, 0]]
    assert_allclose(kalman(twice, data), DenseLinear(twice, 8).log_likelihood(data * [1, np.nan]))
    assert kalman(twice, data + np.array([0, 0.01])) == -np.inf


def test_a_unit_root_has_no_stationary_start():
    model = STATIONARY._replace(transition=RANDOM_WALK)
    assert kalman(model, linear_data()) == -np.inf
    with pytest.raises(ValueError, match="unit root"):
        kalman_filter(model, linear_data())
