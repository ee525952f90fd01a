"""Variance and historical decompositions of the medium-scale model, beside Dynare 5's.

    python -m benchmarks.dynare.decompositions

Dynare gives means at fixed parameters, so those of our draws differ by Monte Carlo error.
"""

import sys
import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.dynare.octave import data_script, run_dynare
from mtsmc import dsge, examples
from mtsmc.dsge import analysis

HORIZONS, PERIODS, DRAWS = [1, 4, 8, 40], 24, 1000
# Of 7,000 correct comparisons, the worst goes further once in 250 runs.
LIMIT = 5.0
_CORRELATION = "shocks; corr e_a, e_r = 0.3; end;"
_SCRIPT = f"""
  out.parts = oo_.shock_decomposition(1:M_.orig_endo_nbr, :, :)(:);
  options_.qz_criterium = 1 + 1e-6;
  [oo_.dr, ~, M_, oo_] = resol(0, M_, options_, oo_);
  options_.conditional_variance_decomposition = {HORIZONS};
  options_.noprint = 1; options_.order = 1;
  oo_ = disp_th_moments(oo_.dr, M_.endo_names(1:M_.orig_endo_nbr), M_, options_, oo_);
  unconditional = permute(oo_.variance_decomposition, [1 3 2])/100;
  out.shares = [oo_.conditional_variance_decomposition, unconditional](:);
"""


def compare(lik_init: int, folder: Path) -> tuple[float, float]:
    """The largest gap in the shares, and that in the parts in standard errors."""
    text = examples.path("medium").read_text().partition("estimated_params;")[0] + _CORRELATION
    path = folder / "medium.mod"
    path.write_text(f"{text}\nestimation(datafile = data, lik_init = {lik_init});\n")
    with warnings.catch_warnings(action="ignore", category=dsge.ModFileNotice):
        model, source = dsge.read_mod(path), dsge.read_mod(examples.path("medium"))
    data = source.with_sample(None, {})[1].values[:PERIODS].copy()
    data[[3, 4, 10], [0, 6, 2]] = np.nan
    commands = (
        f"options_.lik_init = {lik_init};\noptions_.datafile = 'data';\n"
        "shock_decomposition(parameter_set = calibration, nograph);"
    )
    files = {path.name: f"{text}\n{commands}\n", "data.m": data_script(model.observed, data)}
    theirs = run_dynare(path, _SCRIPT, files=files)
    point = SimpleNamespace(particles={"habit": [model.parameters["habit"]]}, weights=[1.0])

    def stacked(by_shock: dict) -> np.ndarray:
        """By draw, variable, shock and period."""
        return np.array([list(x.draws.values()) for x in by_shock.values()]).transpose(2, 1, 0, 3)

    shares = stacked(analysis.variance_decomposition(model, point, [*HORIZONS, None], num_draws=1))
    shares = shares[0].swapaxes(1, 2)
    gaps = shares - np.array(theirs["shares"], float).reshape(shares.shape, order="F")
    moves = ~np.isin(model.variables, ["sp", "sw"])  # Dispersion has no first-order term.

    parts = analysis.historical_decomposition(0, model, point, data, num_draws=DRAWS)
    draws = stacked(parts)
    draws[:, :, -1] -= np.stack(list(parts.baseline.draws.values()), axis=1)
    means = np.reshape(theirs["parts"], (len(model.variables), -1, PERIODS), order="F")[:, :-1]
    errors = (draws.mean(axis=0) - means) / (draws.std(axis=0) / np.sqrt(DRAWS) + 1e-9)
    if lik_init == 2:  # Dynare leaves the other variables' first period unrelated to the states.
        errors[~np.isin(model.variables, model.states + model.observed), -1, 0] = 0
    return np.abs(gaps[moves]).max(), np.abs(errors).max()


if __name__ == "__main__":
    agree = True
    for lik_init in (1, 2):
        with tempfile.TemporaryDirectory() as scratch:
            gap, error = compare(lik_init, Path(scratch))
        print(f"lik_init={lik_init}: shares within {gap:.0e}, parts within {error:.1f} errors")
        agree &= gap < 1e-8 and error < LIMIT
    sys.exit(not agree)
