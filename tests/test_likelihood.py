"""What a user's own likelihood gets by declaring it."""

import functools
import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

import mtsmc
from mtsmc import Likelihood, filters, priors
from tests.oracles import SIGMAS

X, Y = np.random.default_rng(0).normal(size=(2, 12)) * [[1], [1.5]]
PRIOR = {"slope": priors.Normal(0, 1)}


def of_rows(count):
    """Y = slope × X + a hidden normal + an error. The state is a dict, and X is a covariate."""

    def estimate(theta, key, filter_size):
        model = filters.StateSpaceModel(
            initial=lambda key, size: {"mean": jnp.zeros(size), "shock": jnp.zeros((1, size))},
            transition=lambda key, state, x: {
                "mean": jnp.full(filter_size, theta["slope"] * x),
                "shock": jax.random.normal(key, state["shock"].shape),
            },
            log_density=lambda state, y, x: norm.logpdf(y, state["mean"] + state["shock"][0]),
        )
        seen = jnp.where(np.arange(len(Y)) < count, Y, jnp.nan)
        return filters.bootstrap_filter(key, model, seen, filter_size, covariates=X)

    return estimate


TARGET = Likelihood(
    of_rows(len(Y)), filter_size=2, sample={"y": Y}, label="own", first_rows=of_rows
)


def log_evidence(count):
    covariance = 2 * np.eye(count) + np.outer(X[:count], X[:count])
    return stats.multivariate_normal.logpdf(Y[:count], cov=covariance)


def test_its_filter_is_sized_and_its_periods_are_scored():
    found = mtsmc.predictive_scores(0, mtsmc.Problem(PRIOR, TARGET, None), first=9)
    first, exact = found.first, np.diff([log_evidence(count) for count in range(8, 13)])
    assert abs(first.log_evidence - log_evidence(8)) < SIGMAS * first.log_evidence_se
    assert np.all(np.abs(found.scores - exact) < SIGMAS * found.errors)
    assert first.filter_size > 2 and first.label == "own" and len(first.sample.values) == 8
    assert any(f"Filter size: {first.filter_size}, since" in each for each in first.decisions)


def test_results_of_different_samples_are_not_compared():
    results = {
        str(shift): mtsmc.sample(0, PRIOR, Likelihood(lambda _: 0.0, sample={"y": Y + shift}))
        for shift in (0, 1)
    }
    with pytest.raises(ValueError, match="sample"):
        mtsmc.compare(results)


def test_an_added_term_keeps_what_is_declared():
    more, theta, key = TARGET.plus(lambda theta: theta["slope"]), {"slope": 0.5}, jax.random.key(0)
    assert (more.label, more.sample, more.adjustable) == ("own", TARGET.sample, True)
    for change in (lambda x: x, lambda x: x.resize(5), lambda x: x.shortened(4)):
        assert float(change(more)(theta, key) - change(TARGET)(theta, key)) == pytest.approx(0.5)


def test_its_signature_says_whether_it_is_noisy():
    assert list(inspect.signature(functools.partial(TARGET)).parameters) == ["theta", "key"]
    assert not Likelihood(functools.partial(Likelihood(lambda theta: 0.0))).noisy


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        ({"filter_size": 8}, "theta, key, filter_size"),
        ({"rungs": print}, "must be a list"),
        ({"rungs": [3]}, "must be a function"),
        ({"first_rows": of_rows}, "Give that too"),
    ],
)
def test_a_mistaken_declaration(declared, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Likelihood(lambda theta, key: 0.0, **declared)


def test_scores_need_the_first_rows():
    with pytest.raises(TypeError, match="first_rows"):
        mtsmc.predictive_scores(0, mtsmc.Problem(PRIOR, lambda theta: 0.0, None))
