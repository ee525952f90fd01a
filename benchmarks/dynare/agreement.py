"""Compare steady states, simulated paths, likelihoods and priors with Dynare 6's.

    python -m benchmarks.dynare.agreement [--write-fixtures] [--examples FOLDER] [names of models]

It reads the examples of Debian's `dynare-doc` in place, and the model files of our own tests.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.dynare.octave import run_dynare
from mtsmc import data, dsge, examples

SHIPPED = Path("/usr/share/doc/dynare/examples")
OWN = Path(__file__).parents[2] / "tests" / "dsge" / "models"
TOLERANCES = {
    **dict.fromkeys(["steady", "first", "second", "pruned"], 1e-7),
    **dict.fromkeys(["log_likelihood", "log_prior"], 1e-5),
}
# The others have reference values from elsewhere.
NO_FIXTURE = ("nk", "rbc", "multicountry")
REFUSED = ("Ramsey_Example", "Ramsey_steady_file", "pacmodel")

SCRIPT = """
  assert(str2double(strtok(out.version, '.')) >= 6, 'This needs Dynare 6.');
  options_.solve_tolf = options_.dynatol.f = 1e-12;
  options_.solve_tolx = options_.dynatol.x = 1e-14;
  options_.steady.maxit = 1000;
  M = M_; oo = oo_; options = options_;
  options.loglinear = options.logged_steady_state = 0; options.qz_criterium = 1 + 1e-6;
  options.order = 2 - M.hessian_eq_zero;
  state = @(oo) {oo.dr, oo.steady_state, oo.exo_steady_state, oo.exo_det_steady_state};
  oo.dr = set_state_space(oo.dr, M);
  [dr, info, M.params] = resol(0, M, options, state(oo){:});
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
    options_.nograph = true;
    options_.order = 1; options_.particle.status = false;
    likelihood = @dsge_likelihood;
    if options_.conditional_likelihood.status, likelihood = @dsge_conditional_likelihood_1; end
    [set, set_info, x0, ~, M_, options_, oo_, estim_params_, bayestopt_, bounds] = ...
      dynare_estimation_init({}, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
    b = bayestopt_; e = estim_params_;
    % Hold calibrated covariances and correlations as they are written, which 6.3 does not.
    for group = {'', M_.Sigma_e; '_ME', M_.H}'
      held = find(group{2} & ~M_.(['Correlation_matrix' group{1}]));
      field = ['calibrated_covariances' group{1}];
      e.(field) = struct('position', held, 'cov_value', group{2}(held));
      if isempty(held), e = rmfield(e, field); end
    end
    names = regexprep(b.name, ',? ', '_');
    names(1:e.nvx + e.nvn) = strcat('stderr_', names(1:e.nvx + e.nvn));
    for i = 1:3
      x = x0 .* (1 - 0.01*(i - 1)*abs(sin(1:numel(x0))'));
      [cost, info] = likelihood(x, set, set_info, options_, M_, e, b, bounds, state(oo_){:});
      assert(info(1), 0);
      log_prior = priordens(x, b.pshape, b.p6, b.p7, b.p3, b.p4);
      out.theta{i} = by_name(x, names);
      out.log_likelihood(i) = -cost - log_prior;
      if any(b.pshape), out.log_prior(i) = log_prior; end
    end
  end
"""


def differences(path: Path, answers: dict[str, Any]) -> dict[str, float]:
    """The largest absolute difference from Dynare in each quantity that it computed."""
    model = dsge.read_mod(path)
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
    """Our examples run as they are shipped, so an invalid one fails here."""
    if path.stem == "new_keynesian":
        us = Path(data.__file__).with_name("us_macro.csv")
        answers = run_dynare(path, SCRIPT, files={f"../data/{us.name}": us.read_text()})
        return json.loads(json.dumps(answers).replace("gdp_growth", "growth"))
    files = {}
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
    parser.add_argument("--examples", type=Path, default=SHIPPED, help="Dynare's examples")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dsge.ModFileNotice)
    bundled = sorted(Path(examples.__file__).parent.glob("*.mod"))
    print(f"{'model':<22}", *(f"{kind:>14}" for kind in TOLERANCES))
    failures = []
    for path in [*sorted(OWN.glob("*.mod")), *bundled, *sorted(args.examples.glob("*.mod"))]:
        if args.names and path.stem not in args.names:
            continue
        if path.stem == "Occbin_example":  # benchmarks.dynare.occbin compares it.
            continue
        if path.stem in REFUSED:
            print(f"{path.stem:<22} {refusal(path)}")
            continue
        answers = dynare_answers(path)
        if args.write_fixtures and path.parent != args.examples and path.stem not in NO_FIXTURE:
            (OWN / f"{path.stem}.json").write_text(json.dumps(answers) + "\n")
        gaps = differences(path, answers)
        cells = (f"{gaps[kind]:>14.1e}" if kind in gaps else " " * 14 for kind in TOLERANCES)
        print(f"{path.stem:<22}", *cells, flush=True)
        failures += [f"{path.stem}: {k}" for k, gap in gaps.items() if not gap <= TOLERANCES[k]]
    sys.exit(f"Outside the tolerance: {', '.join(failures)}" if failures else 0)


if __name__ == "__main__":
    main()
