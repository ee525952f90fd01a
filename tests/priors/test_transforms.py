import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc.priors.transforms import Constant, Covariance, Interval, Product
from mtsmc.runtime.staging import compiled


def parts(unconstrained):
    bounded = [Interval((2,), 1.0), Interval((2, 1), np.array([[-1.0], [0.0]]), 4.0)]
    return [Interval(()), *bounded, Constant(np.ones(2)), Covariance(3, unconstrained)]


@pytest.mark.parametrize("unconstrained", [True, False])
def test_jacobian_by_autodiff_and_round_trip(unconstrained):
    coordinates, natural = Product(parts(unconstrained)), np.tril_indices(3)

    def free_elements(vector):
        *arrays, _, matrix = coordinates.decode(vector)[0]
        return jax.numpy.concatenate([*(array.ravel() for array in arrays), matrix[natural]])

    @compiled
    def evaluate(vector):
        value, log_jacobian = coordinates.decode(vector)
        return value, log_jacobian, coordinates.encode(value), jax.jacfwd(free_elements)(vector)

    vector = np.random.default_rng(0).normal(size=11)
    value, log_jacobian, encoded, jacobian = evaluate(vector)
    assert coordinates.size == 11
    assert_allclose(log_jacobian, np.linalg.slogdet(jacobian)[1])
    assert_allclose(encoded, vector)
    assert_allclose(value[-1], value[-1].T)
    assert (np.linalg.eigvalsh(value[-1]) > 0).all() == unconstrained


def test_a_value_on_its_bound_is_moved_just_inside():
    interval = Interval((2,), 0.0, 1.0)
    value, log_jacobian = compiled(lambda x: interval.decode(interval.encode(x)))(np.arange(2.0))
    assert 0 < value[0] < 1e-300 and 1 - 1e-14 < value[1] < 1
    assert np.isfinite(log_jacobian)


def test_the_jacobian_survives_far_in_the_tails():
    log_jacobian = compiled(Interval((2,), 0.0, 1.0).decode)(np.array([-800.0, 900.0]))[1]
    assert log_jacobian == -1700
