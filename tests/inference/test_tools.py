"""The choices between the legs, the assessment, the mode and the progress bar."""

import io
import re
import sys
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mtsmc
from benchmarks.problems import targets
from mtsmc import Likelihood, priors
from mtsmc.inference.modes import survey
from mtsmc.inference.progress import seconds_left, stages_left
from mtsmc.runtime import activity
from mtsmc.smc import tempering
from tests.answers import assert_right, run
from tests.oracles import REFERENCE, SIGMAS

NORMAL = targets.normal()


def test_auto_starts_from_a_good_approximation_and_avoids_a_bad_one():
    good = run(NORMAL, approx=targets.normal([1.02, -2.0]).target)
    assert good.psi == 1 and good.num_stages == 1
    narrow = targets.normal(sd=[0.02, 0.05]).target
    assert 0.003 < run(NORMAL, approx=narrow).psi < 0.03  # at 0.01 it is the target
    far = run(targets.far_and_narrow())
    assert far.psi < 1e-3 and far.approx.power == 1


def averaged(variance):
    """A filter whose noise has this variance with one particle."""

    def estimate(theta, key, filter_size):
        sd = (variance / filter_size) ** 0.5
        return NORMAL.target(theta) + sd * jax.random.normal(key) - sd**2 / 2

    return estimate


def test_the_filter_grows_until_its_noise_is_small_unless_the_user_set_it():
    result = run(NORMAL._replace(target=Likelihood(averaged(100), filter_size=8)))
    assert 0.3 < (100 / result.filter_size) ** 0.5 < 0.8
    assert_right(result, NORMAL)
    for variance, adjustable in ((1, True), (8, False)):
        assert (
            run(
                NORMAL._replace(
                    target=Likelihood(averaged(variance), filter_size=8, adjustable=adjustable)
                )
            ).filter_size
            == 8
        )


def test_a_start_brings_its_filter_size():
    approx = Likelihood(averaged(30), filter_size=8)
    first = run(NORMAL._replace(target=approx))
    assert first.filter_size > 8
    assert_right(run(NORMAL, approx=approx, start=first), NORMAL)
    with pytest.raises(ValueError, match="filter particles"):
        run(NORMAL, approx=Likelihood(averaged(30), filter_size=8, adjustable=False), start=first)


def test_assess_gives_the_variance_of_the_weights():
    def slow(theta):
        idle = jax.lax.fori_loop(0, 2000, lambda _, x: jnp.cos(x), theta["x"][0])
        return NORMAL.target(theta) + 1e-30 * idle

    found = mtsmc.assess(0, NORMAL.prior, slow, NORMAL.approx, psi=[0, 0.1, 0.3])
    grid = np.stack(np.meshgrid(*[np.linspace(-15, 15, 601)] * 2), axis=-1).reshape(-1, 2)
    log_prior = -np.sum(grid**2, axis=1) / 18
    costly, cheap = (np.asarray(jax.vmap(f)({"x": grid})) for f in (NORMAL.target, NORMAL.approx))
    end = jax.nn.softmax(log_prior + costly)
    for psi, variance in zip(found.psi, found.weight_variance, strict=True):
        start = jax.nn.softmax(log_prior + psi * cheap) + 1e-300
        ratio = end / start
        expected = start @ ratio**2
        influence = ratio**2 - 2 * expected * ratio + expected
        # The swarm is worth at least half as many independent draws.
        assert abs(variance - (expected - 1)) < SIGMAS * np.sqrt(start @ influence**2 / 500)
    assert found.approx_stages[0] == 0 < found.approx_stages[1] <= found.approx_stages[2]
    assert found.time_ratio == found.approx_seconds / found.target_seconds > 0
    assert "weight_variance" in repr(found)


def test_the_runtime_formula():
    ratios = mtsmc.relative_runtime([99, 19], [0, 79], 99, time_ratio=0.25)
    np.testing.assert_allclose(ratios, [1, 20 / 100 + 100 / 100 * 0.25])


