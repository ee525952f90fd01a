"""What follows a first estimation: forecast rounds, export, and what the report notices."""

import csv
import dataclasses
import shutil
import subprocess
import types

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io, stats

import mtsmc
from mtsmc import cli, dsge, models
from mtsmc.data import DataError
from mtsmc.dsge import analysis
from mtsmc.report.recursive import crps
from mtsmc.results import shapes
from mtsmc.results.bands import Bands
from mtsmc.results.by_shock import ByShock
from mtsmc.results.table import Table

FILE = """var y x; varexo e u; parameters rho; rho = 0.5;
model(linear); x = rho*x(-1) + e; y = 0.6*y(+1) + x + u; end;
shocks; var e; stderr 1; var u; stderr 0.5; end;
estimated_params; rho, beta_pdf, 0.5, 0.15; stderr e, inv_gamma_pdf, 1, 0.5; end;
varobs y x;
"""


def at(**theta):
    particles = {name: np.array([value]) for name, value in theta.items()}
    return types.SimpleNamespace(particles=particles, weights=np.ones(1))


def read(folder, more=""):
    (folder / "m.mod").write_text(FILE + more)
    return dsge.read_mod(folder / "m.mod")


def test_agents_act_on_an_announced_path_at_once(tmp_path):
    """`y` is the discounted sum of what `x` is expected to be, and `u`."""
    data, path = {"y": [0.1, 0.0], "x": [0.2, 0.0]}, [0.0, 0.0, 2.0]
    options = {"conditions": {"x": path}, "controlled": "e", "anticipated": True}
    found = analysis.forecast(0, read(tmp_path), at(rho=0.5), data, 4, order=1, **options)
    assert_allclose(found["x"][:, :3], np.tile(path, (500, 1)), atol=1e-10)
    expected = 2 / (1 - 0.6 * 0.5) * np.array([0.6**2, 0.6, 1])
    assert_allclose(found.mean()["y"][:3], expected, atol=4 * 0.5 / 500**0.5)
    assert_allclose(found["y"][:, :3].std(axis=0), 0.5, rtol=4 / 1000**0.5)
    assert found["x"][:, 3].std() == pytest.approx(1, rel=4 / 1000**0.5)


def test_dates_stand_for_rows(tmp_path):
    block = "heteroskedastic_shocks; var e; periods {}; scales 3; end;\n"
    block += "estimation(first_obs={}, heteroskedastic_filter);"
    dated, plain = (
        read(tmp_path, block.format(*x)) for x in [("2001q4:2002Q1", "2001Q2"), ("4:5", 2)]
    )
    values = np.zeros((6, 2))
    found = dated.with_sample(values, {"first_date": "2001Q1"})
    assert found[0].estimation == plain.with_sample(values, {})[0].estimation
    assert found[1].dates[0] == "2001Q2"
    with pytest.raises(DataError, match=r"date 2001Q4, but the data have no dates.*first_date"):
        dated.with_sample(values, {})
    with pytest.raises(DataError, match="but the data start in 2001M01"):
        dated.with_sample(values, {"first_date": "2001M1"})
    with pytest.raises(DataError, match="is for data without dates"):
        mtsmc.data.read(found[1], first_date="1990Q1")


def test_groups_of_shocks_add_up():
    parts = ByShock({n: Bands({"y": np.full((2, 1), x)}, np.ones(1)) for x, n in enumerate("abc")})
    assert {n: x["y"][0, 0] for n, x in parts.grouped({"g": "bc"}).items()} == {"g": 3, "a": 0}
    with pytest.raises(ValueError, match="more than one group"):
        parts.grouped({"g": "ab", "h": "b"})


def test_a_ragged_edge_gets_the_conditional_normal():
    theta = models.var_sv_dgp(1) | {"xi": np.full(2, 1e-6)}
    values = np.random.default_rng(0).normal(size=(12, 2))
    values[-1] = 3.0, np.nan
    found = models.var_sv_forecast(0, at(**theta), values, 1)
    mean, sigma = np.append(values[-2], 1) @ theta["Phi"], theta["Sigma"]
    assert found.periods.tolist() == [12, 13] and np.all(found["y1"][:, 0] == 3)
    nowcast = found["y2"][:, 0] - mean[1] - sigma[0, 1] * (3 - mean[0])
    assert stats.kstest(nowcast, "norm", (0, (sigma[1, 1] - 0.49) ** 0.5)).pvalue > 1e-3
    assert found.mean()["y1"][1] == pytest.approx(1.8 + 0.3 * found.mean()["y2"][0], abs=0.13)
    assert len(models.var_sv(values).target.sample.data.values) == 11
    with pytest.raises(DataError, match="last 12 or fewer"):
        models.var_sv(np.vstack([values, np.tile([0.0, np.nan], (12, 1))]))


def test_the_crps_of_a_normal():
    draws = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    truth = 1.5 * (2 * stats.norm.cdf(1.5) - 1) + 2 * stats.norm.pdf(1.5) - np.pi**-0.5
    assert crps(draws, 1.5) == pytest.approx(truth, abs=1e-4)


