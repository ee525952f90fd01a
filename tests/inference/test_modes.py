"""Legs that start at the modes. All have one size, so that they share the sampler's programs."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

import mtsmc
from benchmarks.problems import targets
from mtsmc import Tuning, priors
from mtsmc.inference import leg
from mtsmc.inference.checkpoint.file import Checkpoint
from mtsmc.inference.modes import survey
from tests.answers import assert_identical, assert_right, run
from tests.oracles import SIGMAS

SIZE = 16
SKEWED = targets.skewed(SIZE)


@pytest.mark.slow
def test_separate_modes_keep_their_weights():
    known = targets.unequal_modes(SIZE)
    result = run(known)
    assert result.num_modes == 3 and "from 3 modes" in str(result.summary())
    assert_right(result, known)
    index = np.arange(SIZE)
    nearest = np.argmax(
        result.particles["x"] @ np.c_[np.cos(index), -np.cos(index), np.sin(index)], 1
    )
    # Moves jump between the modes, so the particles are worth at least half as many draws.
    error = SIGMAS * np.sqrt(0.25 / 500)
    np.testing.assert_allclose(np.bincount(nearest, result.weights), [0.5, 0.3, 0.2], atol=error)


def test_a_mode_that_no_plain_draw_of_the_prior_leads_to():
    known = targets.against_the_prior(SIZE)
    result = run(known)
    assert result.num_modes == 2
    assert_right(result, known)


@pytest.mark.slow
def test_a_mode_that_the_last_moves_stumble_on_gets_its_weight(monkeypatch):
    known, find, advance = targets.unequal_modes(SIZE), survey.Survey.modes, leg.Leg.advance
    highest = 2 * np.sin(np.arange(SIZE))

    def first_finds_one(*arguments, **options):
        monkeypatch.setattr(survey.Survey, "modes", find)
        laplace = find(*arguments, **options)
        row = [np.argmax(laplace.means @ np.cos(np.arange(SIZE)))]
        return laplace._make((*(part[row] for part in laplace[:4]), np.ones(1), 0.0))

    def one_particle_strays(self, *arguments):
        monkeypatch.setattr(leg.Leg, "advance", advance)
        advance(self, *arguments)
        old, point = self.state.particles, highest[None]
        new = (highest, self.space.density(self.key, point)[0], self.likelihood(self.key, point)[0])
        planted = (jnp.asarray(each).at[0].set(x) for each, x in zip(old, new, strict=False))
        self.current.state = self.state._replace(particles=old._make((*planted, old.log_approx)))

    monkeypatch.setattr(survey.Survey, "modes", first_finds_one)
    monkeypatch.setattr(leg.Leg, "advance", one_particle_strays)
    result = run(known)
    assert result.num_modes == 3
    assert_right(result, known)


def test_a_leg_from_a_mode_fills_exponential_tails():
    """The curvature at the mode gives 0.78 of each standard deviation."""
    known = targets.log_exponentials(SIZE)
    result = run(known)
    assert result.num_modes == 1
    assert_right(result, known, largest_se=0.03)
    # Each is below −4 with this chance. The coordinates are independent, and the moves mix well.
    chance, found = -np.expm1(-np.exp(-4.0)), result.weights @ (result.particles["x"] < -0.8)
    assert abs(found.mean() - chance) < SIGMAS * np.sqrt(chance / (500 * SIZE))


@pytest.mark.slow
def test_a_peak_beyond_a_cliff():
    known = targets.at_a_cliff(SIZE)
    with pytest.warns(mtsmc.SamplerWarning, match="prior draws are invalid"):
        result = run(known)
    assert result.num_modes == 1
    assert_right(result, known)


def test_a_likelihood_without_a_gradient():
    @jax.custom_jvp
    def opaque(x):
        return SKEWED.target({"x": x})

    @opaque.defjvp
    def _(*_):
        raise NotImplementedError

    result = run(SKEWED._replace(target=lambda theta: opaque(theta["x"])))
    assert result.num_modes == 1
    assert_right(result, SKEWED)


@pytest.mark.parametrize("falls_back", [False, True])
def test_a_laplace_mixture_that_misses_the_posterior(monkeypatch, policy, falls_back):
    """The prior's share finds it. If that takes too long, the leg starts again from the prior."""
    find = survey.Survey.modes
    policy(most_stages=5 if falls_back else 100)

    def misplaced(*arguments, **options):
        laplace = find(*arguments, **options)
        return laplace._replace(means=laplace.means + 1e6)

    monkeypatch.setattr(survey.Survey, "modes", misplaced)
    known = targets.normal(np.cos(np.arange(SIZE)), np.full(SIZE, 0.3))._replace(approx=None)
    result = run(known)
    assert result.num_modes == (not falls_back)
    assert_right(result, known)


