import dataclasses
from pathlib import Path

import numpy as np
import pytest

import mtsmc
from benchmarks.problems import targets
from mtsmc import Tuning
from mtsmc.cli import main
from mtsmc.data import Dataset
from mtsmc.data.sample import Sample
from tests.answers import run

VALUES = np.arange(12.0).reshape(6, 2) ** 2
YEARS = tuple(map(str, range(2001, 2007)))
SAMPLE = Sample(Dataset(VALUES, ("a", "b"), YEARS), 1)


@pytest.mark.slow
def test_what_the_legs_of_a_ladder_share_cancels():
    known, tuning = targets.normal(), Tuning(bridge_sampling=False)
    ladder = [targets.normal_likelihood([x, -2.0], [0.22, 0.55]) for x in (1.1, 1.05)]
    runs = [run(known, key, approx=ladder, psi=1.0, tuning=tuning) for key in range(20)]
    spread = np.std([each.log_evidence_ratio for each in runs], ddof=1)
    error = np.mean([each.log_evidence_ratio_se for each in runs])
    # Twenty runs give a spread to within these factors, but once in 10,000 times.
    assert 0.43 < spread / error < 1.7 and error < runs[0].log_evidence_se / 2
    table = mtsmc.compare([runs[0], runs[0].approx])
    assert max(table["bayes_factor_se"].values()) == pytest.approx(runs[0].log_evidence_ratio_se)


def test_bridge_sampling_shares_nothing(result):
    error = np.hypot(result.log_evidence_se, result.approx.log_evidence_se)
    assert result.bridged and result.log_evidence_ratio_se == pytest.approx(error)
    assert f"approximation: {result.log_evidence_ratio:.3f} ± {error:.3f}" in str(result.summary())


@pytest.fixture
def command(result, tmp_path, monkeypatch, capsys):
    """Compare the folder `one` with a run that has these changes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mtsmc.cli, "use_persistent_cache", lambda: None)
    dataclasses.replace(result, sample=SAMPLE, dates=YEARS).save("one/result.mtsmc")

    def compared(*words, **changes):
        changes = {"sample": SAMPLE, "log_evidence": result.log_evidence + 2} | changes
        dataclasses.replace(result, **changes).save("two.mtsmc")
        return main(["compare", "one", "two.mtsmc", *words]), "".join(capsys.readouterr())

    return compared


def test_runs_are_ranked_whatever_the_order_of_the_series(command):
    swapped = Sample(Dataset(VALUES[:, ::-1], ("b", "a"), YEARS), 1)
    status, text = command("--out", "table.csv", sample=swapped)
    first, second = (line.split() for line in text.splitlines()[1:3])
    assert (status, first[0], second[0], float(second[3])) == (0, "two.mtsmc", "one", -2)
    assert Path("table.csv").read_text().startswith("model,log_evidence,se,log_bayes_factor")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sample": Sample(Dataset(100 * VALUES, ("a", "b"), YEARS), 1)}, "the values differ"),
        ({"sample": Sample(Dataset(VALUES[:, :1], ("a",), YEARS), 1)}, "numbers of series"),
        ({"sample": Sample(Dataset(VALUES, ("a", "b"), ("2000", *YEARS[:-1])), 1)}, "periods"),
        ({"sample": Sample(SAMPLE.data, 2)}, "the periods differ"),
        ({"sample": Sample(Dataset(VALUES[1:], ("a", "b"), YEARS[1:]))}, "different presamples"),
        ({"sample": None, "dates": YEARS[:-1]}, "end at different dates"),
        ({"complete": False}, "unfinished"),
        ({"power": 0.5}, "power < 1"),
    ],
)
def test_runs_that_cannot_be_compared_are_refused(command, changes, words):
    status, text = command(**changes)
    assert status == 1 and words in text


def test_files_of_format_1_are_compared_with_a_warning(command):
    status, text = command(str(Path(__file__).parent / "formats" / "result-1.mtsmc"))
    assert status == 0 and "check that this is also the sample of" in text


def test_mistaken_arguments_are_named(command):
    Path("empty").mkdir()
    assert "holds no run" in command("empty")[1] and "no run absent" in command("absent")[1]
    assert "given twice" in command("one/result.mtsmc")[1]
