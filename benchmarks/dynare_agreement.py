"""Compare steady states, simulated paths, likelihoods and priors with Dynare's.

    python -m benchmarks.dynare_agreement [--write-fixtures] [names of models]

It reads the examples of Debian's `dynare-doc` in place, and the model files of our own tests.
"""

import argparse
import json
import runpy
import sys
import warnings
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from benchmarks.dynare_octave import bundled_example, data_script, run_dynare
from mtsmc import data, dsge, examples

SHIPPED = Path("/usr/share/doc/dynare/examples")
OWN = Path(__file__).parents[1] / "tests" / "dsge" / "models"
TOLERANCES = {
    **dict.fromkeys(["steady", "first", "second", "pruned"], 1e-7),
    **dict.fromkeys(["log_likelihood", "log_prior"], 1e-5),
}
FIXTURES = ("external", "growth", "new_keynesian", "regions", "timing")
REFUSED = ("Occbin_example", "Ramsey_Example", "Ramsey_steady_file", "fs2000_nonstationary")

SCRIPT = """
  options_.solve_tolf = options_.dynatol.f = 1e-12;
  options_.solve_tolx = options_.dynatol.x = 1e-14;
  options_.steady.maxit = 1000;
  M = M_; oo = oo_; options = options_;
  options.loglinear = options.logged_steady_state = 0; options.qz_criterium = 1 + 1e-6;
  options.order = 2 - M.hessian_eq_zero;
  oo.dr = set_state_space(oo.dr, M, options);
  [dr, info, M, oo] = resol(0, M, options, oo);
  assert(info(1), 0);
  n = M.orig_endo_nbr;
  sds = sqrt(diag(M.Sigma_e))'; sds(sds == 0) = 0.01;
  shocks = sin((1:10)'.^2 * (1:M.exo_nbr)) .* min(sds, 1);
  by_name = @(rows, names) cell2struct(num2cell(rows, 2), names, 1);
  out.shocks = by_name(shocks', M.exo_names);
  out.steady = by_name(dr.ys(1:n), M.endo_names(1:n));
  for kind = {'first', 1, false; 'second', options.order, false; 'pruned', options.order, true}'
    options.pruning = kind{3};
    paths = simult_(M, options, dr.ys, dr, shocks, kind{2});
    out.(kind{1}) = by_name(paths(1:n, end - 9:end), M.endo_names(1:n));
  end
  if at_estimation
    % By default Dynare stops updating the Kalman gain once it changes little.
    options_.riccati_tol = 0;
    [set, set_info, x0, ~, M_, options_, oo_, estim_params_, bayestopt_, bounds] = ...
      dynare_estimation_init({}, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
    b = bayestopt_; e = estim_params_;
    names = regexprep(b.name, ',? ', '_');
    names(1:e.nvx + e.nvn) = strcat('stderr_', names(1:e.nvx + e.nvn));
    for i = 1:3
      x = x0 .* (1 - 0.01*(i - 1)*abs(sin(1:numel(x0))'));
      [cost, info] = dsge_likelihood(x, set, set_info, options_, M_, e, b, bounds, oo_);
      assert(info(1), 0);
      log_prior = priordens(x, b.pshape, b.p6, b.p7, b.p3, b.p4);
      out.theta{i} = by_name(x, names);
      out.log_likelihood(i) = -cost - log_prior;
      if any(b.pshape), out.log_prior(i) = log_prior; end
    end
  end
"""


def example3(p: Any) -> dict[str, Any]:
    """Its block calls MATLAB. With psi = 0, hours have a closed form."""
    ratio = (p.alpha / (1 / p.beta - 1 + p.delta)) ** (1 / (1 - p.alpha))
    hours = (1 - p.alpha) / (p.theta * (1 - p.delta * ratio ** (1 - p.alpha)))
    output = ratio**p.alpha * hours
    return {"h": hours, "k": ratio * hours, "y": output, "c": output - p.delta * ratio * hours}


