import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

import mtsmc
from benchmarks.problems import targets
from mtsmc import Tuning, priors
from tests.answers import assert_identical, assert_right, counted, run
from tests.oracles import SIGMAS

pytestmark = pytest.mark.filterwarnings("error::mtsmc.SamplerWarning")
NORMAL = targets.normal()


def test_likelihood_tempering():
    result = run(NORMAL, approx=None)
    assert_right(result, NORMAL)
    assert result.approx is None and result.psi == 0
    assert result.weights.sum() == pytest.approx(1)
    assert result.history.increment.sum() == pytest.approx(result.log_evidence)
    assert result.history.temperature[-1] == 1 and np.all(np.diff(result.history.temperature) > 0)


@pytest.mark.parametrize("bridge_sampling", [True, False])
@pytest.mark.parametrize("psi", [0.0, 0.2, 1.0, "auto"])
def test_model_tempering(psi, bridge_sampling):
    result = run(NORMAL, psi=psi, tuning=Tuning(bridge_sampling=bridge_sampling))
    assert_right(result, NORMAL, 0.03 if bridge_sampling else 0.15)
    if psi in (0.2, 1.0):
        first = targets.normal([1.4, -1.0], [0.26, 0.65], psi)
        assert_right(result.approx, first, 0.15)
        both = result.approx.log_evidence + result.history.increment.sum()
        assert both == pytest.approx(result.log_evidence)


def test_ratio_of_the_evidences(result):
    expected = NORMAL.log_evidence - targets.normal([1.4, -1.0], [0.26, 0.65]).log_evidence
    error = np.hypot(result.log_evidence_se, result.approx.log_evidence_se)
    assert result.log_evidence_ratio == pytest.approx(expected, abs=SIGMAS * error)
    with pytest.raises(ValueError, match="psi=1"):
        _ = run(NORMAL, psi=0.5).log_evidence_ratio


@pytest.mark.parametrize("approx", [None, NORMAL.approx])
def test_power(approx):
    assert_right(run(NORMAL, approx=approx, power=0.1), targets.normal(power=0.1))


@pytest.mark.parametrize("tuning", [Tuning(), Tuning.paper(0.9, 4)], ids=["default", "paper"])
@pytest.mark.parametrize("noisy", [["target"], ["approx"], ["target", "approx"]], ids="+".join)
def test_noise_that_depends_on_theta(noisy, tuning):
    known = NORMAL._replace(**{name: targets.with_noise(getattr(NORMAL, name)) for name in noisy})
    assert_right(run(known, psi=0.7, tuning=tuning), NORMAL, 0.3)


@pytest.mark.parametrize("tuning", [Tuning(), Tuning.paper(0.9, 4)], ids=["default", "paper"])
def test_posterior_piled_against_a_bound(tuning):
    rates = np.array([200.0, 30.0])
    known = targets.Known(
        {"x": priors.Uniform(np.zeros(2), 1.0)},
        lambda theta: -theta["x"] @ rates,
        lambda theta: -theta["x"] @ rates / 3,
        -np.log(rates).sum(),
        1 / rates,
        1 / rates,
    )
    assert_right(run(known, tuning=tuning), known, 0.2)


def test_parameters_that_only_one_model_has():
    def approx(theta):
        return norm.logpdf(theta["a"], 1.3 + theta["only_cheap"], 0.3)

    def target(theta):
        return NORMAL.target({"x": jnp.stack([theta["a"], theta["only_costly"]])})

    wide = priors.Normal(0, targets.PRIOR_SD)
    prior = {"a": wide, "only_cheap": priors.Fixed(0.1), "only_costly": wide}
    result = mtsmc.sample(0, prior, target, approx=approx, psi=1)
    assert result.mean()["only_cheap"] == 0.1 and result.sd()["only_cheap"] == 0
    assert stats.kstest(result.approx.particles["only_costly"] / 3, "norm").statistic < 0.08
    assert abs(result.log_evidence - NORMAL.log_evidence) < SIGMAS * result.log_evidence_se
    error = result.summary()["mc_error"]["only_costly"]
    assert result.mean()["only_costly"] == pytest.approx(NORMAL.mean[1], abs=SIGMAS * error)


def test_a_prior_that_is_one_object_with_an_unnormalised_density():
    class Prior:
        def sample(self, key):
            return {"x": 3 * jax.random.normal(key, (2,))}

        def log_prob(self, theta):
            return -jnp.sum(theta["x"] ** 2) / 18

    assert_right(run(NORMAL._replace(prior=Prior())), NORMAL)


def test_a_key_gives_one_result(result):
    assert_identical(run(NORMAL, jax.random.key(0), psi=1.0), result)
    assert_identical(run(NORMAL, jax.random.PRNGKey(0), psi=1.0), result)
    assert run(NORMAL, 1, psi=1.0).log_evidence != result.log_evidence


def test_results_are_float64_even_if_the_user_turned_it_off(result):
    with jax.enable_x64(False):
        other = run(NORMAL, psi=1.0)
        assert other.summary()["mean"] == result.summary()["mean"]
    assert_identical(other, result)


def test_num_evals_is_what_was_really_evaluated_and_nothing_outside_the_prior_is():
    calls = []
    # The posterior lies against both lower bounds, so many proposals fall outside.
    prior = {"x": priors.Uniform(np.array([1.3, -1.2]), 2.0)}
    options = {"approx": NORMAL.approx, "tuning": Tuning(unconstrained=False)}
    result = mtsmc.sample(0, prior, counted(NORMAL.target, calls), **options)
    assert result.num_evals == len(calls)
    assert np.min(calls, axis=0)[0] >= 1.3
    assert result.history.num_evals.sum() < 0.9 * 1000 * result.history.num_moves.sum()


@pytest.mark.parametrize("name", targets.HARD)
@pytest.mark.slow
def test_hard_targets(name):
    known = targets.HARD[name]()
    result = run(known)
    assert_right(result, known, 0.15)
    if name == "two modes":
        assert result.weights @ (result.particles["x"][:, 0] < 0) == pytest.approx(0.3, abs=0.05)


def test_other_kinds_of_key(result):
    with jax.default_prng_impl("rbg"):
        assert_identical(run(NORMAL, psi=1.0), result)
        noisy = NORMAL._replace(target=targets.with_noise(NORMAL.target, 0.3))
        assert_right(run(noisy, jax.random.key(0)), NORMAL)
