"""Likelihoods with unit roots, trends, changing shocks or a known start, beside Dynare 6's.

    python -m benchmarks.dynare.likelihoods [NAME ...]

The tests hold what Dynare gave for some of these.
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.dynare.octave import data_script, run_dynare
from mtsmc import dsge

_SCRIPT = """
  options_.plot_priors = 0;
  options_.riccati_tol = 0;  % By default Dynare stops updating the gain once it changes little.
  [set, about, x, ~, M, options, oo, e, b, bounds] = ...
      dynare_estimation_init({}, M_.dname, [], M_, options_, oo_, estim_params_, bayestopt_);
  objective = @dsge_likelihood;
  if options.conditional_likelihood.status, objective = @dsge_conditional_likelihood_1; end
  [cost, info] = objective(x, set, about, options, M, e, b, bounds, oo.dr, oo.steady_state, ...
                           oo.exo_steady_state, oo.exo_det_steady_state);
  assert(info(1), 0);
  out.log_likelihood = -cost - priordens(x, b.pshape, b.p6, b.p7, b.p3, b.p4);
"""
TOLERANCE = 1e-8
THETA = {"rho": 0.7}
_COMMON = """
varexo e u v; parameters rho; rho = 0.7;
shocks; var e; stderr 0.5; var u; stderr 0.3; var v; stderr 0.2; end;
estimated_params; rho, beta_pdf, 0.7, 0.1; end;
"""
_STATIONARY = """
var a b x; model; log(x) = rho*log(x(-1)) + e; log(a/2) = log(x) + 0.3*log(b(+1)/3) + u;
log(b/3) = 0.5*log(b(-1)/3) + 0.2*log(x(-1)) + v; end;
steady_state_model; a = 2; b = 3; x = 1; end;
"""
_COINTEGRATED = """
var a b level gap; model(linear); level = level(-1) + 0.4*gap(-1) + e;
gap = rho*gap(-1) + 0.1*(a(+1) - a) + u; a = level + gap; b = 0.6*b(-1) + rho*level + v; end;
"""
_HIDDEN_LEVEL = _COINTEGRATED.replace("gap;", "gap p;", 1).replace("end;", "p = p(-1) + gap; end;")
_LOCAL_TREND = """
var a b level slope; model(linear); level = level(-1) + rho*slope(-1) + e;
slope = slope(-1) + v; b = rho*b(-1) + u; a = level + b; end;
"""
_SECOND_DIFFERENCE = """
var a b x; model(linear); x = 2*x(-1) - x(-2) + e; b = rho*b(-1) + u; a = rho*x + b + v; end;
"""
_SEASONAL = """
var a b s; model(linear); s = -s(-1) - s(-2) - s(-3) + e; a = rho*s + b + v;
b = rho*b(-1) + u; end;
"""
_DRIFTING = """
var a b g; model; log(g/1.02) = rho*log(g(-1)/1.02) + e; a/a(-1) = g; b = a^rho*exp(u + v); end;
steady_state_model; g = 1.02; a = 2; b = 2^rho; end;
observation_trends; a (log(1.02)); b (rho*log(1.02)); end;
"""
_ERRORS = "shocks; var a; stderr 0.1; var b; stderr 0.2; corr a, b = 0.4; end;"
_TRENDS = "observation_trends; a (0.1*rho); b (-0.02); end;"
_CHANGING = """
heteroskedastic_shocks; var e; periods 1:3, 7; scales 3, 0.5; var u; periods 5:6; values 1.5;
var v; periods 8; scales 0; end;
"""
_CORRELATED = "shocks; corr e, u = 0.5; end;"


class Case(NamedTuple):
    blocks: str
    options: str
    gaps: bool = False
    observed: tuple[str, ...] = ("a", "b")

    @property
    def text(self) -> str:
        blocks = self.blocks.replace("observation_t", f"{self._varobs} observation_t")
        ending = "" if "varobs" in blocks else self._varobs
        return f"{_COMMON}{blocks}{ending}\nestimation(datafile=sample, {self.options});\n"

    @property
    def _varobs(self) -> str:
        return f"varobs {' '.join(self.observed)};"

    @property
    def data(self) -> np.ndarray:
        values = 2.5 + np.sin(np.arange(14.0)[:, None] ** 2 + np.arange(len(self.observed)))
        if self.gaps:
            values[0, 0] = values[1] = values[3, 1] = values[9, 0] = np.nan
        return values


CASES = {
    "trends": Case(_STATIONARY + _TRENDS, "first_obs=3, nobs=10, presample=1", gaps=True),
    "trends in logs": Case(_STATIONARY + _TRENDS, "first_obs=2, loglinear"),
    "demeaned trends": Case(_COINTEGRATED + _TRENDS, "first_obs=3, prefilter=1, lik_init=2"),
    "changing shocks": Case(_STATIONARY + _CHANGING, "heteroskedastic_filter, nobs=14"),
    "changing correlated shocks": Case(
        _STATIONARY + _CORRELATED + _CHANGING, "heteroskedastic_filter, first_obs=2, nobs=12", True
    ),
    "conditional": Case(
        _STATIONARY + _TRENDS,
        "conditional_likelihood, presample=2",
        observed=("a", "b", "x"),
    ),
    "diffuse without a unit root": Case(_STATIONARY, "diffuse_filter"),
    "cointegration": Case(_COINTEGRATED, "diffuse_filter"),
    "cointegration with errors": Case(_COINTEGRATED + _ERRORS, "diffuse_filter", gaps=True),
    "local trend": Case(_LOCAL_TREND, "diffuse_filter"),
    "local trend with everything": Case(
        _LOCAL_TREND + _TRENDS + _CHANGING,
        "diffuse_filter, heteroskedastic_filter, nobs=14, presample=3",
        gaps=True,
    ),
    "second difference": Case(_SECOND_DIFFERENCE, "diffuse_filter", gaps=True),
    "second difference after a presample": Case(_SECOND_DIFFERENCE, "diffuse_filter, presample=1"),
    "hidden level": Case(_HIDDEN_LEVEL, "diffuse_filter"),
    # Dynare 6.3 takes one of the three seasonal directions as known, and so misses the closed form.
    "seasons": Case(_SEASONAL, "diffuse_filter"),
    "drift": Case(_DRIFTING, "diffuse_filter, loglinear"),
}


def main() -> None:
    warnings.simplefilter("ignore", dsge.ModFileNotice)
    failures = []
    for name in sys.argv[1:] or CASES:
        case = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.mod"
            path.write_text(case.text)
            path.with_name("sample.m").write_text(data_script(case.observed, case.data))
            theirs = run_dynare(path, _SCRIPT)["log_likelihood"]
            ours = float(dsge.read_mod(path).problem(case.data).target(THETA))
        print(f"{name:<36} {theirs:18.10f} {ours - theirs:10.1e}", flush=True)
        if name != "seasons" and not abs(ours - theirs) <= TOLERANCE:
            failures.append(name)
    sys.exit(f"Outside the tolerance: {', '.join(failures)}" if failures else 0)


if __name__ == "__main__":
    main()