def nk_baseline(p: Any) -> dict[str, Any]:
    """The parameters that its MATLAB file derives, and a rough start for the search."""
    trend = (p.LambdaA + p.alppha * p.Lambdamu) / (1 - p.alppha)
    rental = jnp.exp(trend + p.Lambdamu) / p.betta - 1 + p.delta
    rate = p.PIbar * jnp.exp(trend) / p.betta
    derived = {"LambdaYd": trend, "Lambdax": jnp.exp(trend), "gammma1": rental, "Rbar": rate}
    ones = "d mu_z mu_I mu_A u q w wstar PIstarw PIstar mc vp vw phi"
    rough = {"c": 0.4, "lambda": 2.5, "x": 0.1, "f": 2.5, "ld": 0.3, "l": 0.3, "k": 3.0}
    rough |= {"g1": 6.0, "g2": 7.0, "yd": 0.5, "R": rate, "PI": p.PIbar, "r": rental}
    return derived | dict.fromkeys(ones.split(), 1.0) | rough


STEADY_STATES = {
    "example3": example3,
    "NK_baseline": nk_baseline,
    "external": runpy.run_path(str(OWN / "external.py"))["steady_state"],
}


def differences(path: Path, answers: dict[str, Any]) -> dict[str, float]:
    """The largest absolute difference from Dynare in each quantity that it computed."""
    model = dsge.read_mod(path, steady_state=STEADY_STATES.get(path.stem))
    ours: dict[str, Any] = {"steady": model.solve().steady_state}
    for kind, order, pruning in (("first", 1, False), ("second", 2, False), ("pruned", 2, True)):
        ours[kind] = model.solve(order, pruning).simulate(answers["shocks"])
    gaps = {
        kind: np.max([np.abs(values[v] - np.array(answers[kind][v])) for v in model.variables])
        for kind, values in ours.items()
    }
    if "theta" in answers:
        problem = model.problem(order=1)
        functions = {"log_likelihood": problem.target, "log_prior": problem.prior.log_prob}
        for kind in functions.keys() & answers:
            values = np.array([functions[kind](theta) for theta in answers["theta"]])
            gaps[kind] = np.abs(values - answers[kind]).max()
    return gaps


def dynare_answers(path: Path) -> dict[str, Any]:
    files = {}
    if path.stem == "new_keynesian":
        us = data.us_macro()
        files = bundled_example(path, "datafile=us, first_obs=100, nobs=96")
        files["us.m"] = data_script(us.names, us.values)
        # Dynare reserves the word that names the first series.
        files = {name: text.replace("growth", "gr0wth") for name, text in files.items()}
        answers = json.dumps(run_dynare(path, SCRIPT, files=files))
        return json.loads(answers.replace("gr0wth", "growth"))
    if path.stem in ("multicountry", "rbc", "nk", "ramst"):
        # Without such a command, Dynare does not prepare a stochastic model.
        text = path.read_text().partition("perfect_foresight_setup")[0]
        files = {path.name: f"{text}\nstoch_simul;\n"}
    return run_dynare(path, SCRIPT, files=files)


def refusal(path: Path) -> str:
    try:
        dsge.read_mod(path)
    except dsge.ModFileError as error:
        return f"refused: {error.message[:70]}"
    raise AssertionError(f"{path} should have been refused.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--write-fixtures", action="store_true", help="for the tests' own files")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dsge.ModFileNotice)
    bundled = [examples.path("new_keynesian"), examples.path("multicountry")]
    print(f"{'model':<22}", *(f"{kind:>14}" for kind in TOLERANCES))
    failures = []
    for path in [*sorted(OWN.glob("*.mod")), *bundled, *sorted(SHIPPED.glob("*.mod"))]:
        if args.names and path.stem not in args.names:
            continue
        if path.stem in REFUSED:
            print(f"{path.stem:<22} {refusal(path)}")
            continue
        answers = dynare_answers(path)
        if args.write_fixtures and path.stem in FIXTURES:
            (OWN / f"{path.stem}.json").write_text(json.dumps(answers) + "\n")
        gaps = differences(path, answers)
        cells = (f"{gaps[kind]:>14.1e}" if kind in gaps else " " * 14 for kind in TOLERANCES)
        print(f"{path.stem:<22}", *cells, flush=True)
        failures += [f"{path.stem}: {k}" for k, gap in gaps.items() if not gap <= TOLERANCES[k]]
    sys.exit(f"Outside the tolerance: {', '.join(failures)}" if failures else 0)


if __name__ == "__main__":
    main()
