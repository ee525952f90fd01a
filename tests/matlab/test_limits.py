"""Code that does not end is refused by its line, after counted work."""

import pytest

from mtsmc.matlab import MatlabError, interpreter, work
from mtsmc.matlab.interpreter import Interpreter
from mtsmc.matlab.parser import parse

SETUP = "turns = 0; A = eye(100) + 1; v = ones(1e5, 1); s = repmat('a', 1, 1e4); kept = {};"


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setattr(interpreter, "MAX_STEPS", 2000)


def run(code, folder):
    """How many turns the code has counted, and its error."""
    session, text = Interpreter(folder), f"{SETUP}\n{code}"
    try:
        session.run(parse(text, lambda offset: text.count("\n", 0, offset) + 1))
        error = None
    except MatlabError as refusal:
        error = refusal
    return session.space("turns")["turns"].item(), error


@pytest.mark.parametrize(
    "body",
    [
        *("y = A\\A;", "y = eig(A);", "y = A^999;", "y = v + 1;", "y = sum(v);", "A(1, 3000) = 2;"),
        *("y = upper(s);", "y = fzero(@cos, 1);", "y = fsolve(@cos, 1);", "load table.txt"),
        *("y = arrayfun(@sin, 1:50);", "for k = 1:50, y = k; end", "try, y = det(A); catch, end"),
    ],
)
def test_a_dear_body_gets_few_turns(body, tmp_path):
    (tmp_path / "table.txt").write_text("1 2\n")
    cheap, _ = run("while true, turns = turns + 1; end", tmp_path)
    turns, error = run(f"while true\nturns = turns + 1; {body}\nend", tmp_path)
    assert 0 < turns < cheap / 10
    assert error.place == 2 and "2,000 steps" in error.message


def test_the_inner_loop_is_named_if_it_is_the_one_that_never_ends(tmp_path):
    assert run("for k = 1:900\nwhile k < 2, end\nend", tmp_path)[1].place == 3


def test_a_for_loop_goes_on_only_if_it_will_end_soon(tmp_path):
    assert run("for k = 1:1000, turns = k; end", tmp_path) == (1000, None)
    turns, error = run("for k = 1:100000, turns = k; end", tmp_path)
    assert turns < 1000 and error.place == 2


def test_a_recursion_that_branches_is_refused(tmp_path):
    code = "f(30);\nfunction y = f(n)\ny = 1; if n, y = f(n - 1) + f(n - 1); end\nend"
    assert "2,000 steps" in run(code, tmp_path)[1].message


@pytest.mark.parametrize(
    ("body", "is_kept"),
    [
        ("kept{end + 1} = v + 1;", True),
        ("w = v + 1; kept = @() {kept, w};", True),
        ("w = v + 1;", False),
        ("kept{end + 1} = v;", False),
    ],
)
def test_only_memory_that_is_kept_counts(body, is_kept, tmp_path, monkeypatch):
    monkeypatch.setattr(work, "MAX_KEPT_BYTES", 4_000_000)
    _, error = run(f"while true, {body} end", tmp_path)
    assert ("4 MB" if is_kept else "steps") in error.message and error.place == 2
