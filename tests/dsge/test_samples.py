"""Which data a problem holds, what it says about them, and what later edits leave alone."""

import copy

import numpy as np
import pytest
from scipy import stats

from mtsmc import models, priors
from mtsmc.data import DataError, Dataset
from mtsmc.dsge import Estimation, Model
from mtsmc.dsge.methods import Linear
from mtsmc.dsge.plausibility import doubts
from mtsmc.dsge.prior_draws import rough_draws
from mtsmc.dsge.singularity import singularity
from mtsmc.dsge.trials import Trials
from mtsmc.runtime import machine

NAMES = ("a", "double", "pair", "other", "still")
DATES = [f"{year}Q{quarter}" for year in range(1990, 2000) for quarter in range(1, 5)]
NORMALS = np.random.default_rng(0).normal(size=(40, 5))


def equations(past, now, future, e, p):
    return [
        now.a - p.rho * past.a - e.e,
        now.double - 2 * now.a,
        now.pair - now.a - past.a,
        now.other - p.mean - e.u,
        now.still,
    ]


def model_of(*observed, **options):
    return Model(
        equations,
        variables=NAMES,
        shocks={"e": "sd", "u": "other_sd"},
        parameters={"rho": 0.5, "sd": 1.0, "other_sd": 0.5, "mean": 3.0},
        steady_state=lambda p: dict.fromkeys(NAMES, 0.0) | {"other": p.mean},
        observed=observed,
        prior={
            "rho": priors.Beta(0.5, 0.2),
            "sd": priors.InvGamma(1.0, 4),
            "other_sd": priors.Uniform(0, 5),
            "mean": priors.Normal(3, 1),
        },
        estimation=Estimation(order=1, **options),
    )


@pytest.fixture(scope="module")
def trials():
    model = model_of(*NAMES)
    return Trials(model, NORMALS, rough_draws(model.prior, model.parameters, 50))


def only(**series):
    values = np.full((40, 5), np.nan)
    for name, rows in series.items():
        values[rows, NAMES.index(name)] = 1.0
    return Dataset(values, NAMES, DATES)


ALL = np.s_[:]


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"a": np.s_[:20], "double": np.s_[20:], "other": ALL}, None),
        ({"a": np.s_[::3], "pair": np.s_[::3]}, None),
        ({"a": np.s_[:21], "double": np.s_[20:], "other": ALL}, "double to a in the same period"),
        ({"a": ALL, "pair": ALL, "other": ALL}, "ties pair to a across periods, first in 1990Q2"),
        ({"a": [6], "double": [7], "pair": [7]}, "ties pair to a and double across periods"),
        ({"a": ALL, "still": [9]}, "no shock moves still in 1992Q2"),
    ],
)
def test_singularity_follows_the_missing_values(trials, series, message):
    found = singularity(next(iter(trials)), only(**series))
    assert found is None if message is None else message in found


@pytest.mark.parametrize(
    ("name", "series", "message"),
    [
        ("a", 3 * NORMALS[:, 0], None),
        ("a", NORMALS[:, 0] / 3, None),
        ("a", 100 * NORMALS[:, 0], "far from"),
        ("a", NORMALS[:, 0] / 100, "root mean square"),
        ("a", 700 + NORMALS[:, 0].cumsum(), "its mean is"),
        ("a", 7 + NORMALS[:, 0].cumsum() / 100, "its changes"),
        ("other", 3 + NORMALS[:, 0] / 200, None),  # Its flat prior reaches that low.
        ("other", (3 + NORMALS[:, 0]) / 100, "root mean square"),
    ],
)
def test_only_absurd_data_raise_a_doubt(trials, name, series, message):
    values = np.column_stack([series, 2 * series, 2 * series, 3 + NORMALS[:, 3], 0 * series])
    values[:, NAMES.index(name)], values[5] = series, np.nan
    found = [
        text for text in doubts(trials, Dataset(values, NAMES), Linear()) if f" {name} lies" in text
    ]
    assert found == [] if message is None else message in found[0]


def test_a_problem_states_its_sample_and_its_doubts():
    data = Dataset(NORMALS[:, :2] * [1, 1000], ["a", "GDP"], DATES)
    model = model_of("a", "other", first_obs=3, nobs=10, presample=2)
    sample = model.problem(data, columns={"other": "GDP"}, end="1998Q4").target.sample
    assert "a, other; 1991Q1 to 1998Q4" in str(sample)
    np.testing.assert_array_equal(sample.values, data.values[4:36])
    assert len(sample.warnings) == 1 and "series other" in sample.warnings[0]
    with pytest.raises(DataError, match="columns names 'GDP', but the observed variables"):
        model.problem(data, columns={"GDP": "other"})


def test_an_empty_series_is_refused_by_name():
    with pytest.raises(DataError, match="from 1995Q1 to 1999Q4 has no values for a:"):
        model_of(*NAMES[:2]).problem(only(a=np.s_[:20], double=ALL), start="1995Q1")


def test_edits_reach_later_calls_only_and_dates_leave_periods_alone():
    scales, y = {"e": {39: 3.0}}, NORMALS[:, :1].copy()
    model = model_of("a", shock_scales=scales)
    problem = model.problem(Dataset(y, ["a"], DATES), start="1999Q1", check=False)
    assert model.solve().shock_factor[0, 0] == 1
    model.parameters["sd"] *= 2
    model.estimation.shock_scales["e"][39] = scales["e"][39] = 9.0
    del model.prior["mean"]
    assert model.solve().shock_factor[0, 0] == 2
    means, sds = np.r_[0, 0.5 * y[36:39, 0]], [0.75**-0.5, 1, 3, 1]
    assert problem.target({}) == pytest.approx(stats.norm.logpdf(y[36:, 0], means, sds).sum())
    assert "mean" in problem.prior


def test_edits_stay_with_their_model_and_are_checked():
    model = models.rbc_model()
    other = copy.copy(model)
    model.parameters["tau"] = 5.0
    assert other.parameters["tau"] == models.rbc_model().parameters["tau"] == 2
    model.parameters["tua"] = 5.0
    with pytest.raises(ValueError, match="no parameter 'tua'"):
        model.solve()


def test_a_model_too_large_for_memory_is_refused_with_its_size(monkeypatch):
    model = Model(
        lambda past, now, future, e, p: [
            now[f"x{i}"] - past[f"x{i}"] / 2 - e.e for i in range(200)
        ],
        variables=[f"x{i}" for i in range(200)],
        shocks=["e"],
        parameters={},
        observed={"x0": 0.1},
    )
    monkeypatch.setattr(machine, "memory", lambda: 1e8)
    message = r"0\.3 GB .* has 0\.1 GB.* 200 variables, 200 states.* order=1"
    with pytest.raises(MemoryError, match=message):
        model.solve(order=2)
    with pytest.raises(MemoryError, match=message):
        model.problem(NORMALS[:, :1], order=2)
