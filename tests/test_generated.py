"""A slice of the benchmark of generated problems."""

import numpy as np
import pytest

from benchmarks.generated import problems
from benchmarks.generated.answers import by_importance
from benchmarks.generated.regressions import with_unknown_scale
from tests.oracles import SIGMAS

# Each at the first seed that gives it four parameters, so that they share programs.
SLICE = ["regression", "logit", "polynomial", "spike", "modes", "bananas"]


def first_seed_with(size, family):
    def size_of(seed):
        prior = problems.FAMILIES[family](np.random.default_rng([seed, 0])).prior
        return sum(np.prod(part.shape) for part in prior.values())

    return next(seed for seed in range(1000) if size_of(seed) == size)


@pytest.mark.parametrize(("family", "setting"), list(zip(SLICE, problems.SETTINGS, strict=True)))
def test_the_defaults_are_right_and_say_nothing(family, setting):
    found = problems.run((first_seed_with(4, family), family, setting))
    assert found["right"] and not found["warnings"], found


def test_two_ways_to_an_answer_agree_and_the_verdict_can_fail():
    x, noise = np.split(np.random.default_rng(0).normal(size=(40, 4)), [3], axis=1)
    draft = with_unknown_scale(x, x.sum(axis=1) + noise[:, 0], 5.0, 2.0)
    exact = draft.answer()
    problem = (draft.prior, lambda theta: draft.terms(theta).sum(), None)
    sampled = by_importance(*problem[:2], [{"b": np.ones(3), "sigma": 1.0}])
    error = SIGMAS / np.sqrt(4000)  # the draws' least worth
    assert abs(sampled.log_evidence - exact.log_evidence) < error
    assert np.all(np.abs([sampled.mean - exact.mean, sampled.sd - exact.sd]) < error * exact.sd)
    changes = {"log_evidence": exact.log_evidence + 0.4, "mean": exact.mean + exact.sd / 2}
    for name, wrong in (changes | {"sd": 1.5 * exact.sd}).items():
        posed = problems.Generated("", "", problem, exact._replace(**{name: wrong}), 0)
        assert not problems.verdict(0, posed)["right"]
