"""Priors with mass within rounding of a bound, against conjugate answers."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as numpyro
import pytest
from scipy import special

import mtsmc
from mtsmc import priors
from tests.oracles import SIGMAS

SHARES = np.array([0.01, 0.02, 0.5])


def log_beta(alpha):
    return special.gammaln(alpha).sum() - special.gammaln(np.sum(alpha))


@pytest.mark.slow
def test_vague_priors_give_the_conjugate_evidence():
    prior = {
        "precision": priors.Gamma(1.0, 10.0),  # shape and rate 0.01
        "unused": numpyro.Gamma(0.001, 0.001),
        "p": numpyro.Beta(0.05, 0.05),
        "shares": numpyro.Dirichlet(SHARES),
        "scale": numpyro.Delta(5.0),
    }

    def cheap(theta):
        normal = 6 * jnp.log(theta["precision"]) - theta["scale"] * theta["precision"]
        return normal + 30 * jnp.log(theta["p"]) + 4 * jnp.log(theta["shares"][2])

    expected = special.gammaln(6.01) - special.gammaln(0.01) + 0.01 * np.log(0.01)
    expected += log_beta([30.05, 0.05]) - log_beta([0.05, 0.05]) - 6.01 * np.log(5.01)
    expected += log_beta(SHARES + np.array([0, 0, 4])) - log_beta(SHARES)
    result = mtsmc.sample(0, prior, cheap)
    assert abs(result.log_evidence - expected) < SIGMAS * result.log_evidence_se < 0.5
    assert np.all(result.particles["scale"] == 5)

    # Half of the unused parameter's draws have rounded, and a start must not move them.
    again = mtsmc.sample(1, prior, cheap, approx=cheap, start=result)
    assert abs(again.log_evidence - expected) < SIGMAS * again.log_evidence_se
    below = np.mean(again.positions[:, 1] < -1000)
    assert below == pytest.approx(np.exp(-1.007), abs=SIGMAS * np.sqrt(0.25 / 250))


@pytest.mark.filterwarnings("ignore:The particles had not settled")
@pytest.mark.slow
def test_a_handwritten_prior_whose_draws_round_is_reported():
    class Vague:
        def sample(self, key):
            return {"x": jnp.exp(jax.random.loggamma(key, 0.002))}

        def log_prob(self, theta):
            return -0.998 * jnp.log(theta["x"]) - theta["x"]

    tuning = mtsmc.Tuning(kernel=mtsmc.smc.Adaptive(max_moves=1))
    with pytest.warns(mtsmc.SamplerWarning, match="of its own draws"):
        mtsmc.sample(0, Vague(), lambda theta: -theta["x"].sum(), tuning=tuning)


def test_a_joint_prior_iterates_like_its_dict():
    parts = {"a": priors.Normal(0, 1), "b": priors.Fixed(1.0)}
    joint = priors.Joint(parts)
    assert list(joint) == ["a", "b"] and len(joint) == 2 and dict(joint.items()) == parts
