import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mtsmc
from mtsmc.priors import Beta, Fixed, Gamma, InvGamma, Joint, Normal, Uniform
from mtsmc.priors.marginals import describe
from tests.oracles import SIGMAS

# For each, SciPy's law when the parameter before it is 2.
LAWS = {
    "normal": (lambda s: Normal(s, s), stats.norm(2, 2)),
    "gamma": (lambda s: Gamma(s, s / 2), stats.gamma(4, scale=0.5)),
    "beta": (lambda s: Beta(1 / s, 0.25), stats.beta(1.5, 1.5)),
    "inverse": (lambda s: InvGamma(1.0, s), None),
    "uniform": (lambda s: Uniform(-s, s), stats.uniform(-2, 4)),
    "student": (lambda s: dist.StudentT(4.0, 1.0, s), stats.t(4, 1, 2)),
    "lognormal": (lambda s: dist.LogNormal(0.0, s), stats.lognorm(2)),
    "half": (lambda s: dist.HalfNormal(s), stats.halfnorm(0, 2)),
    "exponential": (lambda s: dist.Exponential(s), stats.expon(0, 0.5)),
    "bounded": (lambda s: dist.Uniform(0.0, s), stats.uniform(0, 2)),
}


def test_densities_draws_and_coordinates_of_dependent_parts():
    parts = {name: lambda theta, law=law: law(theta["s"]) for name, (law, _) in LAWS.items()}
    prior = Joint({"s": Fixed(2.0), **parts})
    coordinates = prior.coordinates(True)

    def one(key):
        position = prior.draw_position(key, coordinates)
        theta, log_jacobian = coordinates.decode(position)
        slopes = jax.jacfwd(lambda x: jnp.array([coordinates.decode(x)[0][n] for n in LAWS]))(
            position
        )
        jacobians = log_jacobian, jnp.log(jnp.diag(slopes)).sum()
        return theta, prior.log_prob(theta), coordinates.encode(theta) - position, jacobians

    theta, densities, errors, jacobians = jax.jit(jax.vmap(one))(
        jax.random.split(jax.random.key(0), 2000)
    )
    assert_allclose(errors, 0, atol=1e-7)
    assert_allclose(*jacobians, atol=1e-9)
    # Of the inverse gamma's σ, 2 / σ² is χ² with two degrees.
    chi = 2 / theta["inverse"] ** 2
    expected = stats.chi2.logpdf(chi, 2) + np.log(2 * chi / theta["inverse"])
    levels = [stats.chi2.cdf(chi, 2)]
    for name, (_, law) in LAWS.items():
        if law:
            expected, levels = expected + law.logpdf(theta[name]), [*levels, law.cdf(theta[name])]
    assert_allclose(densities, expected, atol=1e-5)
    assert min(stats.kstest(each, "uniform").pvalue for each in levels) > 2 * stats.norm.sf(SIGMAS)


def test_an_impossible_traced_argument_gives_no_density():
    values = jax.vmap(lambda sd: Gamma(1.0, sd).log_prob(1.0))(jnp.array([1.0, -1.0]))
    assert_allclose(values, [-1, np.nan])


@pytest.mark.parametrize(
    ("part", "error", "message"),
    [
        (lambda theta: Normal(theta["later"], 1), ValueError, "'later'.*before it: first"),
        (lambda theta: theta["first"], TypeError, "not a distribution"),
        (lambda theta: dist.Poisson(theta["first"]), ValueError, "discrete"),
    ],
)
def test_mistakes_are_named(part, error, message):
    with pytest.raises(error, match=message):
        Joint({"first": Gamma(1, 1), "x": part, "later": Normal(0, 1)})


def test_a_table_gets_the_marginal_moments():
    found = describe({"a": Normal(1, 3), "b": lambda theta: Normal(theta["a"], 4)})["b"]
    assert_allclose([found.mean, found.sd], [1, 5], atol=SIGMAS * 5 / np.sqrt(20_000))


Y = np.array([0.3, 2.9, 1.1])


def hierarchy(y):
    """The scale's prior is so vague that effects often round onto their mean."""
    mu = numpyro.sample("mu", dist.Normal(1, 2))
    log_tau = numpyro.sample("log_tau", dist.Normal(-10, 15))
    with numpyro.plate("groups", len(y)):
        effects = numpyro.sample("effects", dist.Normal(mu, jnp.exp(log_tau)))
        numpyro.deterministic("twice", 2 * effects)
        with numpyro.handlers.scale(scale=2.0):
            numpyro.sample("y", dist.Normal(effects), obs=y)
    numpyro.factor("constant", 0.7)


