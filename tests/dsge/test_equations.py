"""Trends, long leads, tags and functions in the model block, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from mtsmc.dsge import ModFileError

TREND = "parameters g; g = 1.02; varexo e; trend_var(growth_factor=g) A; var(deflator=A) k;\n"


def test_a_long_lead_keeps_its_risk_at_second_order(read):
    """E exp(x) in n periods is exp(rho^n x + v/2), where v is the variance of the forecast."""
    model = read(
        "var x y; varexo e; model; x = 0.95*x(-1) + e; y = exp(x(+8)); end;"
        "steady_state_model; y = 1; end; shocks; var e; stderr 0.1; end;"
    )
    mean, variance = 0.95**8 * 0.5, 0.01 * (1 - 0.95**16) / (1 - 0.95**2)
    y = model.solve(order=2).simulate({"e": [0.5]})["y"][0]
    assert y == pytest.approx(1 + mean + (mean**2 + variance) / 2, abs=1e-10)


def test_a_lead_or_lag_may_be_longer_than_recursion_allows(read):
    model = read("var x y; varexo e; model(linear); x = e + 0.5*x(-400); y = x(+2); end;")
    assert model.states[:3] == ("x", "x(-1)", "x(-2)") and len(model.states) == 400


@pytest.mark.parametrize(
    ("call", "function"),
    [
        ("logncdf(x, -0.1, 0.4)", stats.lognorm(0.4, scale=np.exp(-0.1)).cdf),
        (
            "lognpdf(x, -0.1, 0.4) + logninv(x)",
            lambda x: stats.lognorm.pdf(x, 0.4, scale=np.exp(-0.1)) + stats.lognorm.ppf(x, 1),
        ),
        ("norminv(x, 1, 2)", stats.norm(1, 2).ppf),
    ],
)
def test_distribution_functions(read, call, function):
    model = read(
        f"var x y; varexo e; model; x = 0.7 + e; y = {call}; end;"
        f"steady_state_model; x = 0.7; y = {call}; end;"
    )
    slope = (function(0.7 + 1e-6) - function(0.7 - 1e-6)) / 2e-6
    path = model.solve().simulate({"e": [0.0, 1.0]})["y"]
    np.testing.assert_allclose(path, [function(0.7), function(0.7) + slope], rtol=1e-7)


def test_a_function_in_a_matlab_file_has_exact_derivatives(read, tmp_path):
    """The user's file comes before our function of the same name."""
    (tmp_path / "logncdf.m").write_text("function y = logncdf(x, n)\n y = sum(x.^(1:3))/n;\nend")
    model = read(
        "var y; varexo e; external_function(name=logncdf, nargs=2);"
        "model; y = logncdf(2 + e, 2); end; steady_state_model; y = 7; end;"
    )
    assert model.solve(order=2).simulate({"e": [1.0]})["y"][0] == pytest.approx(7 + 8.5 + 3.5)


def test_a_static_equation_picks_the_steady_state_of_a_random_walk(read):
    model = read(
        "var a y; varexo e; parameters level; level = 3;"
        "model; [dynamic] a = a(-1) + e; [static] a = level; y = a^2; end;"
    )
    paths = model.solve(theta={"level": 4.0}).simulate({"e": [0.0, 1.0, 0.0]})
    np.testing.assert_allclose(paths["y"], [16, 24, 24])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{TREND}model; k = 0.9*k(-1) + exp(e); end;", "no balanced growth path: A"),
        (f"{TREND}model; k = 0.9*EXPECTATION(-1)(k) + A*exp(e); end;", "must be stationary"),
        (f"{TREND}var(deflator=B) c; model; k = A; c = k; end;", "B is not declared"),
        (f"{TREND}trend_var B;", "needs the option growth_factor"),
        (f"{TREND}log_trend_var(growth_factor=g) B;", r"log_trend_var\(growth_factor\)"),
        (f"{TREND}var(deflator=A, log_deflator=A) c;", "not both"),
    ],
)
def test_faulty_trends_are_refused(read, text, message):
    with pytest.raises(ModFileError, match=f"line 2.*{message}"):
        read(text)


def test_the_file_may_loosen_the_test_of_balanced_growth(read):
    equation = "k = 0.9*k(-1) + A^1.001*exp(e); end;"
    with pytest.raises(ModFileError, match="balanced growth"):
        read(f"{TREND}model; {equation}")
    assert read(f"{TREND}model(balanced_growth_test_tol=0.1); {equation}").variables == ("k",)
