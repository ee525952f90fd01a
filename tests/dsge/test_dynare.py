"""Against Dynare 6.3's answers, which `benchmarks/dynare/agreement.py --write-fixtures` saved."""

import csv
import functools
import json
from pathlib import Path

import numpy as np
import pytest

from mtsmc import dsge, examples

MODELS = Path(__file__).parent / "models"
REFERENCE = Path(__file__).parents[1] / "reference"
SOLUTIONS = {"first": (1, False), "second": (2, False), "pruned": (2, True)}

pytestmark = pytest.mark.filterwarnings("ignore::mtsmc.dsge.ModFileNotice")


@functools.cache
def load(name):
    path = examples.path(name) if name == "new_keynesian" else MODELS / f"{name}.mod"
    return dsge.read_mod(path)


def dynare(name):
    return json.loads((MODELS / f"{name}.json").read_text())


def assert_close(ours, theirs, tolerance):
    assert ours.keys() == theirs.keys()
    for name, values in theirs.items():
        np.testing.assert_allclose(ours[name], values, rtol=0, atol=tolerance, err_msg=name)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("growth", "second"), ("timing", "first"), ("timing", "second"), ("regions", "first")),
        *(("external", "second"), ("new_keynesian", "pruned"), ("trending", "second")),
    ],
)
def test_steady_states_and_paths(name, kind):
    solution, answers = load(name).solve(*SOLUTIONS[kind]), dynare(name)
    assert_close(solution.steady_state, answers["steady"], 1e-7)
    assert_close(solution.simulate(answers["shocks"]), answers[kind], 1e-7)


@pytest.mark.parametrize(
    "name",
    ["growth", "regions", "external", "new_keynesian", "drifting", "turbulent", "conditional"],
)
def test_likelihoods_and_priors(name):
    problem, answers = load(name).problem(order=1, check=False), dynare(name)
    ours = {"log_likelihood": [problem.target(theta) for theta in answers["theta"]]}
    if "log_prior" in answers:
        ours["log_prior"] = [problem.prior.log_prob(theta) for theta in answers["theta"]]
    assert_close(ours, {kind: answers[kind] for kind in ours}, 1e-5)


def test_the_reference_prior():
    model = load("nk")
    assert model.prior.names[-3:] == ["stderr_e_R", "stderr_e_g", "stderr_e_z"]
    assert model.prior.log_prob(model.parameters) == pytest.approx(-11.77964, abs=1e-5)


@pytest.mark.parametrize("kind", SOLUTIONS)
def test_the_reference_paths(kind):
    with (REFERENCE / "rbc_paths.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row.pop("solution") == kind]
    paths = {name: [float(row[name]) for row in rows] for name in rows[0]}
    shocks = {name: paths.pop(name) for name in ("e_z", "e_b")}
    assert_close(load("rbc").solve(*SOLUTIONS[kind]).simulate(shocks), paths, 1e-8)
