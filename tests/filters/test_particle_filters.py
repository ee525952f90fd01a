import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose

from mtsmc.filters import (
    LinearModel,
    StateSpaceModel,
    bootstrap_filter,
    guided_filter,
    quadratic_bootstrap_filter,
)
from tests.filters.examples import CURVED, CURVED_DATA, FLAT, LINEAR, PRUNED, linear_data, with_gaps
from tests.oracles import DenseLinear, assert_unbiased, over_keys, quadratic_by_quadrature

# So few particles that the log of the estimate is visibly biased, which the estimate must not be.
SIZES = {guided_filter: 2, quadratic_bootstrap_filter: 40}
AUTOREGRESSION = StateSpaceModel(
    initial=lambda key, size: jax.random.normal(key, (size,)) / 0.6,
    transition=lambda key, x: 0.8 * x + jax.random.normal(key, x.shape),
    log_density=lambda x, y: norm.logpdf(y[0], x),
)


@functools.cache
def estimates(method):
    return over_keys(lambda key, model, data: method(key, model, data, SIZES[method]), 5000)


@pytest.mark.parametrize("gaps", [False, True])
def test_on_a_linear_model_guided_is_exact_and_bootstrap_unbiased(gaps):
    data = with_gaps(linear_data()) if gaps else linear_data()
    exact = DenseLinear(LINEAR, 8).log_likelihood(data)
    assert_allclose(estimates(guided_filter)(FLAT, data), exact, rtol=0, atol=1e-4)
    assert_unbiased(estimates(quadratic_bootstrap_filter)(FLAT, data), exact)


@pytest.mark.parametrize("method", SIZES)
@pytest.mark.parametrize("model", [CURVED, PRUNED], ids=["unpruned", "pruned"])
def test_unbiased_against_quadrature(method, model):
    exact = quadratic_by_quadrature(model, CURVED_DATA).log_likelihood
    assert_unbiased(estimates(method)(model, CURVED_DATA), exact)


@pytest.mark.parametrize("method", SIZES)
def test_units_do_not_matter(method):
    """A state measured in units of 1e-25, whose squares float32 cannot hold."""
    rows, columns = np.array([1e25, 1, 1]), np.array([1e-25, 1])
    rescaled = CURVED._replace(
        constant=rows * CURVED.constant,
        linear=rows[:, None] * CURVED.linear * columns,
        hessians=rows[:, None, None] * CURVED.hessians * columns * columns[:, None],
        initial_factor=1e25 * CURVED.initial_factor,
    )
    exact = quadratic_by_quadrature(CURVED, CURVED_DATA).log_likelihood
    assert_unbiased(estimates(method)(rescaled, CURVED_DATA), exact)


@pytest.mark.parametrize("method", SIZES)
def test_an_invalid_model_has_zero_likelihood(method):
    invalid = CURVED._replace(linear=np.nan * CURVED.linear)
    assert (estimates(method)(invalid, CURVED_DATA) == -np.inf).all()


def test_bootstrap_of_any_model_is_unbiased_and_skips_missing_rows():
    data = with_gaps(linear_data())[:, :1]
    one = np.ones((1, 1))
    exact = DenseLinear(LinearModel.observing_state(0.8 * one, one, one, one), 8)
    draws = over_keys(lambda key: bootstrap_filter(key, AUTOREGRESSION, data, 10), 20_000)()
    assert_unbiased(draws, exact.log_likelihood(data))


def test_particles_that_turn_to_nan_die_alone():
    model = AUTOREGRESSION._replace(log_density=lambda x, y: 0 * jnp.log(x))
    draws = over_keys(lambda key: bootstrap_filter(key, model, np.zeros((1, 1)), 4), 5000)()
    assert (draws == -np.inf).any() and not np.isnan(draws).any()
    assert_unbiased(draws, np.log(0.5))


@pytest.mark.parametrize(
    ("method", "model"),
    [
        (bootstrap_filter, AUTOREGRESSION),
        (guided_filter, CURVED),
        (quadratic_bootstrap_filter, CURVED),
    ],
)
def test_particles_of_past_periods_are_not_kept(method, model):
    size, num_periods = 10_000, 1000
    program = jax.jit(lambda key, data: method(key, model, data, size))
    program = program.lower(jax.random.key(0), np.zeros((num_periods, 2)))
    program = program.compile({"xla_backend_optimization_level": 0})
    assert program.memory_analysis().temp_size_in_bytes < size * num_periods / 2


@pytest.mark.parametrize("size", [0, -1, 2.5])
def test_a_bad_size_is_refused(size):
    with pytest.raises(ValueError, match="num_particles must be a positive integer"):
        bootstrap_filter(jax.random.key(0), AUTOREGRESSION, np.zeros((3, 1)), size)