@dataclasses.dataclass
class Draws:
    particles: dict
    weights: np.ndarray

    def sd(self):
        return {name: x.std() for name, x in self.particles.items()}


@pytest.mark.parametrize("count", [200, 1000])
def test_modes_and_piles_are_noticed_only_where_they_are(count):
    rng, weights = np.random.default_rng(0), np.full(count, 1 / count)
    laws = [stats.norm(), stats.t(2), stats.uniform(), stats.lognorm(1)] * 9
    for _ in range(10):
        plain = {f"x{n}": law.rvs(count, rng) for n, law in enumerate(laws)}
        assert not [*shapes.remarks(Draws(plain, weights), {"x0": (-2.5, np.inf)})]
    odd = {
        "a": rng.normal(size=count) + 7 * (np.arange(count) < 0.3 * count),
        "b": abs(plain["x1"]),
    }
    first, second = shapes.remarks(Draws(plain | odd, weights), {"b": (0, np.inf)})
    assert "2 modes, with masses of 70%, 30%. They differ most in a," in first
    assert "b piles up at its lower bound of 0" in second


GREEK = Table("θ", ("α", "b"), {"λ ≥ 0": np.array([12.5, 0.01234])}, tex_names={"b": "σ_ε"})


def test_latex_has_aligned_decimals_and_greek_letters():
    assert r"$\alpha$ & 12.50000 \\" in GREEK.to_latex()
    assert r"$\sigma _\epsilon$ & 0.01234 \\" in GREEK.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs LaTeX.")
def test_latex_compiles(tmp_path):
    letters = "".join(chr(code) for code in range(0x391, 0x3CA) if chr(code).isalpha())
    letters = letters.translate(dict.fromkeys(range(0x3AA, 0x3B1)))  # those with accents
    tables = GREEK.to_latex() + Table("all", tuple(letters), {}).to_latex()
    text = rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "t.tex").write_text(text, "utf-8")
    command = ["pdflatex", "-halt-on-error", "t.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=60).returncode == 0


def test_a_model_shows_its_size_and_priors(tmp_path):
    page = read(tmp_path)._repr_html_()
    assert "Variables (2): y, x" in page and "inverse gamma" in page


@pytest.mark.slow
def test_a_quarterly_update(tmp_path, monkeypatch, capsys):
    groups = "shock_groups; 'all news' = e, u; end;\n"
    model = read(tmp_path, groups + "estimation(order=1); shock_decomposition(use_shock_groups);")
    values = np.array(analysis.simulate(0, model, 40).data)
    values[38, 0] += 6
    np.savetxt(tmp_path / "d.csv", values, delimiter=",", header="y,x", comments="")
    monkeypatch.setattr(cli, "use_persistent_cache", lambda: None)
    monkeypatch.chdir(tmp_path)

    def run(flags):
        common = "estimate m.mod --data d.csv --first-date 2011Q1 --particles 300 --irf 0"
        return cli.main(f"{common} {flags}".split())

    def rows(name):
        return [*csv.DictReader((tmp_path / name).read_text().splitlines())]

    assert run("--end 2019Q4 --out old --no-figures") == 0
    assert "too many sds" not in capsys.readouterr().err
    assert {row["shock"] for row in rows("old/historical_decomposition.csv")} == {
        "all news",
        "initial",
    }
    result, mode = mtsmc.load("old/result.mtsmc"), io.loadmat("old/mode.mat", squeeze_me=True)
    assert [float(row["rho"]) for row in rows("old/draws.csv")] == result.particles["rho"].tolist()
    assert sum(float(row["weight"]) for row in rows("old/draws.csv")) == pytest.approx(1)
    assert mode["parameter_names"].tolist() == ["e", "rho"]
    assert mode["xparam1"][1] == float(rows("old/parameters.csv")[0]["mode"])

    assert run("--from old --keep-draws --out kept --results forecast shock-sizes") == 0
    printed = capsys.readouterr()
    assert "Nothing was estimated" in printed.out and "u in 2020Q3" in printed.err
    assert rows("kept/forecast.csv")[0]["date"] == "2021Q1"
    assert (tmp_path / "kept/forecast.pdf").read_bytes().startswith(b"%PDF")
    assert run("--from old --keep-draws --out old") == 1

    assert run("--from old --out new --recursive 2020Q3 --results prior-sensitivity") == 0
    assert any("the warm start" in line for line in mtsmc.load("new/result.mtsmc").decisions)
    first = rows("new/recursive_forecasts.csv")[1]
    assert (first["origin"], first["variable"], float(first["actual"])) == (
        "2020Q3",
        "x",
        values[39, 1],
    )
    assert (
        len(rows("new/recursive_scores.csv")) == 2 and len(rows("new/prior_sensitivity.csv")) == 4
    )
    assert "failed" not in (tmp_path / "new/report.html").read_text()
