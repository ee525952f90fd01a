"""Noise that varies with the parameters, powers of estimates, and the size of a filter."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mtsmc
from benchmarks.problems import targets
from mtsmc import Likelihood, SamplerWarning, Tuning
from tests.answers import assert_identical, assert_right, run

NORMAL = targets.normal()


def noisy(sd):
    """Noise of `sd(z)`, where `z` is the first coordinate, standardised by the posterior."""

    def estimate(theta, key, filter_size=1):
        scale = sd((theta["x"][0] - NORMAL.mean[0]) / NORMAL.sd[0]) / filter_size**0.5
        return NORMAL.target(theta) + scale * jax.random.normal(key) - scale**2 / 2

    return estimate


@pytest.mark.parametrize("wall", [5.0, 30.0], ids=["thinned out", "emptied"])
@pytest.mark.slow
def test_a_noisy_part_of_the_posterior_is_reported(wall):
    estimate = noisy(lambda z: jnp.where(z > 0.8, wall, 0.3))
    with pytest.warns(SamplerWarning, match="too noisy in a part"):
        result = run(NORMAL._replace(target=lambda theta, key: estimate(theta, key)))
    assert result.log_evidence_se > 0.02


@pytest.mark.filterwarnings("error::mtsmc.SamplerWarning")
def test_a_power_is_the_likelihoods_and_a_start_takes_it_back(tmp_path):
    """Uncorrected, the evidence is 0.16 too low, and the mean is 0.2 posterior sd too low."""
    target, options = targets.with_noise(NORMAL.target, 0.9), {"power": 0.5, "approx": None}
    result = run(NORMAL._replace(target=target), checkpoint=tmp_path / "run", **options)
    assert_right(result, targets.normal(power=0.5), 0.025)
    assert "noisy estimate" not in repr(result.summary())
    again = run(NORMAL._replace(target=target), checkpoint=tmp_path / "run", **options)
    assert_identical(again, result)
    stagewise = Tuning(bridge_sampling=False)
    assert_right(run(NORMAL, approx=target, start=result, tuning=stagewise), NORMAL, 0.04)


def test_a_power_that_cannot_be_corrected_is_reported():
    with pytest.warns(SamplerWarning, match="power below one"):
        run(NORMAL._replace(target=targets.with_noise(NORMAL.target, 3.0)), power=0.2)


@pytest.mark.parametrize("options", [{"psi": 0}, {"approx": None}])
def test_the_filter_is_sized_without_a_first_leg(options, tmp_path):
    known = NORMAL._replace(target=Likelihood(noisy(lambda z: 10.0), filter_size=8))
    with pytest.raises(mtsmc.SamplerError, match="stage limit"):
        run(known, checkpoint=tmp_path / "run", tuning=Tuning(max_stages=1), **options)
    result = run(known, checkpoint=tmp_path / "run", **options)
    assert 0.3 < 10 / np.sqrt(result.filter_size) < 0.8
    assert_right(result, NORMAL)
    assert_identical(run(known, **options), result)
    assert_identical(run(known, checkpoint=tmp_path / "run", **options), result)
