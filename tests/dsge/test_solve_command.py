import argparse

import pytest

from mtsmc import examples
from mtsmc.cli import model_options, solve
from mtsmc.dsge import SolutionError

MODEL = """
var x y; varexo e; parameters level;
model; x = @{rho}*x(-2) + e; y = level*exp(x); end;
steady;
"""


def arguments(*words):
    parser = argparse.ArgumentParser()
    solve.add_arguments(parser)
    return parser.parse_args(words, argparse.Namespace(translate=str))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.mod").write_text(MODEL)
    (tmp_path / "rest.py").write_text("def steady_state(p): return dict(x=0., y=2., level=2.)")
    return lambda *words: solve.run(arguments("small", "--steady-state", "rest.py", *words))


def test_it_prints_the_steady_state_the_verdict_and_the_rules(run, capsys):
    run("-D", "rho=0.25", "--order", "2")
    out, err = capsys.readouterr()
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert {"y 2", "x(-2) 0.25 0.5", "e 1 2", "x(-2) * e 0 0.5", "e * e 0 1"} <= set(lines)
    assert {"0.5 0.5 0", "0.5 -0.5 0"} <= set(lines)
    assert "unique stable solution. Its largest root is 0.5 " in out
    assert err == "Note: Skipped steady (small.mod:4).\n"


def test_an_unstable_model_still_shows_its_steady_state_and_eigenvalues(run, capsys):
    with pytest.raises(SolutionError, match=r"No stable solution.* 2 eigenvalues .* for 0 forward"):
        run("-Drho=-4")
    shown = " ".join(capsys.readouterr().out.split())
    assert shown.startswith("Steady state x 0 y 2 Eigenvalues modulus real imaginary 2 0 2 2 0 -2 ")


def test_examples_are_found_by_name():
    model = model_options.load_model(arguments("multicountry"))
    assert (len(model.variables), len(model.states)) == (62, 25)
    with pytest.raises(ValueError, match="There are: lower_bound, medium, multicountry"):
        examples.path("absent")
