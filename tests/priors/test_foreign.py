import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as numpyro
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.space import space_of
from mtsmc.numerics import splitmix
from mtsmc.priors import Joint
from mtsmc.priors.joint import as_prior
from mtsmc.runtime.staging import compiled
from tests.oracles import assert_moments, over_keys


def test_numpyro_densities_draws_and_support():
    prior = Joint({"x": numpyro.LogNormal(np.array([0.0, 1.0]), 0.5)})
    density = compiled(prior.log_prob)
    expected = stats.lognorm(0.5, scale=np.exp([0, 1])).logpdf([2, 3]).sum()
    assert_allclose(density({"x": np.array([2.0, 3.0])}), expected)
    assert density({"x": np.array([2.0, -3.0])}) == -np.inf
    draws = over_keys(lambda key: prior.sample(splitmix.from_key(key)), 5000)()
    assert_moments(np.log(draws["x"]), [0, 1], 0.25)


@pytest.mark.parametrize("unconstrained", [True, False])
def test_a_numpyro_simplex_integrates_to_one_over_its_coordinates(unconstrained):
    prior = Joint({"shares": numpyro.Dirichlet(np.array([2.0, 3.0, 4.0]))})
    coordinates = prior.coordinates(unconstrained)

    def evaluate(vector):
        theta, log_jacobian = coordinates.decode(vector)
        return jnp.exp(prior.log_prob(theta) + log_jacobian), coordinates.encode(theta)

    grid = np.stack(np.meshgrid(*[np.arange(-9, 9, 0.25)] * 2), axis=-1).reshape(-1, 2)
    densities, encoded = compiled(jax.vmap(evaluate))(grid)
    assert_allclose(np.sum(densities) * 0.25**2, 1, rtol=1e-6)
    assert_allclose(encoded, grid, atol=1e-6)


def test_a_discrete_numpyro_prior_is_refused():
    with pytest.raises(ValueError, match="'n' is discrete"):
        Joint({"n": numpyro.Poisson(3.0)})


class Handwritten:
    def __init__(self, sample):
        self.sample = sample

    def log_prob(self, theta):
        return -(theta["tiny"] ** 2)


def test_an_opaque_prior_keeps_its_linear_restrictions():
    @jax.jit
    def sample(key):
        a, b, c, d = jax.random.uniform(key, (4,))
        matrix = jnp.array([[a, b], [b, 2.0]])
        return {"tiny": 1e-12 * d, "shares": jnp.array([c, 1 - c]), "matrix": matrix}

    prior = as_prior(Handwritten(sample))
    coordinates = prior.coordinates(True)
    assert coordinates.size == 4 and not prior.normalised
    vector = np.array([5.0, -3.0, 0.25, 7.0])
    theta, _ = compiled(coordinates.decode)(vector)
    assert_allclose(theta["matrix"], [[5, -3], [-3, 2]])
    assert_allclose(theta["shares"], [0.25, 0.75])
    assert_allclose(compiled(coordinates.encode)(theta), vector)
    assert_allclose(prior.log_prob(theta), -49)


@pytest.mark.parametrize(("value", "message"), [(3, "whole numbers"), (np.nan, "NaN")])
def test_an_opaque_prior_with_bad_draws_is_refused(value, message):
    with pytest.raises(ValueError, match=message):
        as_prior(Handwritten(lambda key: {"tiny": jnp.asarray(value)}))


class Own:
    """Draws are a function of three standard normals."""

    def __init__(self, draw, log_prob):
        self.sample = jax.jit(lambda key: draw(jax.random.normal(key, (3,))))
        self.log_prob = log_prob


def test_draws_of_wildly_different_sizes_keep_their_dimensions():
    def log_prob(theta):
        scaled = theta["x"] * jnp.exp(-theta["log_sd"])
        return -((theta["log_sd"] / 30) ** 2 + scaled @ scaled) / 2 - 2 * theta["log_sd"]

    prior = Own(lambda z: {"log_sd": 30 * z[0], "x": jnp.exp(30 * z[0]) * z[1:]}, log_prob)
    assert space_of(prior, True, Limits()).size == 3


@pytest.mark.parametrize(
    ("draw", "log_prob", "message"),
    [
        (lambda z: {"a": z[0], "b": z[0] ** 3}, lambda t: -(t["a"] ** 2) / 2, "'b'.*derived"),
        (lambda z: {"a": 1.2 * z[0]}, lambda t: -(t["a"] ** 2) / 2, "disagree on 'a'"),
        (lambda z: {"a": jnp.exp(z[0])}, lambda t: -(jnp.log(t["a"]) ** 2) / 2, "Jacobian"),
        (lambda z: {"a": jnp.abs(z[0])}, lambda t: -(t["a"] ** 2) / 2, "bounds"),
        (lambda z: {"a": 0.8 * z[0] + 0.6 * z[1:]}, lambda t: -t["a"] @ t["a"] / 2, "disagree"),
    ],
    ids=["derived", "scale", "Jacobian", "bound", "correlation"],
)
def test_a_density_that_is_not_that_of_the_draws_is_refused(draw, log_prob, message):
    with pytest.raises(ValueError, match=message):
        space_of(Own(draw, log_prob), True, Limits())
