"""MATLAB functions of a traced number, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mtsmc.matlab import MatlabError
from mtsmc.matlab.interpreter import Interpreter
from mtsmc.matlab.values import column

POINTS = np.array([0.25, 2.25, 9.0])
ROOTS = np.sqrt(POINTS), 0.5 / np.sqrt(POINTS)
HERON = "y = (y + a/y)/2;"


def traced(body, folder):
    """The values and slopes at `POINTS`, which are NaN where the function raises an error."""
    (folder / "f.m").write_text(f"function y = f(a)\n{body}\n")

    def function(a):
        interpreter = Interpreter(folder)
        (y,) = interpreter.function("f").call([column([a])], 1)
        return jnp.where(interpreter.reached, y.item(), jnp.nan)

    return jax.jit(jax.vmap(lambda a: jax.jvp(function, (a,), (1.0,))))(POINTS)


@pytest.mark.parametrize(
    "body",
    [
        "y = fzero(@(t) log(t) - log(a)/2, 40);",  # the search must step back from t < 0
        "y = fzero(@(t, c) t^2 - c, [0 a + 1], [], a);",
        "try, y = fzero(@(t) t^2 - a, [0 1]); catch, y = fzero(@(t) t^2 - a, [1 5]); end",
        "y = csolve('g', 1, [], 1e-9, 50, a);\nfunction r = g(t, c)\nr = t^2 - c;",
        "y = dynare_solve(@(t, c) t^2 - c, 1, 50, 1e-5, 1e-5, struct(), a);",
        "y = fsolve(@g, 1);\nfunction r = g(t)\nr = t^2 - a;\nend\nend",
        f"y = 1; while abs(y^2 - a) > 1e-14, {HERON} end",
        f"y = 1; n = 0; while true, {HERON} n = n + 1; if abs(y^2 - a) < 1e-14, return; end; end",
        f"y = 1; for n = 1:1000, {HERON} if abs(y^2 - a) < 1e-14, break; end; end",
        "v = [a 1; 0 2]\\[a^1.5 + 1; 2]; y = max([v(1), -1]);",
    ],
)
def test_square_roots(body, tmp_path):
    np.testing.assert_allclose(traced(body, tmp_path), ROOTS, rtol=1e-9)


@pytest.mark.parametrize(
    ("body", "values"),
    [
        ("if a < 1, y = 1; elseif a < 3 || a > 99, y = 2; else, y = 3; end", [1, 2, 3]),
        ("y = 1; if a > 1, if a > 3, return; end; y = 2; end; y = y + 5;", [6, 7, 1]),
        (
            "y = 0; for k = 1:3, if k > a, break; end; if k == 3, return; end; y = k; end; y = -y;",
            [0, -2, 2],
        ),
        ("y = 0; for k = 1:4, if k < a, continue; end; y = y + 1; end", [4, 2, 0]),
        ("v = 1:60; y = 0; for k = 1:60, if v(k) > a, return; end; y = k; end", [0, 2, 9]),
        ("v = 1:4; y = 1; while y <= 4, if v(y) > a, break; end; y = y + 1; end", [1, 3, 5]),
        ("s.v = [0 0]; if a > 1, s.v(2) = 4; end; y = sum(s.v);", [0, 4, 4]),
        (
            "y = g(a);\nfunction r = g(t)\nif t < 3, r = t; return; end\nerror('no');",
            [0.25, 2.25, np.nan],
        ),
        ("y = 1; if a > 1, note = sprintf('%f', a); disp(note); y = 2; end", [1, 2, 2]),
        ("y = 1; if a > 3, keyboard; error(['Too high: ' num2str(a)]); end", [1, 1, np.nan]),
        ("y = 1; if ~isreal(sqrt(a - 1)), y = 0; end", [0, 1, 1]),
        ("y = fzero(@(t) 1/(t - a), [1 3]);", [np.nan] * 3),  # a pole is no root
        ("[~, ~, y] = fsolve(@(t) t^2 + 1 - a, 2); y = y > 0;", [0, 1, 1]),
    ],
)
def test_branches_and_failures(body, values, tmp_path):
    np.testing.assert_allclose(traced(body, tmp_path)[0], values)


GRID = "g = [0 1 2 5]; off = @(t) t.^2 - a;"


@pytest.mark.parametrize(
    "body",
    [
        f"""{GRID} hits = [];
        for j = 1:3, if off(g(j))*off(g(j + 1)) < 0, hits(end + 1) = j; end, end
        y = fzero(off, g(hits(1):hits(1) + 1));""",
        f"{GRID} i = find(off(g) > 0, 1); y = fzero(off, [g(i - 1) g(i)]);",
        "r = roots([1, 0, 1 - a, 0, -a]); y = 0; y(1) = r(imag(r) == 0 & r > 0); y = real(y);",
    ],
)
def test_square_roots_by_way_of_an_index_that_moves(body, tmp_path):
    np.testing.assert_allclose(traced(body, tmp_path), ROOTS, rtol=1e-9)


# Each ends by setting y, which is NaN where MATLAB would raise an error.
MOVING = [
    "v = [5 1 3]; w = v(v < a); y = sum(w) + 10*numel(w) + 100*isempty(w);",
    "v = [5 1 3]; w = v(v < a); y = w(end);",
    "v = [5; 1; 3]; v(v > a) = []; v = [2; 2*v]; y = v(end) + mean(v) + size(v, 1);",
    "v = [5 1 3]; m = v > a; v(m) = -v(m); v(~m) = 0; y = v*[1; 10; 100];",
    "A = [1 2; 3 4; 5 6]; [~, i] = min(abs(A(:, 2) - a^2)); A(i, :) = [7 8]; y = A(i, 1)*A(2);",
    "v = [1 3]; i = find(v < a, 1, 'last'); y = 7; if ~isempty(i) && v(i(1)) > 2, y = 8; end",
    "n = 0; s = 0; for k = 1:3, if k < a, n = n + 1; s(n) = k; end, end; y = numel(s) + s(n + ~n);",
    "v = [5 1 3]; y = 0; for k = sort(v(v < a)), y = 10*y + k; end",
]


@pytest.mark.parametrize("body", MOVING)
def test_sizes_that_move_agree_with_those_that_are_known(body, tmp_path):
    found = traced(body, tmp_path)[0]
    for a, value in zip(POINTS, found, strict=True):
        try:
            (known,) = Interpreter(tmp_path).function("f").call([column([a])], 1)
        except MatlabError:
            known = np.nan
        np.testing.assert_allclose(value, known)