@pytest.mark.cpu_forms
def test_the_mode_is_that_of_the_parameters_not_of_their_logs():
    prior = {"rate": priors.Gamma(2.0, 1.0), "share": priors.Beta(0.5, 0.05**0.5)}

    def counts(theta):
        return 7 * jnp.log(theta["rate"]) - 3 * theta["rate"] + 4 * jnp.log(theta["share"])

    mode = mtsmc.find_mode(0, prior, counts)
    assert mode.converged and mode.log_likelihood == pytest.approx(counts(mode.theta))
    assert mode.theta == pytest.approx({"rate": 10 / 5, "share": 5 / 6}, rel=1e-5)
    assert not mtsmc.find_mode(0, prior, counts, max_steps=1).converged
    with pytest.raises(ValueError, match="exact likelihood"):
        mtsmc.find_mode(0, NORMAL.prior, targets.with_noise(NORMAL.target))


@pytest.mark.slow
def test_the_mode_of_a_dsge_model_is_higher_than_its_neighbours():
    prior, _, kalman = mtsmc.models.rbc(REFERENCE / "rbc_mild.csv")
    mode = mtsmc.find_mode(0, prior, kalman, num_starts=2)
    height = jax.jit(lambda theta: priors.Joint({**prior}).log_prob(theta) + kalman(theta))
    assert mode.converged and mode.log_posterior == pytest.approx(height(mode.theta))
    for name, value in mode.theta.items():
        for step in np.array([-1e-4, 1e-4]) * (1e4 if name == "phi2" else value):
            assert height(mode.theta | {name: np.asarray(value + step)}) < mode.log_posterior


def test_progress_is_quiet_in_a_log_file_unless_asked_for(capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    run(NORMAL)
    assert capsys.readouterr() == ("", "")
    result = run(NORMAL, progress=True)
    lines = [line for line in capsys.readouterr().err.split("\n")[:-1] if line[0] != "["]
    assert len(lines) == result.num_stages + result.approx.num_stages and "\r" not in "".join(lines)


def test_a_long_silence_is_broken_with_what_the_run_is_doing(monkeypatch):
    """The search and the first move each go on only once they have been announced."""
    log, awaited = io.StringIO(), ["target, stage 1, move 0", "target, searching for modes"]
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys, "stderr", log)
    monkeypatch.setattr(activity, "_PATIENCE", 0.0)

    def once_announced(function):
        def waiting(*arguments, **options):
            words, deadline = awaited.pop() if awaited else "", time.monotonic() + 30
            while words not in log.getvalue():
                assert time.monotonic() < deadline
                time.sleep(0.01)
            return function(*arguments, **options)

        return waiting

    monkeypatch.setattr(survey.Survey, "modes", once_announced(survey.Survey.modes))
    monkeypatch.setattr(tempering, "step", once_announced(tempering.step))
    run(NORMAL, approx=None, tuning=mtsmc.Tuning(start="modes"), progress=True)
    assert not awaited and re.search(r"^\[\d\d:\d\d\] target", log.getvalue(), re.MULTILINE)
    assert not any("narrate" in thread.name for thread in threading.enumerate())


def test_progress_in_a_terminal(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    run(NORMAL)
    for words in ("approx", "target", "φ 1,", "acceptance", "00:00 left"):
        assert words in terminal.getvalue()


def test_the_time_left_follows_the_moves_and_leaves_out_compilation():
    def records(moves, seconds):
        return np.rec.fromarrays([moves, seconds], names="num_moves, seconds")

    assert seconds_left(records([4, 4, 4], [90.0, 2.0, 2.0]), 3) == 2 + 2 + 2.5 * 2
    assert seconds_left(records([2, 6], [90.0, 3.0]), 2) == 6 + 2.5 * 12
    assert seconds_left(records([2, 6], [90.0, 3.0]), 0) == 0


def test_stages_left_under_even_and_geometric_schedules():
    assert stages_left([0.1, 0.2, 0.3], 1.0) == 7
    assert stages_left(list(2.0 ** np.arange(-12, -5)), 0.99) == 6
