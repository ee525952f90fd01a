"""A warm start, and how much the prior matters, against closed forms."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import integrate, stats

import mtsmc
from mtsmc import priors
from mtsmc.dsge.modfile import prior_shapes
from mtsmc.inference.leg import Leg
from tests.answers import assert_identical

Y = np.array([0.8, 1.4, 0.3, 1.1, 2.0, 0.6])


def target(theta):
    """Of the sum of all the parameters."""
    return norm.logpdf(Y, sum(theta.values())).sum()


def normals(**sds):
    return {name: priors.Normal(0, sd) for name, sd in sds.items()}


@pytest.fixture(scope="module")
def earlier():
    return mtsmc.sample(0, normals(x=1, z=0.2), lambda t: norm.logpdf(Y[:5], t["x"] + t["z"]).sum())


@pytest.mark.parametrize(
    ("sds", "is_used"),
    [({"x": 0.7, "z": 0.2}, True), ({"x": 1, "w": 0.3}, True), ({"x": 0.01, "z": 0.01}, False)],
    ids=["more data and another prior", "one added and one dropped", "a poor hint"],
)
def test_the_answer_is_that_of_the_new_problem(earlier, sds, is_used):
    result = mtsmc.sample(1, normals(**sds), target, warm_start=earlier)
    covariance = np.eye(len(Y)) + sum(sd**2 for sd in sds.values())
    evidence, gains = stats.multivariate_normal(cov=covariance).logpdf(Y), np.linalg.inv(covariance)
    mean, variance = sds["x"] ** 2 * gains.sum(0) @ Y, sds["x"] ** 2 - sds["x"] ** 4 * gains.sum()
    assert abs(result.log_evidence - evidence) < 4 * result.log_evidence_se < 0.1
    assert abs(result.mean()["x"] - mean) < 4 * result.summary()["mc_error"]["x"]
    assert result.sd()["x"] == pytest.approx(variance**0.5, rel=4 / 2000**0.5)
    assert any("changed to the warm start" in line for line in result.decisions) == is_used


@pytest.mark.slow
def test_a_mode_that_the_hint_lacks_is_found():
    def one(theta, centre=4.0):
        return norm.logpdf(theta["x"], centre, 0.2)

    hint = mtsmc.sample(0, normals(x=5), one)
    both = mtsmc.sample(
        1, normals(x=5), lambda t: jnp.logaddexp(one(t), one(t, -4)), warm_start=hint
    )
    evidence = np.log(2) + stats.norm.logpdf(4, 0, np.hypot(5, 0.2))
    assert abs(both.log_evidence - evidence) < 4 * both.log_evidence_se
    assert list(both.modes()["mass"].values()) == pytest.approx([0.5, 0.5], abs=4 * 0.5 / 1000**0.5)
    assert len(hint.modes().rows) == 1


@pytest.mark.slow
def test_a_tail_that_the_hints_prior_cut_off_is_filled():
    def likelihood(theta):
        return norm.logpdf(theta["x"])

    hint = mtsmc.sample(0, {"x": priors.Uniform(-1.5, 30)}, likelihood, num_particles=4000)
    wider = {"x": priors.Uniform(-30, 30)}
    result = mtsmc.sample(1, wider, likelihood, warm_start=hint, num_particles=4000)
    truth, share = stats.norm.cdf(-1.5), result.weights @ (result.particles["x"] < -1.5)
    assert result.num_stages == 1 and abs(share - truth) < 4 * (truth / 4000) ** 0.5
    assert abs(result.log_evidence + np.log(60)) < 4 * result.log_evidence_se


def test_a_warm_start_resumes_with_its_modes(earlier, tmp_path):
    options = {"warm_start": earlier, "checkpoint": tmp_path / "run"}
    whole = mtsmc.sample(1, normals(x=0.7, z=0.2), target, warm_start=earlier)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Leg, "_starts_again", lambda _: 1 / 0)
        mtsmc.sample(1, normals(x=0.7, z=0.2), target, **options)
    assert_identical(mtsmc.sample(1, normals(x=0.7, z=0.2), target, **options), whole)


def test_an_unfinished_run_is_no_start(earlier):
    hint = dataclasses.replace(earlier, complete=False)
    result = mtsmc.sample(1, normals(x=0.7, z=0.2), target, warm_start=hint)
    assert "unfinished or had warnings" in result.decisions[1] and result.num_stages > 1


def test_a_hint_must_be_a_result():
    with pytest.raises(TypeError, match="warm_start must be a Result"):
        mtsmc.sample(0, normals(x=1), target, warm_start="run.mtsmc")


@pytest.mark.parametrize("shape", ["normal_pdf", "gamma_pdf", "inv_gamma_pdf"])
@pytest.mark.slow
def test_sensitivity_is_the_slope_of_quadrature(shape):
    """The bounds cut the prior, so its mass moves too."""

    def part(mean=1.0, sd=0.5):
        return prior_shapes.distribution(shape, (mean, sd, np.nan, np.nan), 0.6, 3.0, 0.0)

    def answers(**arguments):
        x, prior = np.linspace(0.6, 3, 4001), part(**arguments)
        density = np.exp(prior.log_prob(x) + stats.norm.logpdf(Y[:, None], x).sum(axis=0))
        mass, first = (integrate.simpson(density * x**n, x=x) for n in (0, 1))
        return np.array([np.log(mass) - prior.log_mass, first / mass])

    prior = {"x": part(), "z": priors.Uniform(-1e-9, 1e-9)}
    found = mtsmc.prior_sensitivity(mtsmc.sample(0, prior, target), prior)
    slopes = [
        (answers(**{name: x + 1e-4}) - answers(**{name: x - 1e-4})) / 2e-4
        for name, x in (("mean", 1.0), ("sd", 0.5))
    ]
    assert found.arguments == ("mean of x", "sd of x") and found.left_out == ("z",)
    assert np.all(abs(found.slopes[:, :2] - slopes) < 4 * found.errors[:, :2])
    assert found.slopes[0, 1] > 10 * found.errors[0, 1]
