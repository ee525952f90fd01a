"""Small state-space models that the brute-force oracles can solve."""

import numpy as np

from mtsmc.filters import LinearModel, QuadraticModel
from tests.oracles import DenseLinear

LINEAR = LinearModel(
    transition=np.array([[0.8, 0.2], [-0.1, 0.5]]),
    impact=np.array([[0.5, 0.0], [0.3, 0.4]]),
    loading=np.array([[1.0, 0.0], [0.4, -0.7]]),
    feedthrough=np.array([[0.6, 0.1], [0.0, 0.5]]),
    intercept=np.array([1.0, -2.0]),
    noise_covariance=np.array([[0.5, 0.2], [0.2, 0.4]]),
    initial_covariance=np.array([[1.0, 0.5], [0.5, 0.5]]),
)
# The same model, as the particle filters take it.
FLAT = QuadraticModel(
    constant=np.zeros(4),
    linear=np.block([[LINEAR.transition, LINEAR.impact], [LINEAR.loading, LINEAR.feedthrough]]),
    hessians=np.zeros((4, 4, 4)),
    initial_factor=np.linalg.cholesky(LINEAR.initial_covariance),
    intercept=LINEAR.intercept,
    noise=LINEAR.noise_covariance,
)

CURVED = QuadraticModel(
    constant=np.array([0.1, -0.2, 0.0]),
    linear=np.array([[0.7, 0.5], [1.0, 0.4], [-0.3, 0.6]]),
    hessians=np.array([[[0.2, 0.1], [0.1, 0.1]], [[-0.2, 0], [0, 0.3]], [[0, 0.2], [0.2, 0]]]),
    initial_factor=np.array([[0.6]]),
    intercept=np.array([1.0, 0.0]),
    noise=np.array([0.7, 0.6]),
)
PRUNED = CURVED._replace(
    constant=np.insert(CURVED.constant, 1, 0.0),
    linear=np.insert(np.insert(CURVED.linear, 1, 0.0, axis=1), 1, [0.0, 0.7, 0.5], axis=0),
    hessians=np.insert(CURVED.hessians, 1, 0.0, axis=0),
    initial_factor=np.array([[0.6], [0.6]]),
)
CURVED_DATA = np.array([[2.4, 0.9], [np.nan, -0.8], [2.2, 0.3]])


def with_gaps(data):
    """Whole and partial rows go missing, the first among them."""
    data = data.copy()
    data[0, 0] = data[2] = data[4, 1] = np.nan
    return data


def linear_data(model=LINEAR):
    return DenseLinear(model, 8).simulate(0)
