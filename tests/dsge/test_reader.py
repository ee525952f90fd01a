"""What the reader makes of a file, and what it refuses. Few of these need to solve a model."""

import math
import re

import jax.numpy as jnp
import pytest

from mtsmc.dsge import ModFileError

HEAD = "var x; varexo e; parameters a b;\n"
BODY = "model; x = a*x(-1) + e; end;\n"
BASE = f"{HEAD}a = 0.5;\n{BODY}"  # three lines


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        *(("-2^2", -4), ("2^-1*4", 2), ("8/2/2", 2), ("1 - 2 - 3", -4), ("1 < 2 == 1", 1)),
        *(("1 + 1 > 1", 1), ("1d-2 + .5 + 5.", 5.51), ("LN(EXP(2))", 2), ("pi", math.pi)),
        ("normcdf(1, 1, 3)", 0.5),
    ],
)
def test_arithmetic(read, expression, value):
    assert read(f"{BASE}b = {expression};").parameters["b"] == pytest.approx(value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-be", "gb18030"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    text = f"// café\n{BASE}% déjà\nb = 2; /* é */".replace("\n", newline)
    assert read(text.encode(encoding)).parameters == {"a": 0.5, "b": 2}


@pytest.mark.parametrize(
    ("ending", "value"),
    [
        ("h = 2; g = h.^2; % b = 7;\nb = g;", 4),
        ("b = 1; set_param_value('b', b + a)", 1.5),
        ("b = 1;\nh = 0; b = 2;", 1),  # Dynare takes that whole line for MATLAB
        ("b = 1;\nif a > 0, disp('end'), end\nb = 2;", 2),
        ("b = 1; stoch_simul; b = 2;", 2),
        ("b = 1; estimation(order=1); b = 2;", 1),
        ("b = 1; stoch_simul;\nfor i = 1:3\n set_param_value('b', i);\nend", 1),
        ("steady_state_model; b = 4*a; end; steady; b = b + 1;", 3),
        ("verbatim;\n h = 3;\n if h, disp(h); end\nend;\nb = h;", 3),
        ("estimated_params; b, 0.2, normal_pdf, 0.7, 1; end;", 0.2),
        ("estimated_params; b, normal_pdf, 0.7, 1; end;", 0.7),
    ],
)
def test_the_value_that_a_parameter_ends_with(read, ending, value):
    assert read(BASE + ending).parameters["b"] == value


def test_one_notice_lists_what_was_skipped_and_nothing_is_run(read, tmp_path):
    trace = tmp_path / "trace"
    model = read(
        f"{BASE}steady;\nfopen('{trace}', 'w');\nstoch_simul(irf=0,\n order=2) x;\nplot(1)"
    )
    skipped = "steady (model.mod:4), MATLAB (model.mod:5 and 1 more), stoch_simul (model.mod:6)"
    assert model.notice == f"Skipped {skipped}."
    assert not trace.exists() and read(BASE).notice == ""


def test_numbers_that_will_not_follow_theta_are_pointed_out(read):
    model = read(
        f"{HEAD}b = 0.25;\nh = 2*b;\na = h;\n{BODY}shocks; var e; stderr b; end;"
        "estimated_params; b, normal_pdf, 0, 1; end;"
    )
    assert "does not follow the estimated parameters: a, the stderr of e." in model.notice


@pytest.mark.parametrize(
    ("text", "line", "column", "message"),
    [
        (HEAD + "a = 1;\nmodel;\n  x = a*y(-1) + e;\nend;", 4, 9, "y.*not"),
        (HEAD + "model; x = a + e; end;", 2, 12, "a has no value"),
        (HEAD + "a = 1\nb = 2;\n" + BODY, 3, 1, "semicolon"),
        (HEAD + "a = 2^3^2;\n" + BODY, 2, 8, "parentheses"),
        (HEAD + "a = 1; model; x = e; x = a; end;", 2, 8, "1 variables but 2 equations"),
        (HEAD + "model; x = x(0.5) + e; end;", 2, 12, "whole number"),
        (HEAD + "model; x = e;", 2, 1, "no `end;`"),
        (HEAD + "h = 1;\nload values\na = h;\n" + BODY, 3, 1, "may set a value"),
        (BASE + "if b\n  a = 0.9;\nend", 5, 3, "MATLAB branch"),
        (BASE + "if b\n  shocks; var e = 1; end;\nend", 5, 3, "MATLAB branch"),
        (BASE + "stoch_simul;\nM_.Sigma_e = 1;\nestimation;", 5, 1, "changes the model"),
        (BASE + "stoch_simul;\na = max(oo_.var);\nestimation;", 5, 9, "The field var has no value"),
        (BASE + "load_params_and_steady_state('f');", 4, 1, "not supported"),
        (BASE + " planner_objective x^2;", 4, 2, "Optimal policy"),
        (BASE + "osr;", 4, 1, "Optimal policy"),
        (HEAD + "model; [static] x = 0; x = e; end;", 2, 1, "as many"),
        (HEAD + "model; x = pi(+1) + e; end;", 2, 12, "pi is not declared"),
        ("varexo(deflator=2) x;", 1, 8, "not supported"),
        (BASE + "varexo_det d;", 4, 1, "not supported"),
        (BASE + "stoch_simul(partial_information);", 4, 13, "Partial information"),
        (BASE + "varexo x;", 4, 8, "already a variable"),
        (BASE + "shocks; var e = -1; end;", 4, 9, "variance cannot be -1"),
        (BASE + "shocks; var x = 1; end;", 4, 9, "not in varobs"),
        (BASE + "shocks; corr e, x = 0.1; end;", 4, 9, "two different shocks"),
        (BASE + "steady_state_model; x = h; end;", 4, 25, "h has no value"),
        (BASE + "estimated_params; a, 0.5, 0, beta_pdf, 0.5, 0.1; end;", 4, 19, "Expected"),
        (BASE + "estimated_params; a, beta_pdf, 0.5, 0.6; end;", 4, 19, "prior of a is invalid"),
        (BASE + "estimated_params; a, cauchy_pdf, 0, 1; end;", 4, 19, "The shapes are"),
        (BASE + "estimated_params; a; a; end;", 4, 22, "estimated twice"),
        (BASE + "estimated_params_bounds; a, 0, 1; end;", 4, 26, "not in estimated_params"),
    ],
)
def test_errors_give_their_place(read, text, line, column, message):
    with pytest.raises(ModFileError, match=f"model.mod, line {line}, column {column}: .*{message}"):
        read(text)


def test_names_that_resemble_keywords(read):
    model = read(
        "var inf data; varexo variance; parameters stderr_x correlation steady;"
        "stderr_x = 1; correlation = 2; steady = 3;"
        "model; inf = stderr_x*variance; data = correlation + steady*inf; end;"
        "shocks; var variance = 4; end;"
        "estimated_params; stderr_x, 1, 0, 2; correlation, 2, 1, 3; end;"
    )
    assert model.parameters == {"stderr_x": 1, "correlation": 2, "steady": 3, "stderr_variance": 2}
    assert model.prior.names == ["stderr_x", "correlation"]


def test_a_python_function_replaces_a_matlab_steady_state(read, tmp_path):
    (tmp_path / "model_steadystate.m").touch()
    text = "var x y; varexo e; parameters a b; a = 4; model; x = b + e; y^3 = x; end;"
    text += "initval; y = 1; end;"
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        read(text, steady_state=lambda p: {"b": math.sqrt(p.a)})
    with pytest.raises(ValueError, match="sets 'X'"):
        read(text, steady_state=lambda p: {"X": 1.0})
    model = read(text, steady_state=lambda p: {"b": jnp.sqrt(p.a)})
    assert model.solve(theta={"a": 64}).steady_state == pytest.approx({"x": 8, "y": 2})


def chain(count, step):
    return "".join(f"# v{i + 1} = {step.replace('?', f'v{i}')};" for i in range(count))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (" " * 2_000_001, "2,000,000 bytes"),
        (f"{BASE}b = {'-(' * 5000}1{')' * 5000};", "nested more than 100"),
        (f"{HEAD}model; # v0 = x; {chain(300, 'sin(?)')} v300 = e; end;", "250 operations deep"),
        (f"{HEAD}model; x = x(-1001) + e; end;", "at most 1,000"),
        (f"{HEAD}model; # v0 = x; {chain(30, '?(-100)')} x = v30 + e; end;", "at most 1,000"),
        (f"{HEAD}model; x = x(+1000) + x(-1000) + e; end;", "1,000 variables"),
        ("var " + " ".join(f"x{i}" for i in range(10_001)) + ";", "10,000 names"),
        ('@#include "model.mod"', "including itself"),
        ("@#define a = 1:1e12", "100,000 elements"),
        ("@#define f(x) = f(x)\n@{f(1)}", "nested more than 100"),
        ("@#for i in 1:1e4\n@#for j in 1:1e4\n@#endfor\n@#endfor", "1,000,000 steps"),
        (f"@#for i in 1:1e4\n{'%' * 1000}\n@#endfor", "4,000,000 characters"),
    ],
    ids=lambda text: re.sub(r"\W+", "_", text[:25]),
)
@pytest.mark.timeout(60)
def test_limits_are_stated(read, text, limit):
    with pytest.raises(ModFileError, match=limit):
        read(text)


def test_definitions_that_double_at_each_step_stay_small(read):
    model = read(f"{HEAD}model; # v0 = x(-1); {chain(60, '(? + ?)/2')} x = v60/4 + e; end;")
    assert model.solve().rule[0, 0] == pytest.approx(0.25)


def test_a_long_name_keeps_the_quotes_of_the_other_kind(read):
    text = """var y (long_name='"gap"') x (long_name="firms'"); model; y = 0; x = 0; end;"""
    assert read(text).long_names == {"y": '"gap"', "x": "firms'"}
