"""Compare piecewise-linear paths with Dynare's: python -m benchmarks.dynare.occbin FILE.mod ...

Each file's own simulations are compared, as far as Dynare gets in it on Octave. A file with
priors and a CSV `datafile` has its piecewise Kalman likelihood compared and timed instead.
"""

import re
import sys
import warnings
from pathlib import Path

import numpy as np

from benchmarks.dynare.octave import data_script, run_dynare, timed_likelihoods
from benchmarks.harness.measuring import InSampler, repeated
from mtsmc import dsge

_KEEP = """global kept oo_
if isfield(oo_.occbin, 'simul') && isfield(oo_.occbin.simul, 'piecewise')
  kept{end + 1} = oo_.occbin.simul.piecewise;
else
  kept{end + 1} = oo_.occbin.piecewise;
end"""
# JSON would round them.
_REPORT = "global kept; out.paths = cellfun(@(x) sprintf('%.17g ', x'), kept, 'UniformOutput', 0);"


def dynares_paths(path: Path) -> list[np.ndarray]:
    """Those of each `occbin_solver`, period after period, with no figures drawn."""
    files = {"keep_path.m": _KEEP}
    for each in (path, *path.parent.glob("*.inc")):
        text = re.sub(r"occbin_(graph|write_regimes)[^;]*;", "", each.read_text("latin-1"))
        files[each.name] = re.sub(r"occbin_solver[^;]*;", r"\g<0>\nkeep_path;\n", text)
    return [np.array(x.split(), float) for x in run_dynare(path, _REPORT, files=files)["paths"]]


def likelihoods(path: Path, model: dsge.Model) -> str:
    """At the calibration. Ours is timed in a batch on all cores, in CPU seconds."""
    prior, target, _ = model.problem(filter="piecewise_kalman", check=False)
    thetas = repeated({name: model.parameters[name][None] for name in prior}, 64)
    ours = InSampler(prior, target, thetas).time(thetas)
    text = path.read_text().partition("\nestimation(")[0]
    files = {
        path.name: f"{text}\noccbin_setup;\nestimation(datafile=sample, plot_priors=0);\n",
        "sample.m": data_script(model.observed, target.sample.values),
    }
    names = sorted(prior, key=lambda name: "stderr_" not in name)  # Dynare has those first.
    theirs = timed_likelihoods(path, [[thetas[name][0] for name in names]], files)
    return (
        f"{path.name}: {ours.values[0]:.6f} in {1e3 * ours.cpu_seconds:.1f} ms, and "
        f"{ours.compile_seconds:.0f} s to compile; Dynare has {theirs['values']:.6f} in "
        f"{theirs['seconds']:.2f} s: {theirs['seconds'] / ours.cpu_seconds:.0f}×"
    )


def main(paths: list[str]) -> None:
    for path in map(Path, paths):
        with warnings.catch_warnings(action="ignore"):
            model = dsge.read_mod(path)
        if model.prior and model.estimation.datafile:
            print(likelihoods(path, model))
            continue
        rule, simulations = model.solve(), model.requests.simulations or ()
        for shocks, theirs in zip(simulations, dynares_paths(path), strict=False):
            ours = np.column_stack([rule.simulate(shocks)[name] for name in model.variables])
            gap = np.abs(ours - theirs.reshape(len(ours), -1)[:, : ours.shape[1]]).max()
            binds = np.any([each[:, 0] for each in rule.expected_regimes(shocks).values()], axis=0)
            print(f"{path.name}: {len(ours)} periods, {binds.sum()} bound; largest gap {gap:.0e}")


if __name__ == "__main__":
    main(sys.argv[1:])
