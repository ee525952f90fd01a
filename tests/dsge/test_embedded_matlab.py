"""What the MATLAB in a model file does to the model."""

import math

import numpy as np
import pytest
import scipy.io

from mtsmc.dsge import ModFileError
from mtsmc.matlab import interpreter

BASE = """var x; varexo e; parameters a b;
a = 0.5; b = 1;
model; x = a*x(-1) + b + e; end; varobs x; shocks; var e = 1; end;
"""
BY_NAME = "\nfor i = 1:M_.param_nbr\n eval(['M_.params(i) = ' M_.param_names{i} ';']);\nend"
SUM = "h = 0;\nfor i = 1:3, h = h + i; end\n"
SWEEP = "stoch_simul;\nfor v = [3 4]\n b = v;\n stoch_simul;\nend\n"


@pytest.fixture(autouse=True)
def neighbours(tmp_path):
    scipy.io.savemat(tmp_path / "saved.mat", {"level": 7, "par": {"a": 0.25, "b": [[5, 6]]}})
    results = {"exo_steady_state": 0, "steady_state": 2, "posterior_mode": {"parameters": {"b": 8}}}
    scipy.io.savemat(tmp_path / "results.mat", {"oo_": results})
    (tmp_path / "table.txt").write_text("% two rows\n1 2\n3 4\n")
    (tmp_path / "calibrate.m").write_text("h = figure;\nb = 9;\n")
    (tmp_path / "twice.m").write_text("function y = twice(x)\ny = 2*x;\n")
    (tmp_path / "timed.m").write_text("function y = timed(x)\nt = clock; y = 2*x; disp(t)\n")
    (tmp_path / "tune.m").write_text("function tune\nset_param_value('b', fminsearch(@cos, 1));\n")
    (tmp_path / "report.m").write_text("function report\nglobal oo_\nb = eig(oo_.var);\n")


@pytest.mark.parametrize(
    ("ending", "value"),
    [
        ("v = [2 3\n 4 5];\nb = v(2, 1) + twice(SQRT(4));", 8),
        ("load saved\nb = level + par.b(2);", 13),
        ("s = load('saved.mat', 'par'); set_param_value('b', s.par.a)", 0.25),
        ("s = load('saved.mat');\nb = 2*s.par.a;", 0.5),
        ("t = readmatrix('table.txt');\nb = t(1, 2);", 2),
        ("load results oo_\nsteady;\nb = oo_.posterior_mode.parameters.b;", 8),
        ("t = fzero('x^2 - 9', [0 5]);\nb = t;", 3),
        ("load table.txt\nb = table(2, 1);", 3),
        ("try\n load absent\n b = 2;\ncatch\n b = 3;\nend", 3),
        ("calibrate;" + BY_NAME, 9),
        ("calibrate;", 1),
        ("if a > 0.6\n b = 2;\nelseif a > 0.4\n b = 3;\nelse\n b = 4;\nend", 3),
        ("for i = 1:3\n b = b*i + 1;\nend", 16),
        ("kind = 'high';\nswitch kind\ncase 'low'\n b = 2;\ncase 'high'\n b = 3;\nend", 3),
        ("M_.params(strmatch('b', M_.param_names, 'exact')) = 6;", 6),
        ("verbatim;\n b = fzero(@(t) t^2 - a, [0 1]);\n set_param_value('b', b);\nend;", 0.5**0.5),
        ("if 0\n estimation;\nend\nb = 2;", 2),
        ("return\nb = 2;", 1),
        # As in Dynare 6.3, only `steady` replaces an initial value.
        ("initval; x = 9; end; check; stoch_simul; b = x;", 9),
        ("steady; b = 5;\nh = oo_.steady_state(1);\nb = h + x;", 4),
        ("r = roots([1 -3 1 -3]);\nh = r(imag(r) == 0);\nb = h;", 3),
        ("h = timed(4);\nb = h;", 8),
        (f"steady;\n{SUM}g = h;\nb = g;", 6),
        (f"steady;\n{SUM}eval('set_param_value(''b'', h)')", 6),
        ("f = @(v) set_param_value('b', v);\nsteady;\nfor i = 1:3, f(i); end", 3),
        (
            "h = 0;\nwhile h < 9\n b = b + 0.25;\n steady;\n h = oo_.steady_state(1) + 1e-9;\nend",
            4.5,
        ),
        (SWEEP, 1),
        (SWEEP + "estimation;", 4),
        (SWEEP + "stoch_simul;", 4),
    ],
)
def test_the_value_that_a_parameter_ends_with(read, ending, value):
    assert read(BASE + ending).parameters["b"] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    "ending",
    [
        "close all; clc\ntic\nfigure('Name', 'a; b'); hold on\nfprintf('%d\\n', nothing);",
        "stoch_simul;\nreport;\nfor i = 1:length(x_e)\n z(i).v = x_e(i)';\n if z, break; end\nend",
        "[info, oo_, options_, M_] = stoch_simul(M_, options_, oo_, {});\nh = oo_.irfs;",
        "M_.note = 'mine'; options_.nograph = 1; old = options_; options_ = old;",
        "h = 1i; q = ][; while 1:2 > unknown, end\n!ls",
    ],
)
def test_harmless_code_is_not_refused(read, ending):
    model = read(f"{BASE}{ending}\nestimation;\nM_.params(2) = 3;")
    assert model.parameters == {"a": 0.5, "b": 1, "stderr_e": 1}
    assert "not estimated" not in model.notice


