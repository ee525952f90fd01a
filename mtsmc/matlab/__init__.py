"""The arithmetic subset of MATLAB: text -> tokens -> tree -> values.

The code is interpreted, never executed. It can read the files that it names, and do nothing else
to the machine. Its numbers may be traced by JAX, so a steady-state file compiles with the model.
"""

import os
from pathlib import Path
from typing import Any

from mtsmc.matlab.errors import MatlabError
from mtsmc.matlab.interpreter import Interpreter
from mtsmc.matlab.syntax import Function
from mtsmc.matlab.values import to_python

__all__ = ["MatlabError", "run_script"]


def run_script(path: str | os.PathLike) -> dict[str, Any]:
    """The variables that a script leaves.

    Numbers come as 2-D arrays, text as strings, cell arrays as flat lists and structs as dicts.

    Raises:
        MatlabError: with the file and line of what is wrong, or lies outside the subset.
    """
    path = Path(path).expanduser()
    interpreter = Interpreter(path.parent)
    program = interpreter.program_in(path)
    if program and isinstance(program[0], Function):
        raise program[0].spot.error("This is a function, not a script that sets variables.")
    interpreter.run(program)
    variables = interpreter.frames[0].variables | interpreter.globals
    variables.pop("ans", None)
    return to_python(variables)
