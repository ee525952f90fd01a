import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import mtsmc
from benchmarks.problems import targets
from mtsmc import Tuning, priors
from tests.answers import assert_right, run
from tests.oracles import SIGMAS

NORMAL = targets.normal()
FLAT = targets.Known(NORMAL.prior, lambda theta: 0.0, None, 0.0, np.zeros(2), np.full(2, 3.0))
both_tunings = pytest.mark.parametrize(
    "tuning", [Tuning(), Tuning.paper(0.9, 4)], ids=["default", "paper"]
)


@both_tunings
@pytest.mark.parametrize(
    ("share", "invalid", "count"), [(0.6, np.nan, 1000), (0.99, -np.inf, 8000)]
)
@pytest.mark.slow
def test_invalid_on_much_of_the_prior(share, invalid, count, tuning):
    edge = stats.norm.ppf(share, 0, 3)
    whole = targets.normal([edge, 0.0], [1.0, 1.0])
    cut = stats.truncnorm((edge - whole.mean[0]) / whole.sd[0], np.inf, whole.mean[0], whole.sd[0])
    known = whole._replace(
        target=lambda theta: jnp.where(theta["x"][0] > edge, whole.target(theta), invalid),
        approx=None,
        log_evidence=whole.log_evidence + stats.norm.logsf(edge, whole.mean[0], whole.sd[0]),
        mean=np.array([cut.mean(), 0.0]),
        sd=np.array([cut.std(), whole.sd[1]]),
    )
    with pytest.warns(mtsmc.SamplerWarning, match="prior draws are invalid"):
        result = run(known, num_particles=count, tuning=tuning)
    assert_right(result, known, 0.2)
    assert abs(result.invalid_share - share) < SIGMAS * np.sqrt(share * (1 - share) / count)


@both_tunings
def test_log_likelihoods_near_minus_1e12(tuning):
    known = NORMAL._replace(
        target=lambda theta: NORMAL.target(theta) - 1e12,
        approx=lambda theta: NORMAL.approx(theta) - 0.9e12,
        log_evidence=NORMAL.log_evidence - 1e12,
    )
    assert_right(run(known, tuning=tuning), known, 0.15)


def test_a_likelihood_so_sharp_that_prior_draws_are_near_minus_1e12():
    known = targets.normal(sd=[2e-6, 0.5])._replace(approx=None)
    result = run(known)
    assert result.history.temperature[0] < 1e-11
    assert_right(result, known)


@both_tunings
def test_a_flat_likelihood(tuning):
    result = run(FLAT, tuning=tuning)
    assert result.num_stages == 1
    assert_right(result, FLAT)


@both_tunings
@pytest.mark.parametrize("psi", [1.0, "auto"])
def test_a_target_equal_to_its_approximation(tuning, psi):
    result = run(NORMAL, approx=NORMAL.target, psi=psi, tuning=tuning)
    assert result.num_stages == 1
    assert_right(result, NORMAL, 0.15)


@both_tunings
def test_a_parameter_that_neither_model_uses(tuning):
    one = targets.normal(1.0, 0.2)
    known = one._replace(
        prior={**one.prior, "idle": priors.Beta(0.7, 0.1)},
        mean=np.array([one.mean, 0.7]),
        sd=np.array([one.sd, 0.1]),
    )
    assert_right(run(known, tuning=tuning), known, 0.15)


@both_tunings
def test_a_posterior_whose_covariance_is_singular_to_rounding(tuning):
    """The likelihood pins down only the difference of the two parameters."""
    gap = targets.normal_likelihood(0.0, 1e-5 if tuning.unconstrained else 1e-4)
    known = FLAT._replace(
        target=lambda theta: gap({"x": theta["x"][0] - theta["x"][1]}),
        log_evidence=stats.norm.logpdf(0, 0, 3 * 2**0.5),
        sd=FLAT.sd / 2**0.5,
    )
    assert_right(run(known, tuning=tuning), known, 0.3)


@both_tunings
@pytest.mark.slow
def test_fewer_particles_than_parameters_gives_a_finite_result_and_a_warning(tuning):
    with pytest.warns(mtsmc.SamplerWarning, match="distinct"):
        result = run(targets.two_modes(), num_particles=4, tuning=tuning)
    assert any("too few for" in warning for warning in result.warnings)
    assert np.isfinite(result.particles["x"]).all() and np.isfinite(result.log_evidence)


@both_tunings
@pytest.mark.parametrize("shape", [(), (1,)])
def test_one_parameter(shape, tuning):
    known = targets.normal(np.ones(shape), np.full(shape, 0.2))
    result = run(known._replace(target=lambda t: known.target(t).reshape(shape)), tuning=tuning)
    assert result.particles["x"].shape == (1000, *shape) and result.mean()["x"].shape == shape
    assert_right(result, known, 0.15)


def test_a_prior_whose_draws_underflow():
    """Half of this gamma's mass lies below 1e-30. The likelihood is that of a Poisson count."""
    shape, count = 0.01, 5
    known = targets.Known(
        {"x": priors.Gamma(1.0, shape**-0.5)},
        lambda theta: count * jnp.log(theta["x"]) - theta["x"],
        None,
        shape * np.log(shape)
        + special.gammaln(shape + count)
        - special.gammaln(shape)
        - (shape + count) * np.log(shape + 1),
        (shape + count) / (shape + 1),
        np.sqrt(shape + count) / (shape + 1),
    )
    assert_right(run(known), known)
