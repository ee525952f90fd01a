import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

import mtsmc
from benchmarks.problems import targets
from mtsmc import Tuning, priors
from tests.answers import assert_right, run

NORMAL = targets.normal()
DATA = np.random.default_rng(0).normal([1.0, -2.0], size=(60, 2))


def of_data(data):
    """The posterior of the mean of rows with unit variance."""
    known = targets.normal(data.mean(axis=0), np.full(2, len(data) ** -0.5))
    covariance = np.eye(len(data)) + targets.PRIOR_SD**2
    return known._replace(
        target=lambda theta: jnp.sum(norm.logpdf(data, theta["x"])),
        log_evidence=stats.multivariate_normal.logpdf(data.T, cov=covariance).sum(),
    )


@pytest.mark.parametrize("tuning", [Tuning(), Tuning.paper(0.9, 3)], ids=["default", "paper"])
def test_data_tempering_with_new_and_revised_data(tuning):
    result = earlier = None
    for data in (DATA[:5], DATA[:20], DATA, DATA + 0.2 * (np.arange(60) > 40)[:, None]):
        known = of_data(data)
        result = run(known, len(data), approx=earlier, start=result, tuning=tuning)
        assert_right(result, known, 0.2)
        earlier = known.target
    assert result.approx.approx.approx.approx is None
    assert result.num_stages < run(known, approx=None, tuning=tuning).num_stages / 2


def test_one_first_leg_serves_many_targets(tmp_path):
    mtsmc.sample(0, NORMAL.prior, NORMAL.approx, power=0.3).save(tmp_path / "first")
    first = mtsmc.load(tmp_path / "first")
    for known in (NORMAL, targets.normal([2.0, 0.0])):
        result = run(known, approx=NORMAL.approx, start=first, tuning=Tuning(bridge_sampling=False))
        assert_right(result, known)
        assert result.approx is first and result.psi == 0.3


def test_a_noisy_first_leg_keeps_its_estimates():
    noisy = targets.with_noise(NORMAL.approx, 0.6)
    first = mtsmc.sample(0, NORMAL.prior, noisy, power=0.5)
    assert_right(
        run(NORMAL, approx=noisy, start=first, tuning=Tuning(bridge_sampling=False)), NORMAL
    )


def test_the_number_of_particles_follows_the_start_unless_given():
    options = {"tuning": Tuning.paper(0.9, 3)}
    first = mtsmc.sample(0, NORMAL.prior, NORMAL.approx, num_particles=500, **options)
    assert len(run(NORMAL, start=first, **options).weights) == 500
    result = run(NORMAL, start=first, num_particles=1000, **options)
    assert len(result.weights) == 1000
    assert_right(result, NORMAL, 0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"prior": {**NORMAL.prior, "y": priors.Normal(0, 1)}}, "other parameters.*y"),
        ({"prior": {"x": priors.Normal(np.zeros(3), 3.0)}}, r"other parameters.*\(3,\)"),
        ({"prior": {"x": priors.Normal(np.zeros(2), 3.1)}}, "another prior"),
        ({"approx": NORMAL.target}, "not drawn with this approx"),
        ({"approx": targets.with_noise(NORMAL.approx)}, "not drawn with this approx"),
        ({"approx": None}, "needs approx"),
        ({"psi": 0.5}, "power=1"),
    ],
)
def test_a_start_that_does_not_belong_is_refused(result, changes, message):
    def target(theta):
        return -jnp.sum(theta["x"] ** 2)

    arguments = {"prior": NORMAL.prior, "approx": NORMAL.approx, **changes}
    if arguments["prior"]["x"].mean.shape == (3,):
        arguments["approx"] = target
    with pytest.raises(ValueError, match=message):
        mtsmc.sample(0, target=target, start=result.approx, **arguments)


def test_an_unfinished_start_is_refused(result):
    with pytest.raises(ValueError, match="unfinished"):
        run(NORMAL, start=dataclasses.replace(result.approx, complete=False))
