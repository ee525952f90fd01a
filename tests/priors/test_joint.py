import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mtsmc.priors import Fixed, Gamma, Joint, Normal, Uniform
from mtsmc.priors.joint import as_prior
from mtsmc.runtime.staging import compiled
from tests.oracles import assert_mean, over_keys

PRIOR = Joint({"a": Normal(0, 1), "b": Normal([0, 0], 1), "c": Uniform(1, 3), "d": Fixed(7)})
THETA = {"d": 7.0, "c": 1.5, "b": np.array([0.3, -1.0]), "a": 2.0}


def test_the_density_is_the_product():
    expected = stats.norm.logpdf([2, 0.3, -1]).sum() - np.log(2)
    assert_allclose(compiled(PRIOR.log_prob)(THETA), expected)


def test_parts_are_drawn_independently():
    draws = over_keys(PRIOR.sample, 5000)()
    assert_mean(draws["a"][:, None] * np.column_stack([draws["b"], draws["c"] - 2]), 0.0)
    assert (draws["d"] == 7).all()


def test_coordinates_go_by_name():
    coordinates = PRIOR.coordinates(True)
    vector = compiled(coordinates.encode)(THETA)
    assert_allclose(vector, [2, 0.3, -1, np.log(1 / 3)])
    jax.tree.map(assert_allclose, compiled(coordinates.decode)(vector)[0], THETA)


def test_unpacking_replaces_one_part():
    assert as_prior({**PRIOR, "b": Fixed([0, 0])}).coordinates(True).size == 2


@pytest.mark.parametrize(
    ("prior", "error", "message"),
    [
        ({}, ValueError, "no parameters"),
        ({"a": 0.5}, TypeError, "Fixed"),
        ({"a": Normal}, TypeError, "not a distribution"),
        ({"a": stats.norm()}, TypeError, "not a distribution"),
        ({1: Normal(0, 1)}, TypeError, "strings"),
        ({"a": Normal(0, 1), ("a", "b"): Normal([0, 0], 1)}, ValueError, "a more than once"),
        ([Normal(0, 1)], TypeError, "dict of distributions"),
        (Normal(0, 1), TypeError, "dict of distributions"),
    ],
)
def test_mistakes_are_named(prior, error, message):
    with pytest.raises(error, match=message):
        as_prior(prior)


def test_parts_of_one_kind_are_stacked_and_keep_their_places():
    parts = {
        "a": Gamma(2.0, 0.1),
        "b": Normal(np.array([5.0, 6.0]), 0.1),
        "c": Normal(-3.0, 0.1),
        "d": Gamma(7.0, 0.2),
        "e": Normal(9.0, 0.1),
    }
    joint, position = Joint(parts), np.array([np.log(2), 5, 6, -3, np.log(7), 9])
    coordinates = joint.coordinates(True)
    theta, log_jacobian = coordinates.decode(position)
    np.testing.assert_allclose(np.hstack(list(theta.values())), [2, 5, 6, -3, 7, 9])
    np.testing.assert_allclose(log_jacobian, np.log(14))
    np.testing.assert_allclose(coordinates.encode(theta), position)
    each = sum(part.log_prob(theta[name]).sum() for name, part in parts.items())
    np.testing.assert_allclose(joint.log_prob(theta), each)
    draw = jax.jit(lambda key: joint.draw_position(key, coordinates))(jax.random.key(0))
    np.testing.assert_allclose(draw, position, atol=0.5)
