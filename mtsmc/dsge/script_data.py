"""Read the MATLAB scripts in which Dynare users keep data, without running them."""

import re
from pathlib import Path

import numpy as np

from mtsmc.data import DataError

_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$|%[^\n]*", re.MULTILINE | re.DOTALL)
_STATEMENT = re.compile(
    r"""(?P<name>[A-Za-z]\w*) \s*=\s* (?:
        \[ (?P<numbers>[^][]*) \] (?P<transposed>')?
        | (?P<matrix>\w+) \( \s*:\s*,\s* (?P<column>[1-9]\d*) \s* \)
        | '[^'\n]*'
    ) [ \t]* (?=[;,\n]|\Z)""",
    re.VERBOSE,
)
_SEPARATORS = re.compile(r"[\s;,]*")


def read_script(path: Path) -> dict[str, np.ndarray]:
    """The vectors of a script made only of `name = [numbers];` and `name = matrix(:, column);`."""
    try:
        text = path.read_text("latin-1").removeprefix("\xef\xbb\xbf")
    except OSError as error:
        raise DataError(f"{path}: The file cannot be opened: {error.strerror}.") from error
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    arrays: dict[str, np.ndarray] = {}
    position = 0
    while (gap := _SEPARATORS.match(text, position)) and (position := gap.end()) < len(text):
        try:
            position = _assign(text, position, arrays)
        except (ValueError, LookupError) as error:
            line = text.count("\n", 0, position) + 1
            raise DataError(
                f"{path}, line {line}: A data script is not run, so it may only hold "
                "`name = [numbers];` and `name = matrix(:, column);`. Save the series as CSV."
            ) from error
    return {name: array.ravel() for name, array in arrays.items() if 1 in array.shape}


def _assign(text: str, position: int, arrays: dict[str, np.ndarray]) -> int:
    if not (statement := _STATEMENT.match(text, position)):
        raise ValueError("not an assignment of numbers")
    if statement["matrix"]:
        arrays[statement["name"]] = arrays[statement["matrix"]][:, [int(statement["column"]) - 1]]
    elif statement["numbers"] is not None:
        lines = re.split(r"[;\n]", re.sub(r"\.\.\..*\n", " ", statement["numbers"]))
        matrix = np.array([row for line in lines if (row := line.replace(",", " ").split())], float)
        arrays[statement["name"]] = matrix.T if statement["transposed"] else matrix
    return statement.end()
