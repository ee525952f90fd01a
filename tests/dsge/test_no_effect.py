"""What a model file says must reach the likelihood, or be named."""

import jax
import numpy as np
import pytest
from scipy import stats

from mtsmc.dsge import ModFileError, SolutionError
from mtsmc.runtime.staging import compiled_quickly

AR = """var y; varexo e; parameters rho size twice; rho = 0.4; size = 1; twice = 2*size;
model; y = rho*y(-1) + e; end;
shocks; var e; stderr 1; end;
varobs y;
"""
SIZE = "estimated_params; size, gamma_pdf, 2, 1; end;\n"
Y = np.array([0.3, -1.1, 6.0, 2.2, -4.0])


def changing(entries, before=""):
    block = f"heteroskedastic_shocks; {entries} end;\n"
    return AR + before + block + SIZE + "estimation(order=1, heteroskedastic_filter);"


def test_the_sizes_of_shocks_follow_the_estimated_parameters(read):
    entries = "var e; periods 2 3; scales 3 (1 + size/2); var e; periods 4:5; values (twice);"
    model = read(changing(entries, "steady_state_model; twice = 2*size; y = 0; end;\n"))
    assert "does not follow" not in model.notice
    target = model.problem({"y": Y}, check=False).target
    value, slope = compiled_quickly(jax.value_and_grad(target))({"size": 3.0})

    def exact(size):
        later = stats.norm.logpdf(Y[1:], 0.4 * Y[:-1], [3, 1 + size / 2, 2 * size, 2 * size])
        return stats.norm.logpdf(Y[0], 0, 1 / np.sqrt(0.84)) + later.sum()

    assert value == pytest.approx(exact(3.0), abs=1e-10)
    assert slope["size"] == pytest.approx((exact(3.0001) - exact(2.9999)) / 2e-4, rel=1e-6)


def test_a_size_that_cannot_follow_keeps_its_value_and_is_named(read):
    model = read(changing("var e; periods 3; scales (twice);"))
    assert model.estimation.shock_scales == {"e": {3: 2.0}}
    assert "does not follow the estimated parameters: twice" in model.notice
    with pytest.raises(ModFileError, match="cannot be inf"):
        read(changing("var e; periods 3; scales (1/0);")).problem({"y": Y})


def test_parameters_that_cannot_reach_the_likelihood_are_named(read):
    model = read("""
    var y premium side; varexo e u; parameters rho risk aside size scale;
    rho = 0.4; risk = 1; aside = 1; size = 1; scale = 1;
    model;
      y = rho*y(-1) + premium + e;
      premium = risk*e(+1)^2;
      side = aside*y + 0.5*side(+1) + u;
    end;
    steady_state_model; scale = size; y = 0; premium = 0; side = 0; end;
    shocks; var e; stderr scale; var u; stderr 1; var y; stderr 0.5; end;
    varobs y;
    estimated_params;
      rho, beta_pdf, 0.5, 0.2; risk, normal_pdf, 1, 0.1; aside, normal_pdf, 1, 0.1;
      size, normal_pdf, 1, 0.1; stderr u, normal_pdf, 1, 0.1; stderr y, normal_pdf, 1, 0.1;
    end;
    """)
    assert "does not follow the estimated parameters: the stderr of e" in model.notice
    for order, names in ((1, {"risk"}), (2, set())):
        (warning,) = model.problem({"y": Y}, order).target.sample.warnings
        named = warning.partition("the estimated ")[2].partition(", so")[0].split(", ")
        assert set(named) == names | {"aside", "size", "stderr_u"}


@pytest.mark.parametrize(
    ("term", "named"),
    [
        ("min(y(+1), 1)", "`min` in equation 1"),
        ("abs(1 + e)", "`abs`"),
        ("(y(-1) > -1)*y(-1)/9", "`>`"),
        ("EXPECTATION(-1)(sign(1 + y))", "`sign`"),
        ("max(rho, 0) + (steady_state(y) < 9) + normcdf(y)", None),
    ],
)
def test_kinks_are_named(read, term, named):
    notice = read(AR.replace("+ e;", f"+ e + {term};")).notice
    assert named in notice if named else not notice


def test_prefilter_centres_each_trend_on_the_periods_of_its_own_series(read):
    model = read("""
    var x y; varexo e u; model(linear); x = e; y = u; end;
    shocks; var e = 1; var u = 1; end;
    varobs x y; observation_trends; x (2); y (3); end;
    estimation(prefilter=1);
    """)
    noise = np.column_stack([Y, np.where([0, 1, 0, 1, 1], np.nan, Y[::-1])])
    data = 7 + np.outer(np.arange(5), [2, 3]) + noise
    exact = np.nansum(stats.norm.logpdf(noise - np.nanmean(noise, axis=0)))
    assert model.problem(data, check=False).target({}) == pytest.approx(exact, abs=1e-10)


DRIFT = "var p; varexo e; model; p = p(-1) + 0.5 + e; end; steady_state_model; p = 0; end;\n"


def test_nocheck_lets_a_drift_pass(read):
    for switch in ("steady(nocheck);", "options_.steadystate.nocheck = 1;"):
        model = read(DRIFT + switch)
        assert model.estimation.nocheck and "nocheck accepts" in model.notice
    np.testing.assert_allclose(model.solve().rule, [[1, 1]])
    with pytest.raises(SolutionError, match=r"off by -0\.5"):
        read(DRIFT + "steady;").solve()


def test_logs_of_negative_numbers_are_real_only_where_they_cancel(read):
    model = read("""
    var debt growth; varexo e; parameters weight; weight = 0.25;
    model;
      log(debt) = weight*log(-3) + 0.75*log(debt(-1)) + e;
      growth = 100*log10(debt) - log10(debt(-1))/0.01;
    end;
    steady_state_model; debt = -3^(4*weight); growth = log(debt) - log(debt); end;
    """)
    on_growth = 100 / np.log(10) * np.array([0.25 / 3, 1])
    np.testing.assert_allclose(model.solve().rule, [[0.75, -3], on_growth])
    with pytest.raises(SolutionError, match=r"Equation 1 .* off by nan"):
        model.solve(theta={"weight": 0.3})