@pytest.mark.slow
def test_too_many_modes_are_left_to_the_prior():
    known = targets.normal(np.r_[np.full(4, 2.0), np.zeros(SIZE - 4)], np.full(SIZE, 0.3))
    result = mtsmc.sample(
        0, known.prior, lambda t: known.target({"x": t["x"].at[:4].set(jnp.abs(t["x"][:4]))})
    )
    assert result.num_modes == 0
    error = result.log_evidence - known.log_evidence - np.log(16)
    assert abs(error) < SIGMAS * result.log_evidence_se


def test_a_far_rung_starts_at_its_modes_and_a_near_target_needs_few_moves():
    far = targets.normal(np.zeros(SIZE), np.full(SIZE, 0.2))
    known = targets.normal(np.cos(np.arange(SIZE)), np.full(SIZE, 0.2))
    near = targets.normal_likelihood(np.cos(np.arange(SIZE)) + 0.01, 0.2)
    result = run(known, approx=[far.target, near])
    assert [leg.num_modes for leg in result.legs] == [1, 1, 0]
    assert result.history.num_moves.tolist() == [1]
    assert_right(result, known)


@pytest.mark.parametrize(("noise", "shift", "is_short"), [(0.7, 0.0, True), (0.0, 0.7, False)])
def test_noise_makes_no_leg_long_but_a_like_distance_does(noise, shift, is_short):
    """Either leaves exp(−0.7²), or 61%, of the ESS."""
    known = targets.normal(np.zeros(SIZE), np.full(SIZE, 0.2))
    approx = targets.normal_likelihood(np.full(SIZE, 0.2 * shift / SIZE**0.5), 0.2)

    def estimate(theta, key):
        return known.target(theta) + noise * jax.random.normal(key) - noise**2 / 2

    result = run(known._replace(target=estimate), approx=approx, psi=1.0)
    assert (result.history.correlation[-1] > 0.2) == is_short
    assert_right(result, known)


def test_the_papers_tuning_and_a_near_prior_need_no_modes():
    wide = targets.normal(np.zeros(SIZE), np.full(SIZE, 6.0))._replace(approx=None)
    assert run(wide).num_modes == 0
    assert Tuning.paper().start == "prior"


@pytest.mark.parametrize("start", ["auto", "modes"])
def test_a_guess_leads_to_a_mode_that_no_other_start_does(start, policy):
    """Over half the mass is in a needle on the side of a hill. The guess leaves out `y`."""
    prior, sd, place = {"x": priors.Normal(np.zeros(3), 3.0), "y": priors.Normal(0, 1)}, 1e-3, 2.0

    def function(theta):
        hill, needle = (norm.logpdf(theta["x"], *law).sum() for law in ((0, 1), (place, sd)))
        return jnp.logaddexp(hill, needle + 1)

    hill, needle = (
        3 * stats.norm.logpdf(*law) for law in ((0, 0, 10**0.5), (place, 0, np.hypot(3, sd)))
    )
    target = mtsmc.Likelihood(function, guess={"x": place + sd, "unknown": 0.0})
    policy(most_rounds=4)
    with warnings.catch_warnings(record=True, action="always"):
        result = mtsmc.sample(0, prior, target, tuning=Tuning(start=start))
    assert any("Very few climbs" in text for text in result.warnings) == (start == "modes")
    error = result.log_evidence - np.logaddexp(hill, needle + 1)
    assert abs(error) < SIGMAS * result.log_evidence_se
    assert result.log_evidence_se < 0.05 and result.num_modes == 2


def test_a_search_resumes_after_its_last_whole_round(tmp_path, monkeypatch):
    merge, rounds, stop = survey.with_ends, [], [None]

    def counted(*arguments, **options):
        if len(rounds) == stop[0]:
            raise KeyboardInterrupt
        rounds.append(None)
        return merge(*arguments, **options)

    monkeypatch.setattr(survey, "with_ends", counted)
    expected, count = run(SKEWED), len(rounds)
    rounds.clear()
    stop[0] = 1
    with pytest.raises(KeyboardInterrupt):
        run(SKEWED, checkpoint=tmp_path / "run")
    stop[0] = None
    found = run(SKEWED, checkpoint=tmp_path / "run")
    assert len(rounds) == count > 1 and found.decisions == expected.decisions
    assert_identical(found, expected)


def test_gradient_moves_take_over_and_a_checkpoint_resumes_among_them(
    tmp_path, monkeypatch, policy
):
    policy(gradient_size=0, crawling_moves=1)
    tuning, save, seen = Tuning(alpha=0.9), Checkpoint.save, []
    expected = run(SKEWED, tuning=tuning)
    assert_right(expected, SKEWED)
    assert any("changed to Hamiltonian" in decision for decision in expected.decisions)
    # A Hamiltonian move makes five gradients and one evaluation.
    assert (expected.history.num_evals / expected.history.num_moves)[-1] > 5000

    def save_and_stop(self, saved):
        save(self, saved)
        if saved.current.by_gradient and not seen:
            seen.append(saved.current.laplace)
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        run(SKEWED, tuning=tuning, checkpoint=tmp_path / "run")
    assert seen[0] is not None
    assert_identical(run(SKEWED, tuning=tuning, checkpoint=tmp_path / "run"), expected)