def test_a_numpyro_hierarchy_against_quadrature():
    logs, step = np.linspace(-90, 12, 1021, retstep=True)
    covariances = 4 + (np.exp(2 * logs) + 0.5)[:, None, None] * np.eye(3)
    heights = [stats.multivariate_normal.logpdf(Y - 1, cov=each) for each in covariances]
    # The square of a normal density is one of half the variance, over 2√π.
    heights += stats.norm.logpdf(logs, -10, 15) + 0.7 - 3 * np.log(2 * np.sqrt(np.pi))
    prior, target, approx = mtsmc.from_numpyro(hierarchy, Y)
    assert approx is None and prior.names == ["mu", "log_tau", "effects"]
    assert [part.names for part in prior.dependents] == ["effects"]
    result = mtsmc.sample(0, prior, target)
    error = result.log_evidence - special.logsumexp(heights) - np.log(step)
    assert abs(error) < SIGMAS * result.log_evidence_se < 0.4
    table = result.summary().columns
    assert abs(table["mean"][1] - special.softmax(heights) @ logs) < SIGMAS * table["mc_error"][1]


def test_correlated_effects_are_moved_as_z_scores():
    root = np.array([[1.0, 0.0], [0.5, 2.0]])
    law = lambda t: dist.MultivariateNormal(jnp.ones(2), scale_tril=t["s"] * root).expand([3])  # noqa: E731
    prior, position = Joint({"s": Gamma(1, 1), "x": law}), np.linspace(-1, 1, 7)
    coordinates = prior.coordinates(True)
    theta, log_jacobian = jax.jit(coordinates.decode)(position)
    assert_allclose(theta["x"], 1 + np.exp(-1) * position[1:].reshape(3, 2) @ root.T)
    assert_allclose(log_jacobian, -1 + 3 * np.log(2 * np.exp(-2)))
    assert_allclose(jax.jit(coordinates.encode)(theta), position, atol=1e-12)
    assert prior.log_mass == 0


def unobserved():
    numpyro.sample("x", dist.Normal())


def flat():
    x = numpyro.sample("x", dist.ImproperUniform(dist.constraints.real, (), ()))
    numpyro.sample("y", dist.Normal(x), obs=1.0)


def subsampled():
    x = numpyro.sample("x", dist.Normal())
    with numpyro.plate("rows", 3, subsample_size=2) as rows:
        numpyro.sample("y", dist.Normal(x), obs=Y[rows])


def scanned():
    from numpyro.contrib.control_flow import scan

    def step(last, y):
        numpyro.sample("y", dist.Normal(x := numpyro.sample("x", dist.Normal(last))), obs=y)
        return x, None

    scan(step, 0.0, Y)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (unobserved, "observes nothing"),
        (flat, "'x' is improper"),
        (subsampled, "subsamples"),
        (scanned, "its own values"),
    ],
)
def test_numpyro_models_that_cannot_be_right_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        mtsmc.from_numpyro(model)


@pytest.mark.slow
def test_effects_that_the_data_pin_down_leave_their_scale_its_whole_spread():
    y, logs = 1000 * np.array([0.3, -1.4, 0.8, 2.0]), np.linspace(-5, 20, 2501)
    heights = stats.norm.logpdf(y[:, None], 0, np.hypot(np.exp(logs), 1)).sum(axis=0)
    weights = special.softmax(heights + stats.norm.logpdf(logs, 5, 3))
    prior = {"log_tau": Normal(5, 3), "x": lambda t: Normal(np.zeros(4), jnp.exp(t["log_tau"]))}
    result = mtsmc.sample(0, prior, lambda theta: -jnp.sum((theta["x"] - y) ** 2) / 2)
    table, mean = result.summary().columns, weights @ logs
    found = np.array([table["mean"][0], table["sd"][0]])
    errors = found - [mean, np.sqrt(weights @ (logs - mean) ** 2)]
    assert np.all(np.abs(errors) < SIGMAS * table["mc_error"][0]) and table["mc_error"][0] < 0.03


def test_a_centred_step_holds_values_and_refuses_to_cross_a_bound():
    prior = Joint({"s": Gamma(1, 1), "u": lambda t: Uniform(0.0, t["s"])})
    centred = jax.jit(prior.coordinates(True).centred)
    new, log_jacobian = centred(np.zeros(2), np.array([np.log(2), 9.0]))
    # u is a half: the middle of (0, 1), and a quarter of (0, 2). Its slopes there are 1/4 and 3/8.
    assert_allclose([*new, log_jacobian], np.log([2, 1 / 3, 2 / 3]))
    assert centred(np.zeros(2), np.array([np.log(0.4), 0.0]))[1] == -np.inf
