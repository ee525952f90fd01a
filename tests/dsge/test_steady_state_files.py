"""Steady states in MATLAB, against closed forms."""

import math

import cloudpickle
import jax
import numpy as np
import pytest

from mtsmc.dsge import ModFileError, SolutionError
from mtsmc.matlab import interpreter

# In the steady state x = a^(1/3) and y = b*x, and the files set b = 2*a.
MODEL = """
    var x y; varexo e; parameters a b rho;
    a = 8; rho = 0.5;
    model; x^3 = a*exp(e)*(x(-1)^3/a)^rho; y = b*x; end;
    shocks; var e; stderr 0.1; end;
    estimated_params; a, normal_pdf, 8, 1; end;
"""
CURRENT = """
    function [ys, params, check] = model_steadystate(ys, exo, M_, options_)
    for k = 1:M_.param_nbr
        eval([M_.param_names{{k}} ' = M_.params(' int2str(k) ');']);
    end
    check = 0; b = 2*a;
    {}
    y = b*x;
    params = NaN(M_.param_nbr, 1);
    for k = 1:length(M_.params)
        eval(['params(' num2str(k) ') = ' M_.param_names{{k}} ';'])
    end
    for k = 1:M_.orig_endo_nbr
        eval(sprintf('ys(%d) = %s;', k, M_.endo_names{{k}}));
    end
"""
OLDER = """
    function [ys, check] = model_steadystate(ys, exo)
    global M_ ...
        options_
    for k = 1:size(M_.param_names, 1)
        eval([deblank(M_.param_names(k, :)) ' = M_.params(' int2str(k) ');']);
    end
    check = 0;
    if a < 0, check = 1; ys = []; return; end
    x = a^(1/3);
    M_.params(strmatch('b', M_.param_names, 'exact')) = 2*a;
    y = get_param_by_name('b')*x;
    ys = zeros(M_.endo_nbr, 1);
    for k = 1:M_.endo_nbr, ys(k) = eval(M_.endo_names(k, :)); end
"""


@pytest.fixture
def with_file(read, tmp_path):
    def with_file(code, commands=""):
        (tmp_path / "model_steadystate.m").write_text(code)
        return read(MODEL + commands)

    return with_file


@pytest.mark.parametrize(
    "code",
    [
        OLDER,
        CURRENT.format("""
            if a < 0, params = []; check = 1; return; end
            [z, ~, flag] = fsolve(@(z) [z(1)^3 - a; z(2) - z(1)], [1 1], optimset('TolX', 1e-9));
            if flag <= 0, error('No steady state.'); end
            x = z(2);
        """),
    ],
    ids=["global M_", "M_ as an argument"],
)
def test_a_file_follows_the_parameters_under_jit_vmap_and_grad(with_file, code):
    model = with_file(code)

    def output(a):
        return model.solve(theta={"a": a}).steady_state["y"]

    levels, slopes = jax.jit(jax.vmap(jax.value_and_grad(output)))(np.array([8.0, 27.0, -1.0]))
    np.testing.assert_allclose(levels, [32, 162, np.nan], rtol=1e-12)
    np.testing.assert_allclose(slopes[:2], [16 / 3, 8], rtol=1e-10)
    assert "overwrites" not in model.notice


def test_a_reported_failure_is_no_steady_state(with_file):
    model = with_file(CURRENT.format("x = a^(1/3); if a > 9 && rho < 1, check = 1; end"))
    assert model.solve().steady_state["y"] == pytest.approx(32)
    with pytest.raises(SolutionError, match="steady state"):
        model.solve(theta={"a": 10})


def test_a_branch_that_fails_or_is_for_another_model_may_hold_anything(with_file):
    model = with_file(
        CURRENT.format("""x = a^(1/3);
        if rho > 0.9, x = habit*x; end
        if a > 9, ys = integral(@sin, 0, a); keyboard; check = 2; end""")
    )
    assert "line 8: habit has no value here. A draw that takes this branch" in model.notice
    assert model.solve().steady_state["y"] == pytest.approx(32)
    for theta in ({"a": 10.0}, {"rho": 0.95}):
        with pytest.raises(SolutionError, match="steady state"):
            model.solve(theta=theta)


def test_a_failure_that_is_taken_back_is_followed(with_file):
    code = "x = 0; if a > 1, check = 1; x = a^(1/3); end; if x > 0, check = 0; end"
    assert with_file(CURRENT.format(code), "steady;").parameters["b"] == 16


def test_steady_leaves_the_parameters_that_the_file_sets(with_file):
    model = with_file(CURRENT.format("x = a^(1/3);"), "steady; rho = 1/b;")
    assert model.parameters["rho"] == 1 / 16


def test_a_file_sees_what_the_model_file_has_saved(with_file):
    code = CURRENT.format("load factors; global other; b = factor*other; x = a^(1/3);")
    commands = "\nglobal other\nfactor = 3; other = 5; save factors factor\nsteady;"
    assert with_file(code, commands).parameters["b"] == 15


def test_a_block_calls_a_function_beside_the_file(read, tmp_path):
    (tmp_path / "both.m").write_text("function [r, s] = both(a)\nr = nthroot(a, 3); s = 2*a;")
    model = read(f"{MODEL}steady_state_model; h = a + 0; [x, b] = both(h); y = b*both(a); end;")
    assert model.solve(theta={"a": 27}).steady_state == pytest.approx({"x": 3, "y": 162})


@pytest.mark.parametrize(
    ("code", "line", "message"),
    [
        ("x = 1;", 1, "Expected `function"),
        (CURRENT.format("x = fminsearch(@cos, 1);"), 7, "fminsearch"),
        (CURRENT.format("x = zeros(1, a);"), 7, "cannot depend on the parameters"),
        (CURRENT.format("if a > 1, x = eye(2); else, x = 1; end"), 8, "size or the text"),
        (CURRENT.format("x = 1; check = 1;"), 2, "found no steady state"),
        (CURRENT.format("error('Not yet.')"), 7, "Not yet"),
        (CURRENT.format("x = 2; if a > 1, x = absent; end"), 7, "absent has no value"),
        (CURRENT.format("if a < 1, check = 1; return; end; x = absent;"), 7, "absent has no value"),
        (CURRENT.format("x = a; while x > 2, y = x; end"), 7, "over the limit"),
        (CURRENT.format(""), 8, "x has no value"),
        (OLDER + "M_.Sigma_e(1, 1) = a;", 2, "covariances"),
        (OLDER + "ys = ys(1);", 2, "each of the 2 variables"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_errors_name_the_file_and_line(with_file, monkeypatch, code, line, message):
    monkeypatch.setattr(interpreter, "MAX_STEPS", 3000)
    with pytest.raises(ModFileError, match=rf"model_steadystate\.m, line {line}: .*{message}"):
        with_file(code)


def test_a_python_function_replaces_the_file(read, tmp_path):
    (tmp_path / "model_steadystate.m").write_text("not MATLAB at all")
    model = read(MODEL + "steady;", steady_state=lambda p: {"b": math.e * p.a})
    assert model.parameters["b"] == pytest.approx(8 * math.e)


def test_a_model_can_be_sent_to_another_process(with_file):
    model = cloudpickle.loads(cloudpickle.dumps(with_file(OLDER, "steady;")))
    assert model.solve(theta={"a": 27}).steady_state["y"] == pytest.approx(162)
