import numpy as np
import pytest

from mtsmc.filters.linear_paths import linear_path
from tests.filters.examples import LINEAR, linear_data, with_gaps
from tests.oracles import DenseLinear, assert_moments, over_keys

MODELS = {
    "plain": LINEAR,
    "no measurement error": LINEAR._replace(noise_covariance=np.zeros((2, 2))),
    "singular start": LINEAR._replace(initial_covariance=np.ones((2, 2))),
    "unit root": LINEAR._replace(transition=np.array([[1.0, 0.0], [0.2, 0.5]])),
    "repeated series": LINEAR._replace(
        loading=LINEAR.loading[[0, 0]],
        feedthrough=LINEAR.feedthrough[[0, 0]],
        noise_covariance=np.zeros((2, 2)),
    ),
}
both_paths = over_keys(lambda *args: [linear_path(*args, smooth) for smooth in (False, True)], 4000)


@pytest.mark.parametrize("name", MODELS)
def test_against_a_dense_normal(name):
    model = MODELS[name]
    data, dense = with_gaps(linear_data(model)), DenseLinear(model, 8)
    for path, law in zip(both_paths(model, data), (dense.filtered, dense.given), strict=True):
        states = path @ np.hstack([model.transition, model.impact]).T
        assert_moments(states, *law(data, dense.states))
        assert_moments(path[..., 2:], *law(data, dense.shocks))
