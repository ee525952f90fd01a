import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc import priors
from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import space_of
from mtsmc.inference.modes import bfgs, climbing, landscape, survey, tops
from mtsmc.inference.probes import Tally
from mtsmc.numerics.fallback import quick_or_safe

SIZE = 6
PRECISIONS, PEAK = np.geomspace(1, 1e4, SIZE), np.linspace(-1, 2, SIZE)
STARTS = np.random.default_rng(0).normal(size=(8, SIZE))


def valley(theta):
    return -jnp.sum(PRECISIONS * (theta["x"] - PEAK) ** 2) / 2


@pytest.fixture
def tally():
    return Tally()


@pytest.fixture(params=[False, True], ids=["differences", "gradients"])
def land(request, tally):
    space = space_of({"x": priors.Normal(np.zeros(SIZE), 1.0)}, True, Limits())
    land = landscape.Landscape(space, likelihood_of(valley, space, "target"), 1.0, STARTS, tally)
    land.has_gradients = request.param
    return land


def test_climbs_reach_the_top_and_each_goes_as_it_would_alone(land, tally):
    ends, heights = climbing.climb(land, STARTS, None)
    offsets = ends - PEAK * PRECISIONS / (PRECISIONS + 1)
    # A climb ends once it gains this little.
    assert np.all(offsets**2 @ (PRECISIONS + 1) / 2 < bfgs.GAIN)
    assert_allclose(heights, land.heights(ends))

    together, tally.num_probes = tally.num_probes - len(ends), 0
    assert_allclose(ends, [climbing.climb(land, start[None], None)[0][0] for start in STARTS])
    assert tally.num_probes == together


@pytest.mark.cpu_forms
def test_the_slopes_of_several_points_come_from_one_batch(land, monkeypatch):
    heights, batches, log_prior = land.heights(STARTS), [], land.log_prior
    monkeypatch.setattr(land, "log_prior", lambda x: batches.append(len(x)) or log_prior(x))
    slopes = land.answer([*map(land.slope, STARTS, heights)])
    assert batches == ([] if land.has_gradients else [STARTS.size])
    # A forward difference is off by half the nudge times the curvature.
    atol = landscape.NUDGE * np.max((PRECISIONS + 1) * land.scales**2)
    assert_allclose(slopes, land.scales * (PRECISIONS * (PEAK - STARTS) - STARTS), atol=atol)


def test_an_unchecked_formula_misleads_no_climb_and_no_later_gradient(tally):
    @jax.jit
    def target(theta):
        def quick(x):
            return jnp.where(x[0] > 0, 1.0, 5.0) * valley({"x": x}), x[0] > 0

        return quick_or_safe(quick, lambda x: valley({"x": x}), theta["x"])

    space = space_of({"x": priors.Normal(np.zeros(SIZE), 1.0)}, True, Limits())
    land = landscape.Landscape(space, likelihood_of(target, space, "target"), 1.0, STARTS, tally)
    land.has_gradients = True
    slopes = land.answer([*map(land.slope, STARTS, land.heights(STARTS))])
    assert land.has_gradients and tally.num_probes == 16 + SIZE * np.sum(STARTS[:, 0] < 0) > 16
    own, atol = PRECISIONS * (PEAK - STARTS), landscape.NUDGE * np.max(PRECISIONS * land.scales**2)
    assert_allclose(slopes, land.scales * (own - STARTS), atol=atol)
    assert_allclose(jax.vmap(jax.grad(target))({"x": STARTS})["x"], own)


def surveyed(target, tally, guesses=()):
    """The first two coordinates of each mode, and whether the search is unsure."""
    space = space_of({"x": priors.Normal(np.zeros(SIZE), 1.0)}, True, Limits())
    draws = np.random.default_rng(0).normal(size=(1000, SIZE))
    land = landscape.Landscape(space, likelihood_of(target, space, "target"), 1.0, draws, tally)
    search = survey.Survey(land, draws, land.heights(draws), draws)
    means = search.modes(guesses, insist=True).means[:, :2]
    return sorted(np.round(means).tolist()), search.is_unsure


def test_a_mode_behind_a_valley_that_only_the_prior_digs(tally):
    def target(theta):
        return 0.4 * theta["x"][0] + 750 * jnp.exp(-((theta["x"][0] - 38) ** 2) / 2)

    assert surveyed(target, tally) == ([[38, 0]], False)


def test_two_known_departures_from_a_mode_are_tried_together(tally, policy, monkeypatch):
    policy(num_cheap_climbs=4, most_rounds=8)

    def target(theta):
        return jnp.sum(13 * jnp.exp(-(((theta["x"][:2] - 3) / 0.002) ** 2) / 2))

    guesses = 3.001 * np.eye(SIZE)[:2]
    assert surveyed(target, tally, guesses) == ([[0, 0], [0, 3], [3, 0], [3, 3]], False)
    monkeypatch.setattr(survey.Survey, "_crossings", lambda _: [])
    assert [3, 3] not in surveyed(target, tally, guesses)[0]


def test_a_lead_that_finds_a_known_rare_mode_again_settles_the_search(tally, policy):
    policy(num_cheap_climbs=4, most_rounds=8)

    def target(theta):
        return jnp.sum(13 * jnp.exp(-(((theta["x"][:2] - 3) / 0.002) ** 2) / 2))

    # The highest is known from the start, so no step from it can lead to it.
    guesses = 3.001 * np.vstack([np.eye(SIZE)[:2], np.eye(SIZE)[:2].sum(axis=0)])
    assert surveyed(target, tally, guesses) == ([[0, 0], [0, 3], [3, 0], [3, 3]], False)


def test_a_climb_stops_early_only_in_the_bulk_of_a_known_mode(land, tally):
    (end,), (height,) = climbing.climb(land, STARTS[:1], None)
    top = tops.Top.of(land, end, height, climbing.factor_at(land, end, height))

    def cost(*known):
        before, ends = tally.num_probes, climbing.climb(land, STARTS, None, known=known)[0]
        assert_allclose(ends, np.tile(end, (len(STARTS), 1)), atol=0.05)
        return tally.num_probes - before

    assert cost(top) < cost(top._replace(point=end + 1)) == cost()
