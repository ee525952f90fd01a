"""The diffuse filter and smoother, against generalised least squares on the whole sample."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

from mtsmc.filters import LinearModel, diffuse_filter
from mtsmc.filters.linear_paths import linear_path
from mtsmc.runtime.staging import compiler_options
from tests.filters.examples import with_gaps
from tests.oracles import DenseLinear, assert_moments, over_keys

# A persistent stationary root, a double unit root and a seasonal one, in a skewed basis.
ROOTS = linalg.block_diag(0.999, [[1.0, 1.0], [0.0, 1.0]], -1.0)
BASIS, TILT, IMPACT, LOADING = np.random.default_rng(0).normal(size=(4, 4, 4))
DATA = with_gaps(np.random.default_rng(1).normal(size=(9, 2)))
PRESENT = ~np.isnan(DATA)


def model_at(tilt, inverse=np.linalg.inv):
    basis = BASIS + tilt * TILT
    transition = basis @ ROOTS @ inverse(basis)
    return LinearModel(
        transition, IMPACT[:, :2], LOADING[:2], LOADING[2:, :2], np.ones(2), np.diag([0.3, 0.0])
    )


def regression(tilt):
    """The model with a proper start, the diffuse directions, and their effects by period."""
    model, basis = model_at(tilt), BASIS + tilt * TILT
    variance = np.sum(np.linalg.solve(basis, model.impact)[0] ** 2) / (1 - 0.999**2)
    model = model._replace(initial_covariance=variance * np.outer(basis[:, 0], basis[:, 0]))
    diffuse = linalg.orth(basis[:, 1:])
    effects = np.array([np.linalg.matrix_power(model.transition, t) @ diffuse for t in range(10)])
    return model, diffuse, effects


def least_squares(model, effects):
    """The start's estimate as a matrix on the data, its precision, and the errors' covariance."""
    errors, design = DenseLinear(model, 9).observations[PRESENT], (model.loading @ effects[:-1])
    covariance, design = errors @ errors.T, design[PRESENT]
    weighted = np.linalg.solve(covariance, design)
    precision = design.T @ weighted
    return np.linalg.solve(precision, weighted.T), precision, covariance, design


def log_likelihood(tilt):
    model, _, effects = regression(tilt)
    estimator, precision, covariance, design = least_squares(model, effects)
    residuals = (np.eye(len(design)) - design @ estimator) @ (DATA[PRESENT] - 1)
    log_determinants = (
        np.linalg.slogdet(2 * np.pi * covariance)[1] + np.linalg.slogdet(precision)[1]
    )
    return -(log_determinants + residuals @ np.linalg.solve(covariance, residuals)) / 2


def test_the_likelihood_and_its_gradient_where_the_unit_roots_turn():
    both = jax.value_and_grad(lambda tilt: diffuse_filter(model_at(tilt, jnp.linalg.inv), DATA))
    quick = compiler_options() | {"xla_backend_optimization_level": 0}
    value, slope = jax.jit(both, compiler_options=quick)(0.1)
    assert value == pytest.approx(log_likelihood(0.1), abs=1e-5)
    assert slope == pytest.approx((log_likelihood(0.1001) - log_likelihood(0.0999)) / 2e-4, 1e-3)


def test_smoothed_states():
    model, diffuse, effects = regression(0.1)
    estimator, _, covariance, design = least_squares(model, effects)
    dense = DenseLinear(model, 9)
    errors = dense.observations[PRESENT]
    to_residuals = np.linalg.solve(covariance, np.eye(len(design)) - design @ estimator)
    predictor = effects[1:] @ estimator + dense.states @ errors.T @ to_residuals
    variance = np.sum((dense.states - predictor @ errors) ** 2, axis=-1)
    paths = over_keys(lambda key: linear_path(key, model, DATA, True, diffuse), 4000)()
    states = paths @ np.hstack([model.transition, model.impact]).T
    assert_moments(states, predictor @ (DATA[PRESENT] - 1), variance)
