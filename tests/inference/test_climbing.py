import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc import priors
from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import space_of
from mtsmc.inference.modes import climbing

SIZE = 6
PRECISIONS, PEAK = np.geomspace(1, 1e4, SIZE), np.linspace(-1, 2, SIZE)
STARTS = np.random.default_rng(0).normal(size=(8, SIZE))


def valley(theta):
    return -jnp.sum(PRECISIONS * (theta["x"] - PEAK) ** 2) / 2


@pytest.fixture(params=[False, True], ids=["differences", "gradients"])
def land(request, monkeypatch):
    monkeypatch.setattr(climbing, "gradient_pays", lambda *_: request.param)
    space = space_of({"x": priors.Normal(np.zeros(SIZE), 1.0)}, True, Limits())
    return climbing.Landscape(space, likelihood_of(valley, space, "target"), 1.0, STARTS)


def test_climbs_reach_the_top_and_each_goes_as_it_would_alone(land):
    ends, heights = climbing.climb(land, STARTS, None)
    offsets = land.centre + land.scales * ends - PEAK * PRECISIONS / (PRECISIONS + 1)
    # A climb ends once it gains this little.
    assert np.all(offsets**2 @ (PRECISIONS + 1) / 2 < climbing._GAIN)
    assert_allclose(heights, land.heights(ends))

    together, land.num_evals = land.num_evals - len(ends), 0
    assert_allclose(ends, [climbing.climb(land, start[None], None)[0][0] for start in STARTS])
    assert land.num_evals == together


def test_trials_share_a_batch_with_differences_but_not_with_gradients(land):
    heights = land.heights(STARTS[:2])
    questions = {3: climbing._Question(STARTS[0], heights[0]), 5: climbing._Question(STARTS[1])}
    answers = land.answers(questions)
    assert_allclose(answers.pop(5), heights[1])
    assert bool(answers) != climbing.gradient_pays()
    answers = answers or land.answers({3: questions[3]})
    x = land.centre + land.scales * STARTS[0]
    # A forward difference is off by half the nudge times the curvature.
    atol = climbing._NUDGE * np.max((PRECISIONS + 1) * land.scales**2)
    assert_allclose(answers[3], land.scales * (PRECISIONS * (PEAK - x) - x), atol=atol)
