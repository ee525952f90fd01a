"""Long checks of speed and accuracy. `README.md` here lists the commands.

The shorter module names in `_ALIASES` work too, in imports and with `python -m`.
"""

import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

# JAX would claim three quarters of a GPU's memory in each of the processes that we start.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

_ALIASES = {
    "calibration": "correctness/calibration",
    "dynare_agreement": "dynare/agreement",
    "dynare_octave": "dynare/octave",
    "dynare_scale": "dynare/scale",
    **{name: f"harness/{name}" for name in ("isolated", "measuring", "reporting")},
    **{name: f"problems/{name}" for name in ("reference", "targets")},
    **{
        name: f"speed/{name}"
        for name in ("estimation", "filter_ideas", "ideas", "likelihoods", "scaling")
    },
}


class _AliasFinder:
    @staticmethod
    def find_spec(name: str, *_: Any) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != __name__ or module not in _ALIASES:
            return None
        path = Path(__file__).parent / f"{_ALIASES[module]}.py"
        return importlib.util.spec_from_file_location(name, path)


sys.meta_path.append(_AliasFinder)