@pytest.mark.parametrize(
    ("ending", "place", "message"),
    [
        ("h = fminsearch(@cos, 1);\ng = 2*h;\nb = g;", "mod, line 4, column 5", "fminsearch"),
        ("v = [1 2];\nb = v(3);", "mod, line 5, column 5", "Index 3 is outside"),
        ("b = sqrt(-a);", "mod, line 4, column 5", "complex"),
        ("if rand > 0\n b = 2;\nend", "mod, line 5, column 2", "cannot be followed.*rand"),
        ("h = 0;\nfor i = 1:2\n if rand, break; end\n h = i;\nend\nb = h;", "mod, line 7", "rand"),
        ("tune;", "m, line 2", "fminsearch"),
        ("eval(unknown)", "mod, line 4", "may change the model"),
        ("set_param_value('c', 1)", "mod, line 4", "c is not a declared parameter"),
        ("M_.Sigma_e(1, 1) = 4;", "mod, line 4", "changes the model"),
        ("set_all_parameters(guess);", "mod, line 4", "may change the model"),
        ("if a < 1, error('Too low.'), end", "mod, line 4", "Too low"),
        ("if a\n b = 2;", "mod, line 4", "no `end`"),
    ],
)
def test_what_the_model_needs_is_refused_where_it_fails(read, ending, place, message):
    with pytest.raises(ModFileError, match=rf"\.{place}.*{message}"):
        read(BASE + ending)


def test_shocks_and_options_follow_matlab(read):
    model = read(f"{BASE}set_shock_stderr_value('e', 3*a)\nn = [4 9]; options_.nobs = diff(n);")
    assert model.parameters["stderr_e"] == 1.5 and model.estimation.nobs == 5
    model = read(f"{BASE}if b == 1\n shocks; var e; stderr exp(1); end;\nend")
    assert model.parameters["stderr_e"] == math.e


def test_a_change_to_the_priors_is_refused_at_estimation(read):
    model = read(f"{BASE}estim_params_.param_vals(1, 6) = 0.9;")
    with pytest.raises(ModFileError, match=r"line 4.*changes the estimation"):
        model.problem(np.ones((9, 1)), order=1)


def test_traps_are_pointed_out(read):
    assert "does not set the parameter b" in read(f"{BASE}calibrate").notice
    assert "does not set" not in read(f"{BASE}calibrate{BY_NAME}").notice
    assert "settings.m is missing" in read(f"{BASE}settings;").notice
    assert "Left out the changes in loops" in read(BASE + SWEEP).notice


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(interpreter, "MAX_STEPS", 500)


@pytest.mark.usefixtures("small_limit")
def test_an_endless_loop_is_named_and_leaves_its_variables_unknown(read):
    loop = "h = 0;\nwhile h < 1\n g = h;\nend\n"
    assert "line 6, column 1: The code is over the limit" in read(f"{BASE}steady;\n{loop}").notice
    with pytest.raises(ModFileError, match=r"line 5.*over the limit"):
        read(f"{BASE}{loop}b = g;")


@pytest.mark.usefixtures("small_limit")
def test_a_loop_that_nothing_needs_is_not_run(read):
    """If it were, it would be over the limit."""
    loop = "steady;\nh = 0;\nfor t = 1:1e5, h = twice(h); end\ng = mean(h);\n"
    assert "limit" not in read(f"{BASE}{loop}stoch_simul;\nplot(g)").notice
    assert "limit" in read(f"{BASE}{loop}options_.irf = g;").notice


PRIORS = "estimated_params; a, beta_pdf, 0.5, 0.1; end;\n"


@pytest.mark.parametrize(
    ("opening", "closing"),
    [("if fit == 1", "end"), ("@#if fit == 1", "@#endif"), ("if fit == 0, return; end", "")],
)
def test_the_switch_that_turns_an_estimation_off_is_named(read, opening, closing):
    start = f"{BASE}@#define fit = 0\nfit = 0;\n"
    model, data = read(f"{start}{opening}\n{PRIORS}estimation;\n{closing}"), np.ones((9, 1))
    with pytest.raises(ModFileError, match=f"line 6.*because of `{opening}`"):
        model.problem(data, order=1)
    model.prior = None
    assert model.problem(data, order=1, check=False).prior is None
    model = read(f"{start}{PRIORS}{opening}\nestimation;\n{closing}")
    assert f"estimation is not run, because of `{opening}`" in model.notice and "a" in model.prior


def test_the_weight_of_a_dsge_var_is_refused_only_at_estimation(read):
    model = read(f"{BASE}estimated_params; dsge_prior_weight, uniform_pdf, , , 0, 2; end;")
    with pytest.raises(ModFileError, match=r"line 4.*DSGE-VAR"):
        model.problem(np.ones((9, 1)), order=1)


@pytest.mark.parametrize(
    "writing", ["h = 1:9; save own h", "stoch_simul;\ndatatomfile('own', []);"]
)
def test_data_that_the_file_would_write_are_pointed_out(read, writing):
    assert "would write own" in read(f"{BASE}{writing}\nestimation(datafile=own);").notice
