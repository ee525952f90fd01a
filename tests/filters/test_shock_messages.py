import jax
import numpy as np
from numpy.testing import assert_allclose

from mtsmc.filters import LinearModel, kalman_filter
from mtsmc.filters.shock_messages import shock_messages


def test_a_message_is_the_exact_effect_of_scaling_one_correlated_shock():
    rng = np.random.default_rng(0)
    matrices = (0.4 * rng.normal(size=shape) for shape in [(2, 2), (2, 3), (2, 2), (2, 3)])
    model = LinearModel(*matrices, np.ones(2), np.diag([0.1, 0.0]), np.eye(2))
    data, sds = rng.normal(size=(4, 2)), rng.uniform(0.5, 2, (4, 3))
    data[1, 0] = np.nan
    correlation = np.array([[1, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1]])

    def exact(sds):
        covariances = sds[:, :, None] * correlation * sds[:, None]
        return kalman_filter(model, data, shock_covariances=covariances)

    messages, terms = jax.jit(shock_messages)(model, data, sds, correlation)
    changed = jax.jit(jax.vmap(exact))(sds * (1 + 2 * np.eye(12).reshape(12, 4, 3)))
    assert_allclose(terms.sum() + messages.log_ratio(3.0).ravel(), changed, rtol=1e-9)
