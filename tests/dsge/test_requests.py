"""What a model file asks for beside the posterior, and what it calls things."""

import copy
import math

import pytest

from mtsmc.dsge.requests import Requests, Scenario

BASE = r"""var x ${x_t}$ (long_name='output; 100% (real)'), y $\pi$ z (country='US');
varexo e ${\varepsilon}$ (long_name='supply') u $u$; parameters a $\alpha$ b; a = 0.5; b = 2;
model; x = a*x(-1) + e; y = x + u; z = y; end;
varobs x y; shocks; var e = 1; var u = 1; corr e, u = 0.1; end;
estimated_params; a, beta_pdf, 0.5, 0.1; end;
"""
PATHS = "conditional_forecast_paths; var y; periods 1:2, 3; values 4 (1/2); end;"
MOMENTS = {"moments": True, "variance_decomposition": True}


def test_labels_are_kept_and_survive_extensions(read):
    model = read(BASE)
    assert model.tex_names == {
        **{"x": "{x_t}", "y": r"\pi", "e": r"{\varepsilon}", "u": "u", "a": r"\alpha"},
        "stderr_e": r"\sigma_{{\varepsilon}}",
        "stderr_u": r"\sigma_{u}",
        "corr_e_u": r"\rho_{{\varepsilon},u}",
    }
    long_names = {"x": "output; 100% (real)", "e": "supply", "stderr_e": "sd of supply"}
    assert model.long_names == long_names
    copy.copy(model).long_names.clear()
    assert model.with_volatility().long_names == long_names


@pytest.mark.parametrize(
    ("ending", "expected"),
    [
        ("estimation;", {}),
        ("estimation(bayesian_irf)y,z;", {"responses": 40, "variables": ("y", "z")}),
        ("estimation(IRF=8, irf_shocks=(u, e));", {"responses": 8, "response_shocks": ("u", "e")}),
        (
            "estimation(forecast=6, conf_sig=.5, mh_conf_sig=0.68, sub_draws=99, nograph);",
            {
                "forecast": 6,
                "forecast_level": 0.5,
                "level": 0.68,
                "num_draws": 99,
                "figures": False,
            },
        ),
        (
            "estimation(smoother, filtered_vars, moments_varendo, consider_all_endogenous);",
            {"smoothed": True, "filtered": True, "variables": ("x", "y", "z"), **MOMENTS},
        ),
        (
            "estimation(conditional_variance_decomposition=[8, 1:3]);",
            {"variance_decomposition": True, "variance_periods": (1, 2, 3, 8)},
        ),
        ("stoch_simul x; estimation z;", {"responses": 40, "variables": ("x", "z"), **MOMENTS}),
        (
            "estimation(irf=9); stoch_simul(irf=0, nomoments);",
            {"responses": 9} | dict.fromkeys(MOMENTS, False),
        ),
        (
            "stoch_simul(irf=0, nodecomposition);",
            {"responses": 0, **MOMENTS, "variance_decomposition": False},
        ),
        ("options_.irf = 2*6; options_.smoother = 0;\nestimation;", {"responses": 12}),
        (
            "estimation y; shock_decomposition z; identification; forecast;",
            {"variables": ("y",), "historical_decomposition": True, "decomposed": ("z",)}
            | {"identification": True, "forecast": 5},
        ),
        (
            f"estimation; {PATHS} conditional_forecast(controlled_varexo=(u), periods=8);",
            {"scenario": Scenario({"y": (4, 4, 0.5)}, ("u",), 8, 0.8)},
        ),
    ],
)
def test_what_is_asked_for(read, ending, expected):
    model = read(BASE + ending)
    assert model.requests == model.with_fat_tails().requests == Requests(**expected)
    remarks = model.notice.splitlines()
    assert len(remarks) == ("controlled_varexo" in ending)
    assert all("random again" in remark for remark in remarks)


def test_under_loglinear_a_path_is_given_in_logs(read):
    scenario = read(f"{BASE}estimation(loglinear); {PATHS} conditional_forecast;").requests.scenario
    assert scenario.paths["y"] == pytest.approx([math.exp(4), math.exp(4), math.exp(0.5)])


@pytest.mark.parametrize(
    ("ending", "notice"),
    [
        ("estimation(relative_irf);", "Skipped the option relative_irf (model.mod:6)."),
        ("estimation; identification(ar=3);", "Skipped the option ar of identification"),
        ("estimation; stoch_simul(loglinear);", "Skipped the option loglinear of stoch_simul"),
        ("estimation(irf=many);", "column 12: Expected a whole number from 0 to 1,000."),
        ("estimation(mh_conf_sig=90);", "Expected a number between 0 and 1."),
        ("estimation(irf_shocks=(x));", "column 24: x is not a declared shock."),
        ("estimation x w;", "column 14: w is not a declared variable."),
        ("estimation(conditional_variance_decomposition=[4:1]);", "Expected periods from 1"),
        ("estimation; conditional_forecast;", "needs conditional_forecast_paths"),
        ("estimation;" + PATHS.replace("(1/2)", "(a)"), "must be written as numbers"),
        (PATHS.replace("1:2", "1"), "the path of y is 0 in periods left out"),
    ],
)
def test_what_is_not_honoured_is_named_and_stops_nothing(read, ending, notice):
    model = read(BASE + ending)
    assert notice in model.notice
    assert model.estimation.refusal is None
