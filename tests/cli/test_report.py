"""From a model file's requests to the files and the report of a run."""

import argparse
import base64
import csv
import hashlib
import html.parser

import numpy as np
import pytest

import mtsmc
from mtsmc.cli import estimate, main, result_options
from mtsmc.dsge.requests import Requests, Scenario
from tests.oracles import SIGMAS

LABEL = r"=1+1 </pre><script>$\a & b_c"
MODEL = rf"""
var y (long_name='{LABEL}') x; varexo e (long_name='{LABEL}') u;
parameters rho $\rho$ (long_name='{LABEL}');
model; y = rho*y(-1) + e; x = u; end;
shocks; var e; stderr 1; var u; stderr 1; end;
varobs y;
estimated_params; rho, uniform_pdf, , , 0, 0.9; end;
estimation(irf=6, irf_shocks=(e), forecast=3, smoother, moments_varendo, mh_conf_sig=0.8);
shock_decomposition; identification;
conditional_forecast_paths; var y; periods 1; values 2; end;
conditional_forecast(controlled_varexo=(u), periods=3);
"""
SERIES = [0.3, 1.2, 1.9, 1.0, 0.4, -0.8, -1.5, -0.2, 0.9, 0.1, 0.7, 2.0]
DATA = "date,y\n" + "".join(f"{1990 + t // 4}Q{t % 4 + 1},{y}\n" for t, y in enumerate(SERIES))


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "ar.mod").write_text(MODEL)
    (folder / "us.csv").write_bytes(DATA.encode())
    paths = [f"{folder}/ar.mod", "--data", f"{folder}/us.csv", "--out", f"{folder}/run"]
    assert main(["estimate", *paths]) == 0
    return folder / "run"


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_the_results_are_those_that_the_file_asks_for(run):
    result = mtsmc.load(run / "result.mtsmc")
    rho, responses, forecast = (
        result.particles["rho"],
        *(rows(run / f"{name}.csv") for name in ("responses", "forecast")),
    )
    powers = [result.weights @ rho**period for period in range(6)]
    # Systematic draws from the posterior are closer than independent ones.
    error = SIGMAS * result.sd()["rho"] / np.sqrt(1000)
    assert [float(row["mean"]) for row in responses] == pytest.approx(powers, abs=error)
    assert [row["date"] for row in forecast] == ["1993Q1", "1993Q2", "1993Q3"]
    assert {"10%", "90%"} <= forecast[0].keys()
    assert float(forecast[0]["mean"]) == pytest.approx(2 * powers[1], abs=SIGMAS * 1.1 / 500**0.5)
    assert {path.stem for path in run.glob("*.png")} == {
        *("marginals", "diagnostics", "responses_e", "forecast", "smoothed", "smoothed_shocks"),
        *("moments", "variance_decomposition", "historical_decomposition", "identification"),
    }


def test_a_result_that_fails_is_the_first_thing_reported(run):
    """The shock that the file controls does not move y."""
    text = Page(run / "report.html").text
    assert text.count("This result failed") == 2  # at the top, and in its section
    assert text.index("1990Q1 to 1992Q4") < text.index("Conditional forecast: This result failed")
    assert text.index("This result failed") < text.index("Evidence")


def test_the_report_holds_all_that_it_needs_and_labels_stay_text(run):
    page = Page(run / "report.html")
    pictures = [tag["src"] for name, tag in page.tags if name == "img"]
    embedded = {base64.b64decode(text.removeprefix("data:image/png;base64,")) for text in pictures}
    assert embedded == {path.read_bytes() for path in run.glob("*.png")}
    assert all(tag.get("href", "#").startswith("#") for _, tag in page.tags)
    assert not {"script", "link"} & {name for name, _ in page.tags}
    assert MODEL in page.text and f"{LABEL} (y)" in page.text
    assert hashlib.sha256(DATA.encode()).hexdigest() in page.text
    assert "mtsmc estimate " in page.text and "ar.mod: first order" in page.text
    latex = (run / "parameters.tex").read_text("utf-8")
    assert r"$\rho$" in latex and LABEL not in latex
    assert not any(str(cell).startswith("=") for cell in rows(run / "parameters.csv")[0].values())


@pytest.fixture(scope="module")
def asked(tmp_path_factory):
    (path := tmp_path_factory.mktemp("flags") / "ar.mod").write_text(MODEL)
    model = mtsmc.dsge.read_mod(path)
    estimate.add_arguments(parser := argparse.ArgumentParser())
    return lambda flags: result_options.requests(parser.parse_args(["ar", *flags.split()]), model)


def test_flags_override_the_file(asked):
    own = asked("")
    assert asked("--irf 0 --variables all") == Requests(
        responses=0, variables=("y", "x"), decomposed=("y", "x")
    ).over(own)
    only = asked("--results responses,filtered")
    assert (only.responses, only.filtered, only.smoothed, only.scenario) == (6, True, False, None)
    assert not asked("--results none --forecast 2").variance_decomposition
    assert asked("--controlled e --forecast 9").scenario == Scenario({"y": (2,)}, ("e",), 9, 0.8)
    assert asked("--condition x=-1,2").scenario == Scenario({"x": (-1, 2)})


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--variables y z", "--variables names 'z'"),
        ("--results irf", "--results names 'irf'"),
        ("--irf -1", "--irf must be from 0"),
        ("--level 90", "--level must be"),
        ("--variance-periods 0", "--variance-periods must be from 1"),
        ("--condition y=1 --condition y=2", "two paths"),
        ("--results none --controlled e", "needs a --condition"),
    ],
)
def test_a_wrong_flag_is_named_before_the_run(asked, flags, message):
    with pytest.raises(ValueError, match=message):
        asked(flags)
