import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mtsmc
from benchmarks.problems import targets
from mtsmc import Likelihood, SamplerWarning, Tuning, plot
from mtsmc.inference import rungs
from mtsmc.inference.checkpoint.file import Checkpoint
from mtsmc.policy import POLICY
from tests.answers import assert_identical, assert_right, run

FAR, NEAR = targets.normal([2.0, 0.0], [0.3, 0.7]), targets.normal([1.1, -1.8], [0.22, 0.5])
KNOWN = targets.normal()._replace(approx=[FAR.target, targets.with_noise(NEAR.target, 0.3)])


@pytest.fixture(scope="module")
def ladder():
    return run(KNOWN)


def test_each_leg_has_its_own_posterior_and_evidence(ladder):
    for leg, known in zip(ladder.legs, (FAR, NEAR, KNOWN), strict=True):
        assert_right(leg, known)
    assert ladder.approx is ladder.legs[0] and ladder.legs[-1] is ladder
    assert [leg.noisy for leg in ladder.legs] == [False, True, False]
    assert ladder.num_stages == 1 < run(KNOWN, approx=FAR.target).num_stages
    assert "Log evidence of approximation 2" in str(ladder.summary())
    labels = [line.get_label() for line in plot.diagnostics(ladder)[0].lines]
    assert labels == ["approx 1", "approx 2", "target"]
    assert len(plot.marginals(ladder)[0].lines) == 3


def test_a_list_of_one_is_that_one(result):
    known = targets.normal()
    assert_identical(run(known, approx=[known.approx], psi=1.0), result)
    assert result.legs == (result.approx, result) and result.approx.legs == (result.approx,)


def test_it_resumes_in_the_middle_and_is_saved_whole(ladder, tmp_path, monkeypatch):
    path, save, stops = tmp_path / "run", Checkpoint.save, ["target", "rung 2"]

    def save_and_stop(self, leg):
        save(self, leg)
        if stops and leg.role == stops[-1] and len(leg.history):
            stops.pop()
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    while stops:
        with pytest.raises(KeyboardInterrupt):
            run(KNOWN, checkpoint=path)
    assert_identical(run(KNOWN, checkpoint=path), ladder)
    for loaded, leg in zip(mtsmc.load(path).legs, ladder.legs, strict=True):
        assert_identical(loaded, leg)
    with pytest.raises(mtsmc.FileError, match="rung 2 has changed"):
        run(KNOWN, approx=[FAR.target, NEAR.target], checkpoint=path)


@pytest.mark.parametrize("leg", [0, 1])
def test_a_start_may_belong_to_any_rung(ladder, leg):
    result = run(KNOWN, 1, start=ladder.legs[leg])
    assert result.approx is ladder.legs[leg] and len(result.legs) == 3 - leg
    assert_right(result, KNOWN)


def test_psi_holds_for_every_rung():
    result = run(KNOWN, approx=[FAR.target, NEAR.target], psi=0.5)
    assert_right(result.legs[1], targets.normal([1.1, -1.8], [0.22, 0.5], 0.5))
    assert_right(result, KNOWN)


def test_a_rung_that_leads_away_or_has_a_hole_is_passed_over():
    def holed(theta):
        return jnp.where(theta["x"][0] > 1, NEAR.target(theta), -jnp.inf)

    for rung in (FAR.target, holed):
        with pytest.warns(SamplerWarning) as caught:
            assert_right(run(KNOWN, approx=[NEAR.target, rung]), KNOWN)
        assert any("went unused" in str(warning.message) for warning in caught)


def test_assess_takes_the_last_rung():
    options = {"psi": [1.0], "num_particles": 1000}
    far, near = (
        mtsmc.assess(0, KNOWN.prior, KNOWN.target, approx, **options).weight_variance[0]
        for approx in ([NEAR.target, FAR.target], [FAR.target, NEAR.target])
    )
    assert near < 1 < 50 < far


FIRST, NOISY = Likelihood(lambda theta: FAR.target(theta)), targets.with_noise(KNOWN.target, 0.3)


def test_a_targets_own_rung_is_used_only_where_it_pays(policy):
    def estimate(theta, key):
        return NOISY(theta, key) + 0 * jnp.sum(jnp.sin(theta["x"][0] * np.arange(3000)))

    def legs(rung, said, **options):
        target = Likelihood(estimate, rungs=[FIRST, Likelihood(rung.target, label="closer")])
        assert_right(result := mtsmc.sample(0, KNOWN.prior, target, approx=FIRST, **options), KNOWN)
        assert said in result.decisions[0]
        return len(result.legs)

    assert legs(NEAR, "(closer) was skipped") == 2  # The run is shorter than compiling the rung.
    policy(statement_cost=0)
    assert legs(NEAR, "(closer) was used") == 3
    assert legs(FAR, "was skipped") == legs(NEAR, "Start", tuning=Tuning(rungs=False)) == 2


def test_a_pilot_estimate_rules_out_the_rung_of_a_cheap_target(monkeypatch):
    judge, costs = rungs.pays, []

    def counted(probe, state, _, target):
        before = probe.tally.num_probes
        verdict = judge(probe, state, lambda: pytest.fail("The rung was traced."), target)
        costs.append(probe.tally.num_probes - before)
        return verdict

    monkeypatch.setattr(rungs, "pays", counted)
    target = Likelihood(NOISY, rungs=[FIRST, NEAR.target])
    assert len(mtsmc.sample(0, KNOWN.prior, target, approx=FIRST).legs) == 2
    assert costs == [2 * POLICY.pilot_size]


NEEDED = Likelihood(NEAR.target, label="wide", required=True)
NEEDY = Likelihood(KNOWN.target, rungs=[FIRST, NEEDED])


@pytest.mark.parametrize(
    ("target", "approx"),
    [
        (NEEDY, FIRST),
        (NEEDY, None),
        (NEEDY, lambda theta: FIRST(theta)),
        (NEEDY, [FIRST, NEEDED]),
        (NEEDY.plus(lambda theta: 0.0), FIRST),
        (lambda theta: NEEDY(theta), [FIRST, NEEDED]),
    ],
    ids=["its own", "none", "wrapped", "listed", "plus", "listed for a wrapper"],
)
def test_a_required_rung_is_used_whatever_approx_is(target, approx):
    result = mtsmc.sample(0, KNOWN.prior, target, approx=approx)
    assert [leg.label for leg in result.legs] == [None, "wide", None]
    assert result.rungs[0].num_modes == 1 and not result.warnings
    assert_right(result, KNOWN)


@pytest.mark.parametrize(
    ("target", "options", "remedy"),
    [
        (lambda theta: NEEDY(theta), {}, "wraps the target"),
        (jax.jit(lambda theta: 0.0 + NEEDY(theta)), {}, "wraps the target"),
        (NEEDY, {"tuning": Tuning(rungs=False)}, "Leave out"),
        (NEEDY, {"psi": 0}, "Leave out"),
    ],
    ids=["wrapped", "compiled", "no rungs", "no approximation"],
)
def test_a_run_without_its_required_rung_warns(target, options, remedy):
    with pytest.warns(SamplerWarning, match=f"required intermediate model.*{remedy}"):
        assert mtsmc.sample(0, KNOWN.prior, target, approx=FIRST, **options).warnings
    with pytest.warns(SamplerWarning, match=f"required intermediate model.*{remedy}"):
        mtsmc.Sampler(KNOWN.prior, target, approx=FIRST, **options)
