import csv
import dataclasses
import io
from xml.etree import ElementTree

import numpy as np
import pytest

import mtsmc
from benchmarks.problems import targets
from tests.answers import run
from tests.oracles import SIGMAS

NORMAL = targets.normal()
NAMES = ["<b>a&b</b>", r"$\beta_1$ 5%", "=1+1", 'say "x", y']


def renamed(result, names):
    return dataclasses.replace(result, particles=dict.fromkeys(names, result.particles["x"][:, 0]))


@pytest.fixture
def weighted(result):
    """The numbers 0 to 999, where only the last 500 have weight, in proportion to their size."""
    draws = np.arange(1000.0)
    weights = draws * (draws >= 500) / draws[500:].sum()
    particles = {"a": draws, "b": draws[:, None, None] * np.ones((2, 3))}
    return dataclasses.replace(result, particles=particles, weights=weights)


def test_the_summary_is_weighted(weighted):
    table, repeated = weighted.summary(), np.repeat(np.arange(500, 1000), np.arange(500, 1000))
    assert table.rows[:3] == ("a", "b[0,0]", "b[0,1]") and weighted.sd()["b"].shape == (2, 3)
    assert table["mean"]["b[1,2]"] == pytest.approx(repeated.mean())
    assert table["sd"]["a"] == pytest.approx(repeated.std())
    assert [table[c]["a"] for c in ("5%", "50%", "95%")] == [
        *np.quantile(repeated, [0.05, 0.5, 0.95])
    ]


def test_arviz_keeps_names_shapes_weights_and_evidence(result, weighted):
    arviz = pytest.importorskip("arviz")
    data = weighted.to_arviz()
    assert data.posterior["b"].shape == (1, 1000, 2, 3) and data.posterior["a"].min() >= 500
    assert float(data.posterior["a"].mean()) == pytest.approx(weighted.mean()["a"], abs=0.5)
    assert data.posterior.attrs["log_evidence"] == weighted.log_evidence
    assert len(arviz.summary(data, kind="stats")) == 7
    with pytest.raises(ValueError, match="'draw'"):
        renamed(result, ["draw"]).to_arviz()


def test_names_stay_plain_text(result, tmp_path):
    table = renamed(result, NAMES).summary()
    page = ElementTree.fromstring(table._repr_html_().replace("<br>", ""))
    assert [cell.text for cell in page.iterfind(".//tbody/tr/th")] == NAMES
    rows = list(csv.reader(io.StringIO(table.to_csv(tmp_path / "table.csv"))))
    assert [row[0] for row in rows[1:]] == [*NAMES[:2], "'=1+1", NAMES[3]]
    assert float(rows[1][1]) == table["mean"][NAMES[0]] == pytest.approx(result.mean()["x"][0])
    assert (tmp_path / "table.csv").read_text().splitlines() == table.to_csv().splitlines()
    assert r"\$\textbackslash{}beta\_1\$ 5\% &" in table.to_latex()
    assert r"\textless{}b\textgreater{}a\&b" in table.to_latex()


def test_a_mean_is_shown_to_the_digits_of_its_error(result):
    sharp = {"alpha": 1234.5 + 1e-2 * result.particles["x"][:, 0]}
    table = dataclasses.replace(result, particles=sharp).summary()
    shown = float(str(table).splitlines()[1].split()[1])
    assert abs(shown - table["mean"]["alpha"]) < table["sd"]["alpha"] / 2


def test_replicates_and_bayes_factors(result, tmp_path):
    other = targets.normal([5.0, 0.0])
    runs = mtsmc.replicate(0, other.prior, other.target, num_runs=12, checkpoint=tmp_path / "a.b")
    assert len({run.log_evidence for run in runs.results}) == len(list(tmp_path.iterdir())) == 12
    assert runs.log_evidence == pytest.approx(other.log_evidence, abs=SIGMAS * runs.log_evidence_se)
    assert 0.3 < runs.log_evidence_sd / runs.results[0].log_evidence_se < 2
    assert 0.3 < runs.summary()["spread"]["x[0]"] / (other.sd[0] / 1000**0.5) < 2

    table = mtsmc.compare({"far": runs, "near": result})
    found, error = table["log_bayes_factor"]["far"], table["bayes_factor_se"]["far"]
    assert table.rows == ("near", "far") and error < 0.03
    assert found == pytest.approx(other.log_evidence - NORMAL.log_evidence, abs=SIGMAS * error)
    assert table["probability"]["near"] == pytest.approx(1 / (1 + np.exp(found)))
    with pytest.raises(ValueError, match="power < 1"):
        mtsmc.compare([result, run(NORMAL, power=0.5)])
