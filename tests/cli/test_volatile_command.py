import re

import numpy as np
from scipy import special, stats

from mtsmc.cli import main
from tests.oracles import SIGMAS

MODEL = """
var y; varexo e; parameters mu;
mu = 0;
model; y = mu + e; end;
steady_state_model; y = mu; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; mu, normal_pdf, 0, 1; end;
"""
SERIES = np.array([0.3, 1.2, -0.4, 6.0, 0.4, -0.8, -1.5, -0.2])


def arguments(folder, *flags):
    (folder / "iid.mod").write_text(MODEL)
    np.savetxt(folder / "y.csv", SERIES, header="y", comments="")
    paths = [f"{folder}/iid.mod", "--data", f"{folder}/y.csv", "--out", f"{folder}/run"]
    return ["estimate", *paths, *flags]


def test_the_bayes_factor_against_the_gaussian_model(tmp_path, capsys):
    assert main(arguments(tmp_path, "--fat-tails", "e", "--no-figures", "--results", "none")) == 0
    found = re.search(r"against the Gaussian model: (\S+) ± (\S+)", capsys.readouterr().out)
    mu, df = np.linspace(-4, 4, 161)[:, None], np.arange(0.05, 40, 0.1)
    fat = sum(stats.t.logpdf(y - mu, df) for y in SERIES) + stats.gamma.logpdf(df, 4, scale=1.5)
    thin = sum(stats.norm.logpdf(y - mu) for y in SERIES)
    fat, thin = (special.logsumexp(x + stats.norm.logpdf(mu)) for x in (fat + np.log(0.1), thin))
    assert abs(float(found[1]) - (fat - thin)) < SIGMAS * float(found[2]) < 0.5


def test_second_order_and_unknown_shocks_are_refused(tmp_path, capsys):
    assert main(arguments(tmp_path, "--volatility", "--order", "2")) != 0
    assert "need order=1" in capsys.readouterr().err
    assert main(arguments(tmp_path, "--volatility", "e,u")) != 0
    assert "No shock 'u'" in capsys.readouterr().err
