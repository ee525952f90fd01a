"""`Tuning.paper()` against the paper's rules, and against independently computed answers."""

import numpy as np
import pytest

import mtsmc
from benchmarks.problems import reference, targets
from mtsmc import Tuning
from tests.answers import assert_right, run
from tests.oracles import VALUES

NORMAL = targets.normal()._replace(approx=None)


def test_the_rules_of_correction_selection_and_scale():
    history = run(NORMAL, tuning=Tuning.paper()).history
    before = np.append(1000, np.where(history.resampled, 1000, history.ess)[:-1])
    np.testing.assert_allclose((history.ess / before)[:-1], 0.95, rtol=1e-5)
    np.testing.assert_array_equal(history.resampled, history.ess < 500)
    factors = 0.95 + 0.10 / (1 + np.exp(-16 * (history.acceptance - 0.25)))
    np.testing.assert_allclose(history.scale, 0.5 * np.cumprod(np.append(1, factors[:-1])))
    assert history.resampled.any() and np.all(history.num_evals == 1000)


@pytest.mark.parametrize("resampling", ["systematic", "stratified", "multinomial"])
def test_a_fixed_schedule_with_blocks_and_each_resampler(resampling):
    schedule = np.linspace(0, 1, 21) ** 3
    tuning = Tuning.paper(num_mh_steps=3, num_blocks=2)
    result = run(NORMAL, tuning=tuning.replace(schedule=schedule, resampling=resampling))
    np.testing.assert_allclose(result.history.temperature, schedule[1:])
    assert result.num_evals == 1000 * (1 + 20 * 6)
    assert_right(result, NORMAL, 0.15)


@pytest.mark.filterwarnings("ignore::mtsmc.SamplerWarning")
def test_the_normal_pair_takes_55_to_70_stages():
    prior, target, approx = mtsmc.models.normal_pair(-3.0, 0.2)
    runs = mtsmc.replicate(
        0, prior, target, approx=approx, psi=1, tuning=Tuning.paper(), num_runs=5
    )
    assert 55 <= np.median([result.num_stages for result in runs.results]) <= 70


@pytest.mark.filterwarnings("ignore::mtsmc.SamplerWarning")
@pytest.mark.parametrize(("psi", "stages"), [(0.0, 113), (0.2, None), (1.0, 20)])
@pytest.mark.slow
def test_the_var_agrees_with_the_reference(psi, stages):
    (prior, target, approx), truth, _ = reference.second_order("var_dgp1")
    options = {"approx": approx, "psi": psi, "tuning": Tuning.paper(), "num_particles": 200}
    runs = mtsmc.replicate(0, prior, target, num_runs=8, **options)
    if stages:
        assert np.mean([run.num_stages for run in runs.results]) == pytest.approx(stages, rel=0.25)
    errors = np.array([run.log_evidence for run in runs.results]) - truth
    # Two spreads are 5.7 standard errors of the mean, which suits a t with seven degrees.
    assert abs(errors.mean()) < 2 * runs.log_evidence_sd < 4
    table, answers = runs.summary(), VALUES["var_dgp1.csv"]["target"]
    for name, mean in answers["mean"].items():
        assert abs(table["mean"][name] - mean) < 2 * table["spread"][name] < 2 * answers["sd"][name]
