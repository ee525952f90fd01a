"""Run Dynare on a model file, under Octave, and then a script of ours in place of its commands."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

# Functions in the working folder hide Dynare's own. So simulations only solve the model, and the
# first estimation hands over to the script.
_OVERRIDES = {
    "stoch_simul.m": """function [info, oo, options, M] = stoch_simul(M, options, oo, names)
  inputs = {oo.exo_steady_state, M, options};
  if strncmp(dynare_version(), '5', 1), inputs = {M, options, oo}; end
  [oo.steady_state, M.params, info] = evaluate_steady_state(oo.steady_state, inputs{:}, true);
end""",
    "dynare_estimation.m": """function result = dynare_estimation(varargin)
  fclose(fopen('estimating', 'w'));
  probe(true);
  exit;
end""",
}
_PROBE = """function probe(at_estimation)
  global M_ oo_ options_ estim_params_ bayestopt_
  out = struct('version', dynare_version());
  {script}
  file = fopen('out.json', 'w'); fputs(file, jsonencode(out)); fclose(file);
end"""
_LIKELIHOODS = """
  draws = load('draws.txt')';
  [set, set_info, ~, ~, M, options, oo, e, b, bounds] = ...
    dynare_estimation_init({}, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
  out.seconds = Inf;
  for repeat = 1:3
    start = cputime;
    for i = 1:columns(draws)
      costs(i) = dsge_likelihood(draws(:, i), set, set_info, options, M, e, b, bounds, oo);
    end
    out.seconds = min(out.seconds, (cputime - start)/columns(draws));
  end
  for i = 1:columns(draws)
    out.values(i) = -costs(i) - priordens(draws(:, i), b.pshape, b.p6, b.p7, b.p3, b.p4);
  end
"""


def run_dynare(
    model: Path,
    script: str,
    defines: Mapping[str, int] | None = None,
    files: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The struct `out` that `script` fills. `files` are added to a copy of the model's folder."""
    if not shutil.which("octave"):
        raise SystemExit("This needs Octave and Dynare: apt install dynare dynare-doc")
    options = "".join(f" -D{name}={value}" for name, value in (defines or {}).items())
    # MATLAB that reads a simulation's results fails, by which time the model is complete.
    program = (
        f"try; dynare {model.name} nolog output=second{options}\n"
        "catch problem; disp(problem.message); disp(problem.stack(1)); end\n"
        "if ~exist('estimating', 'file'), probe(false); end"
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(model.parent, Path(scratch) / "model"))
        # Octave reads only UTF-8.
        texts = {model.name: model.read_text("latin-1"), "probe.m": _PROBE.format(script=script)}
        texts |= {**_OVERRIDES, **(files or {})}
        for name, text in texts.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text, "utf-8")
        command = ["octave", "--no-gui", "--quiet", "--eval", program]
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=900)
        if not (folder / "out.json").exists():
            log = (done.stdout + done.stderr).decode(errors="replace")
            raise RuntimeError(f"Dynare failed on {model}:\n{log[-2000:]}")
        return json.loads((folder / "out.json").read_text())


def timed_likelihoods(model: Path, draws: Any, files: Mapping[str, str]) -> dict[str, Any]:
    """Their `values` at rows of parameters in Dynare's order, and the CPU `seconds` of one."""
    lines = (" ".join(map(str, draw)) for draw in draws)
    return run_dynare(model, _LIKELIHOODS, files={"draws.txt": "\n".join(lines), **files})


def bundled_example(path: Path, options: str) -> dict[str, str]:
    """The `files` that turn one of our examples into a first-order estimation."""
    model = path.read_text().partition("\nestimation(")[0]
    return {path.name: f"{model}\nestimation({options});\n"}


def data_script(names: tuple[str, ...], values: Any) -> str:
    """The columns of `values`, as a MATLAB data file."""
    columns = zip(names, values.T.tolist(), strict=True)
    return "".join(f"{name} = {column}';\n" for name, column in columns)
