"""Keep the model that a file's `steady` has compiled, since a loop may solve it again and again."""

import re
from collections.abc import Callable

from mtsmc.dsge.model import Model
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.matlab import work

_STEPS_A_SOLUTION = 500  # once it is compiled
# Compiling takes longer by `work.COMPILING` for so many variables.
_VARIABLES = 15
# Above this, a `while` loop could not solve the model even once.
_MOST_COUNTED = 35


def compiled(build: Callable[[], Model], contents: Contents, parameters: dict[str, float]) -> Model:
    """The model that `build` gives, or an earlier one that differs only in its calibration."""
    key = (*parameters, *contents.initial.items(), contents.options.get("nocheck"))
    if key not in contents.models or _calls_matlab(contents):
        size = min(len(contents.names("variable")), _MOST_COUNTED)
        work.spend(work.COMPILING * (1 + size / _VARIABLES))
        contents.models.clear()
        contents.models[key] = build()
    work.spend(_STEPS_A_SOLUTION + len(parameters) * work.TRACING)
    return contents.models[key]


def _calls_matlab(contents: Contents) -> bool:
    """A function in MATLAB is compiled with the globals as they were."""
    code = " ".join(entry.code for entry in [*contents.equations, *(contents.steady_block or [])])
    names = {contents.steady_file.stem, *re.findall(r"(\w+)\s*\(", code)}
    return any(map(contents.matlab.file_of, names))
