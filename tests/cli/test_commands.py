import csv
import re
import signal
import time

import numpy as np
import openpyxl
import pytest
from matplotlib.image import imread
from scipy import integrate, stats

import mtsmc
from mtsmc.cli import main
from tests.answers import finish, python
from tests.oracles import SIGMAS

# Linear, so both orders have one posterior, which quadrature can find.
MODEL = """
var y; varexo e; parameters rho;
rho = 0.5;
model; y = rho*y(-1) + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; rho, uniform_pdf, , , 0, 0.9; end;
"""
SERIES = np.array([0.3, 1.2, 1.9, np.nan, 0.4, -0.8, -1.5, -0.2, 0.9, 0.1])
COMMAND = "import sys; from mtsmc.cli import main; sys.exit(main(sys.argv[1:]))"


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "ar.mod").write_text(MODEL)
    rows = (
        f"1990Q{t % 4 + 1};{y}".replace("1990", str(1990 + t // 4)) for t, y in enumerate(SERIES)
    )
    (tmp_path / "us.csv").write_text(
        "date; Y \n" + "\n".join(rows).replace("nan", "NA").replace(".", ",")
    )
    return [
        "estimate",
        f"{tmp_path}/ar.mod",
        "--data",
        f"{tmp_path}/us.csv",
        "--out",
        f"{tmp_path}/run",
    ]


def exact_log_evidence(share):
    seen = np.flatnonzero(np.isfinite(SERIES))
    noise = share * np.var(SERIES[seen], ddof=1) * np.eye(len(seen))

    def likelihood(rho):
        covariance = rho ** np.abs(seen - seen[:, None]) / (1 - rho**2) + noise
        return stats.multivariate_normal.pdf(SERIES[seen], cov=covariance)

    return np.log(integrate.quad(likelihood, 0, 0.9, epsabs=0)[0] / 0.9)


@pytest.mark.slow
def test_estimate_resumes_after_ctrl_c_and_reports_both_orders(arguments, tmp_path, capsys):
    arguments += ["--order", "2", "--measurement-error", "0.2"]
    process, folder = python(COMMAND, *arguments), tmp_path / "run"
    while process.poll() is None and not (folder / "checkpoint.mtsmc").exists():
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert "Repeat the command to resume" in finish(process, 130)[1]

    assert main(arguments) == 0
    printed, result = capsys.readouterr().out, mtsmc.load(folder / "result.mtsmc")
    assert "Resuming" in printed and result.dates[-1] == "1992Q2"
    for order, leg in ((1, result.approx), (2, result)):
        assert f"Log evidence at order {order}: {leg.log_evidence:.3f}" in printed
        assert abs(leg.log_evidence - exact_log_evidence(0.2)) < SIGMAS * leg.log_evidence_se < 0.15
    evidence = list(csv.DictReader((folder / "evidence.csv").read_text().splitlines()))
    assert [row["model"] for row in evidence] == ["first order", "second order"]
    assert f"{result.log_evidence_ratio:.3f} ± {result.log_evidence_ratio_se:.3f}" in printed
    (row,) = csv.DictReader((folder / "summary.csv").read_text().splitlines())
    assert float(row["mean"]) == result.mean()["rho"]
    for name in ("marginals", "diagnostics", "responses_e"):
        assert imread(folder / f"{name}.png").std() > 0

    assert main([*arguments[:-1], "0.3"]) == 1
    assert re.search("another model or data set.*--overwrite", capsys.readouterr().err)
    afresh = [*arguments, "--overwrite", "--no-figures", "--column", "y=Y", "--end", "1991Q4"]
    afresh += ["--results", "none"]
    assert main([*afresh, "--particles", "1"]) == 1
    assert "--particles must be" in capsys.readouterr().err
    assert mtsmc.load(folder / "checkpoint.mtsmc").log_evidence == result.log_evidence
    assert main(afresh) == 0
    sample = "Sample: y; 1990Q1 to 1991Q4 (8 quarterly periods); missing values: 1 of y"
    assert sample in capsys.readouterr().out
    assert mtsmc.load(folder / "checkpoint.mtsmc").dates[-1] == "1991Q4"
    assert not [*folder.glob("*.png"), *folder.glob("responses*")]


def test_without_measurement_error_it_names_the_option(arguments, capsys):
    assert main([*arguments, "--order", "2"]) == 1
    assert "--measurement-error" in capsys.readouterr().err


def test_a_reading_option_keeps_the_model_files_sheet(tmp_path, capsys):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("us")
    for cell in ("y", 0.3, "oops", 0.1):
        sheet.append([cell])
    book.active.append(["other"])
    book.save(tmp_path / "data.xlsx")
    model = tmp_path / "ar.mod"
    model.write_text(MODEL + "estimation(datafile='data.xlsx', xls_sheet=us);")
    assert main(["estimate", str(model), "--empty-rows", "skip"]) == 1
    assert "oops" in capsys.readouterr().err


@pytest.mark.slow
def test_the_demo(tmp_path, capsys):
    assert main(["demo", "--particles", "300", "--out", str(tmp_path / "demo.png")]) == 0
    lines = capsys.readouterr().out.splitlines()
    with_volatility, without = (float(line.split()[-3]) for line in lines if "Log evidence" in line)
    assert with_volatility > without + 50  # The volatility of US data is far from constant.
    assert imread(tmp_path / "demo.png").std() > 0
