import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mtsmc.priors import Beta, Fixed, Gamma, InvGamma, Normal, Uniform
from mtsmc.runtime.staging import compiled
from tests.oracles import assert_mean, assert_moments, over_keys


class RootOfInverseGamma:
    """σ, where σ² is SciPy's inverse gamma."""

    def __init__(self, s, nu):
        self.variance = stats.invgamma(np.divide(nu, 2), scale=np.multiply(nu, np.square(s)) / 2)

    def logpdf(self, x):
        return self.variance.logpdf(x**2) + np.log(2 * x)

    def ppf(self, q):
        return np.sqrt(self.variance.ppf(q))


# Beta(8.5, 8.5) is where JAX's own beta density is off by 1e-7.
PAIRS = {
    "normal": (Normal([1, -3], [2, 0.01]), stats.norm([1, -3], [2, 0.01])),
    "gamma": (Gamma([30, 0.5], [15, 1]), stats.gamma([4, 0.25], scale=[7.5, 2])),
    "beta": (Beta([0.5, 0.2], [72**-0.5, 0.2]), stats.beta([8.5, 0.6], [8.5, 2.4])),
    "inverse gamma": (InvGamma([1.5, 0.3], [5, 2]), RootOfInverseGamma([1.5, 0.3], [5, 2])),
    "uniform": (Uniform([-1, 0], 3), stats.uniform([-1, 0], [4, 3])),
}
LEVELS = np.array([0.01, 0.25, 0.5, 0.75, 0.99])[:, None]


@pytest.mark.parametrize("name", PAIRS)
def test_density_is_that_of_scipy(name):
    ours, scipy = PAIRS[name]
    points = scipy.ppf(LEVELS)
    assert_allclose(compiled(ours.log_prob)(points), scipy.logpdf(points), rtol=0, atol=1e-11)


@pytest.mark.parametrize("name", PAIRS)
def test_draws_have_the_quantiles_and_the_quoted_moments(name):
    ours, scipy = PAIRS[name]
    draws = over_keys(ours.sample, 20_000)()
    assert_mean(draws[:, None] < scipy.ppf(LEVELS), LEVELS + np.zeros(2))
    assert_mean(np.prod(np.sign(draws - scipy.ppf(0.5)), axis=1), 0.0)
    if hasattr(ours, "sd"):
        assert_moments(draws, ours.mean, ours.sd**2)


@pytest.mark.parametrize(
    ("distribution", "outside"),
    [
        (Gamma(0.5, 1), [-1, 0, np.nan]),
        (Beta(0.5, 0.4), [-0.1, 0, 1, 1.1, np.nan]),
        (InvGamma(1, 4), [-1, 0, np.nan]),
        (Uniform(0, 2), [-0.1, 2.1, np.nan]),
        (Fixed(2), [1.9]),
    ],
)
def test_no_mass_outside_the_support(distribution, outside):
    assert (np.asarray(compiled(distribution.log_prob)(np.array(outside))) == -np.inf).all()


def test_fixed_has_one_value_and_no_coordinates():
    fixed = Fixed([1.0, 2.0])
    assert fixed.sample(jax.random.key(0)).tolist() == [1, 2]
    assert fixed.log_prob(np.array([1.0, 2.0])).tolist() == [0, 0]
    assert fixed.coordinates(True).size == 0


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (Normal, (0, 0), "sd must be positive"),
        (Normal, (np.nan, 1), "finite"),
        (Normal, ([0, 1], [1, 1, 1]), "one shape"),
        (Normal, ("zero", 1), "numbers"),
        (Gamma, (-1, 1), "positive"),
        (Beta, (1.2, 0.1), "mean must be between 0 and 1"),
        (Beta, (0.9, 0.31), "sd must be between 0 and 0.3"),
        (InvGamma, (1, [4, 0]), "positive"),
        (Uniform, (1, 1), "low must be below high"),
        (Uniform, (0, np.inf), "finite"),
    ],
)
def test_impossible_arguments_are_refused(kind, arguments, message):
    with pytest.raises(ValueError, match=f"{kind.__name__}.*{message}"):
        kind(*arguments)


@pytest.mark.parametrize("sd", [1e-7, 1e-9, 1e-150])
@pytest.mark.parametrize("law", [Gamma, Beta, lambda s, sd: InvGamma(s, (s / sd) ** 2 / 2)])
def test_a_law_with_next_to_no_spread_is_normal(law, sd):
    """A hierarchy's spread can come so near zero. Skewness and rounding are below 1e-5 here."""
    values = 0.3 + sd * np.array([-2.0, 0.0, 1.0])
    expected = stats.norm.logpdf(values, 0.3, sd)
    assert_allclose(law(0.3, sd).log_prob(values), expected, atol=1e-5, rtol=0)
    traced = jax.jit(lambda sd: law(0.3, sd).log_prob(values))(sd)
    assert np.all(traced < expected.max() + 1e-5)
