from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc.results.bands import Bands, over_posterior


def test_draws_follow_the_weights_keep_their_parameters_together_and_get_their_own_keys():
    def path(theta, key):
        return jnp.array([theta["b"], theta["a"][0, 1], jax.random.uniform(key)])

    particles = {"b": np.arange(4), "a": np.arange(16.0).reshape(4, 2, 2)}
    posterior = SimpleNamespace(particles=particles, weights=[0, 1, 3, 0])
    b, a, noise = over_posterior(0, path, posterior, 100).T
    assert np.bincount(b.astype(int)).tolist() == [0, 25, 75]
    assert_allclose(a, 4 * b + 1)
    assert len(set(noise)) == 100


@pytest.mark.parametrize(
    ("particles", "weights", "error", "message"),
    [
        (np.ones(2), [1, 1], TypeError, "dict of"),
        ({"a": [1, 2]}, [1, -0.5], ValueError, "non-negative"),
        ({"a": [1, 2]}, [0, 0], ValueError, "not all zero"),
        ({"a": [1, 2]}, [1, np.nan], ValueError, "finite"),
        ({"a": [1, 2, 3]}, [1, 1], ValueError, "2 weights, but the draws of 'a'"),
        ({"a": [np.nan]}, [1], ValueError, "None of the 5 draws"),
    ],
)
def test_a_bad_posterior_is_refused(particles, weights, error, message):
    posterior = SimpleNamespace(particles=particles, weights=weights)
    with pytest.raises(error, match=message):
        over_posterior(0, lambda theta, key: theta["a"], posterior, 5)


def test_summaries_are_by_period():
    bands = Bands.of(np.arange(101.0)[:, None, None] ** [[1], [2]], ["x"], 1, None)
    assert_allclose(bands.mean()["x"], [50, 3350])
    assert_allclose(bands.quantile(0.5)["x"], [50, 2500])
    assert_allclose(bands.band(0.8)["x"], [[10, 100], [90, 8100]])
    assert repr(bands) == "Bands(101 draws of x; 1 to 2)"
    with pytest.raises(ValueError, match="level"):
        bands.band(90)
    with pytest.raises(KeyError, match="no path 'y', only: x"):
        bands["y"]


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (["1999Q3", "1999Q4"], ("1999Q4", "2000Q1", "2000Q2")),
        (["1999M10", "1999M11"], ("1999M11", "1999M12", "2000M01")),
        (["1998", "1999"], ("1999", "2000", "2001")),
        (["1999-12-30", "1999-12-31"], None),
    ],
)
def test_dates_go_on_past_the_data(dates, expected):
    bands = Bands.of(np.zeros((1, 3, 1)), ["x"], 2, dates)
    assert bands.dates == expected and bands.periods.tolist() == [2, 3, 4]
