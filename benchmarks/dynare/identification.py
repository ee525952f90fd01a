"""Record what Dynare's `check` and `identification` say, for the tests."""

import json
from pathlib import Path

from benchmarks.dynare.octave import run_dynare

MODELS = Path(__file__).parents[2] / "tests" / "dsge" / "models"
RECORD = MODELS / "stability.json"
_OPTIONS = """parameter_set=calibration, ar=10, nograph, checks_via_subsets=1,
    no_identification_strength, no_identification_minimal, no_identification_spectrum,
    no_identification_reducedform"""
# By name: the model, and what to add to it.
CASES = {
    "nk": ("nk.mod", ""),
    "indeterminate": ("nk.mod", "psi1 = 0.5;"),
    "explosive": ("nk.mod", "rho_z = 1.1;"),
    "identification": ("nk.mod", f"identification({_OPTIONS});"),
}

_CHECK = """
  options_.qz_criterium = 1 + 1e-6;
  roots = check(M_, options_, oo_);
  roots(abs(roots) > 1e10) = 1e10;
  out.real = real(roots); out.imaginary = imag(roots); out.num_forward = M_.nsfwrd;
"""
_IDENTIFICATION = """
  saved = load('nk/identification/nk_identif.mat');
  out.groups = {};
  for sets = saved.ide_moments_point.problpars(:)'
    for row = 1:size(sets{1}, 1), out.groups{end + 1} = bayestopt_.name(sets{1}(row, :)); end
  end
"""


def main() -> None:
    record = {}
    for name, (file, added) in CASES.items():
        script = _IDENTIFICATION if "identification" in added else _CHECK
        text = f"{(MODELS / file).read_text()}\n{added}\n"
        record[name] = run_dynare(MODELS / file, script, files={file: text})
    RECORD.write_text(json.dumps(record) + "\n")


if __name__ == "__main__":
    main()
