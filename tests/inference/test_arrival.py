"""Posteriors that a swarm can fail to reach. All have five parameters, to share programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mtsmc
from benchmarks.generated import problems
from benchmarks.generated.regressions import with_unknown_scale
from benchmarks.problems import targets
from mtsmc import Tuning, smc
from mtsmc.inference.checkpoint.file import Checkpoint
from mtsmc.inference.modes import survey
from tests.answers import assert_identical, assert_right, run
from tests.oracles import SIGMAS

SIZE = 5
FROM_THE_PRIOR = Tuning(start="prior")
pytestmark = pytest.mark.filterwarnings("error::mtsmc.SamplerWarning")


@pytest.fixture(scope="module")
def regression():
    """Within one small step of the temperature, the errors' sd falls from 3 to 0.02."""
    rng = np.random.default_rng(5)
    x = rng.normal(size=(300, SIZE - 1))
    draft = with_unknown_scale(x, x.sum(axis=1) + 0.02 * rng.normal(size=300), 20.0, 1.0)
    return targets.Known(draft.prior, lambda theta: draft.terms(theta).sum(), None, *draft.answer())


def test_a_swarm_follows_a_scale_that_collapses(regression):
    assert_right(run(regression, tuning=FROM_THE_PRIOR), regression)


def test_so_it_does_with_a_noisy_likelihood(regression):
    def estimate(theta, key):
        return regression.target(theta) + 0.8 * jax.random.normal(key) - 0.32

    assert_right(run(regression._replace(target=estimate), tuning=FROM_THE_PRIOR), regression)


def test_the_stages_error_bar_allows_for_a_lag(regression):
    result = run(regression, tuning=FROM_THE_PRIOR.replace(bridge_sampling=False))
    assert abs(result.log_evidence - regression.log_evidence) < 3 * result.log_evidence_se


@pytest.mark.parametrize(
    ("max_moves", "status"), [(2, smc.Status.DOUBTFUL), (400, smc.Status.DONE)]
)
def test_the_pure_sampler_knows_whether_it_has_arrived(regression, max_moves, status):
    tuning = Tuning(kernel=smc.Adaptive(max_moves=max_moves))
    state = mtsmc.Sampler(regression.prior, regression.target, tuning=tuning).run(0)
    assert state.status == status and state.finished
    error = abs(state.log_evidence - regression.log_evidence)
    assert (error < min(0.2, SIGMAS * state.log_evidence_se)) == (status == smc.Status.DONE)


def test_too_few_moves_get_advice_that_works(regression):
    """The first test follows the advice."""
    hasty = FROM_THE_PRIOR.replace(kernel=smc.Adaptive(max_moves=2))
    with pytest.warns(mtsmc.SamplerWarning, match=r"not settled.*Adaptive\(max_moves=400\)"):
        run(regression, tuning=hasty)


def test_a_failed_attempt_is_mended_from_the_modes(regression):
    result = run(regression, tuning=Tuning(kernel=smc.Adaptive(max_moves=4)))
    assert result.num_modes == 1
    assert_right(result, regression)


def test_the_neck_of_a_funnel_is_filled():
    with pytest.warns(mtsmc.SamplerWarning, match=r"x\[\d+\] has so heavy a tail"):
        result = run(targets.funnel(SIZE))
    assert len(result.warnings) == 1
    assert abs(result.log_evidence) < SIGMAS * result.log_evidence_se < 0.6
    # A tenth of the mass is below this. Moves along the funnel make half the draws independent.
    share = result.weights @ (result.particles["x"][:, 0] < -3 - 1.2816 * 1.5)
    assert abs(share - 0.1) < SIGMAS * np.sqrt(0.09 / 500)


@pytest.mark.parametrize(("centre", "noise"), [(0.0, 0.0), (3.0, 0.0), (0.0, 0.5)])
def test_climbs_find_a_spike_that_a_swarm_from_the_prior_misses(centre, noise):
    """Off the prior's centre, the slab's mode is beside the spike."""
    known = targets.spike_on_a_slab(SIZE, 0.8, centre)
    target = targets.with_noise(known.target, noise) if noise else known.target
    assert_right(run(known._replace(target=target)), known)


def test_climbs_find_a_mode_that_the_approximation_lacks():
    known = targets.two_modes()
    assert_right(run(known, approx=targets.normal_likelihood([-2.0] * 5, 0.2), psi=1.0), known)


@pytest.mark.parametrize("seed", [150008, 150089])
def test_climbs_that_end_on_several_hills_start_a_search_for_the_rest(seed):
    """The swarm finds some of these modes, and a dozen climbs end on those alone."""
    found = problems.run((seed, "modes", "exact"))
    assert found["right"] and not found["warnings"]


def test_the_prior_finds_a_slab_that_a_start_at_the_mode_misses():
    known = targets.spike_on_a_slab(SIZE, 0.05)
    assert_right(run(known, tuning=Tuning(start="modes")), known)


@pytest.mark.parametrize("start", ["auto", "modes"])
def test_a_checkpoint_resumes_in_every_attempt(tmp_path, monkeypatch, start):
    known, tuning = targets.spike_on_a_slab(SIZE, 0.8), Tuning(start=start)
    expected, save, seen = run(known, tuning=tuning), Checkpoint.save, set()

    def stop_in_each(self, leg):
        save(self, leg)
        if len(leg.attempts) not in seen:
            seen.add(len(leg.attempts))
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", stop_in_each)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            run(known, tuning=tuning, checkpoint=tmp_path / "run")
    assert seen == {0, 1}
    assert_identical(run(known, tuning=tuning, checkpoint=tmp_path / "run"), expected)


def test_a_start_at_the_modes_that_meets_an_overflow_gives_way_to_the_prior(monkeypatch):
    known, find = targets.normal(np.ones(SIZE), np.full(SIZE, 0.3)), survey.Survey.modes

    def misplaced(*arguments, **options):
        laplace = find(*arguments, **options)
        return laplace._replace(means=laplace.means - 500)

    def target(theta):
        return jnp.where(theta["x"][0] < -400, jnp.inf, known.target(theta))

    monkeypatch.setattr(survey.Survey, "modes", misplaced)
    result = run(known._replace(target=target, approx=None), tuning=Tuning(start="modes"))
    assert result.num_modes == 0
    assert_right(result, known)
