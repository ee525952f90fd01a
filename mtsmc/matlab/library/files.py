"""Read the files that a program names. Nothing is ever written."""

import fnmatch
import itertools
import os
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mtsmc.matlab import work
from mtsmc.matlab.caller import Caller
from mtsmc.matlab.errors import RaisedError, Refusal
from mtsmc.matlab.library import workbooks
from mtsmc.matlab.library.strings import char_matrix
from mtsmc.matlab.source import MAX_FILE_BYTES, read_text
from mtsmc.matlab.values import EMPTY, Unknown, Value, cell, chars, scalar, text, whole
from mtsmc.runtime.dtypes import holds_reals_or_booleans, holds_text

_MAX_FOLDERS = 200
_STEPS_A_VARIABLE = 5  # in a .mat file
_ZERO = scalar(0)
_NUMBER_IN_LINE = re.compile(r"(^|[\s,;])(NaN|[-+]?\.?\d)")


def _find(name: str, suffixes: Sequence[str], interpreter: Caller) -> Path:
    work.spend(work.LOOKING * len(interpreter.folders) * len(suffixes))
    for folder in interpreter.folders:
        for suffix in suffixes:
            path = folder / (name.replace("\\", "/") + suffix)
            if path in interpreter.saved or path.is_file():
                return path
    if interpreter.open_tries:
        raise RaisedError(interpreter.spot.place, f"There is no file {name}.")
    raise Refusal(f"There is no file {name}.")


def _load(*arguments: Value, interpreter: Caller, count: int) -> Value:
    words = list(map(text, arguments))
    name, *patterns = [word for word in words if word not in ("-mat", "-ascii")]
    path = _find(name, [".mat", ""], interpreter)
    if path in interpreter.saved:
        variables = interpreter.saved[path]
    elif "-ascii" not in words and (path.suffix.lower() == ".mat" or "-mat" in words):
        variables = _variables_in(path)
    elif count:
        return _table(path)
    else:
        variables = {re.sub(r"\W", "_", path.stem): _table(path)}
    variables = _matching(variables, patterns)
    if count:
        return variables
    for name, value in variables.items():
        interpreter.space(name)[name] = value
    return None


def _save(*arguments: Value, interpreter: Caller) -> None:
    """Remember the variables, so that a later `load` does not get an older file's."""
    words, frame = list(map(text, arguments)), interpreter.frames[-1]
    name, *patterns = [word for word in words if not word.startswith("-")] or ["matlab"]
    path = interpreter.folders[0] / (name if Path(name).suffix else f"{name}.mat")
    variables = frame.variables | {name: interpreter.globals[name] for name in frame.global_names}
    if "-struct" in words:
        variables = variables[patterns.pop(0)]
    older = _load(chars(name), interpreter=interpreter, count=1) if "-append" in words else {}
    interpreter.saved[path] = older | _matching(variables, patterns)


def _matching(variables: dict[str, Value], patterns: list[str]) -> dict[str, Value]:
    work.spend((1 + len(patterns)) * (2 + len(variables) / work.OBJECTS_A_STEP))
    names = [name for pattern in patterns or "*" for name in fnmatch.filter(variables, pattern)]
    return {name: variables[name] for name in names}


def _variables_in(path: Path) -> dict[str, Value]:
    from scipy.io import loadmat

    work.spend(work.OPENING + path.stat().st_size / work.NUMBERS_A_STEP)
    try:
        with warnings.catch_warnings(action="ignore"):
            saved = loadmat(str(path), mat_dtype=True)
    except Exception as error:  # SciPy has no one type of error for a damaged file.
        raise Refusal(
            f"{path.name} is not a readable MATLAB file. If it is in the v7.3 format or one of "
            "Octave's, save it again with '-v7'."
        ) from error
    return {name: _converted(value) for name, value in saved.items() if not name.startswith("__")}


def _converted(saved: Any) -> Value:
    array = saved.toarray() if hasattr(saved, "toarray") else saved
    work.spend(_STEPS_A_VARIABLE + np.size(array) / work.OBJECTS_A_STEP**2)
    if type(array) is np.ndarray:
        if holds_text(array) and array.ndim == 1:
            return char_matrix(array.tolist())
        if array.dtype.names and array.size == 1:
            return {name: _converted(array.flat[0][name]) for name in array.dtype.names}
        if array.dtype == object and array.ndim == 2:
            return cell(map(_converted, array.flat)).reshape(array.shape)
        if holds_reals_or_booleans(array) and array.ndim == 2:
            work.keep(array := array if array.dtype == bool else array.astype(float))
            return array
    return Unknown(Refusal("This was loaded from a file, and is of a kind that is not supported."))


def _lines(path: Path) -> list[str]:
    try:
        content = read_text(path, MAX_FILE_BYTES)
    except ValueError as error:
        raise Refusal(f"{path.name}: {error}") from None
    work.spend(work.OPENING + content.count("\n") / 2 + len(content) / work.OBJECTS_A_STEP / 4)
    return content.splitlines()


def _table(path: Path, separator: str = "", top: int = 0, left: int = 0) -> np.ndarray:
    rows: list[list[float]] = []
    for number, line in enumerate(_lines(path)[top:], top + 1):
        if not (content := re.split("[%#]", line)[0].strip()):
            continue
        cells = (
            content.split(separator) if separator.strip() else re.split(r"\s*[,;]\s*|\s+", content)
        )
        try:
            rows.append([float(word) for word in cells[left : None if cells[-1] else -1]])
        except ValueError:
            raise Refusal(
                f"Line {number} of {path.name} holds something other than numbers."
            ) from None
        if len(rows[-1]) != len(rows[0]):
            raise Refusal(f"Line {number} of {path.name} differs in length from those before it.")
    return np.array(rows) if rows else EMPTY


def _read_delimited(
    name: Value,
    separator: Value,
    top: Value = _ZERO,
    left: Value = _ZERO,
    *,
    interpreter: Caller,
) -> Value:
    path = _find(text(name), [""], interpreter)
    return _table(path, text(separator).replace("\\t", "\t"), whole(top), whole(left))


def _read_matrix(name: Value, *, interpreter: Caller) -> Value:
    """The numbers of a text file, below any lines of names."""
    path = _find(text(name), ["", ".txt", ".dat", ".csv", ".xlsx"], interpreter)
    if path.suffix.lower() in (
        ".xlsx",
        ".xls",
    ):  # Unlike xlsread, it would keep the columns of text.
        raise Refusal("readmatrix is supported only for text files. Use xlsread.")
    has_numbers = [bool(_NUMBER_IN_LINE.search(line)) for line in _lines(path)]
    return _table(path, top=has_numbers.index(True))


def _read_workbook(name: Value, *where: Value, interpreter: Caller, count: int) -> tuple:
    path = _find(text(name), ["", ".xlsx", ".xls"], interpreter)
    return workbooks.read(path, where, interpreter, count)


def _run(name: Value, *, interpreter: Caller) -> None:
    interpreter.function_in(_find(text(name), [".m", ""], interpreter)).call([], 0)


def _folder(name: str, interpreter: Caller) -> Path:
    work.spend(work.OPENING)
    return (interpreter.folders[0] / name.replace("\\", "/")).resolve()


def _add_folders(*lists: Value, interpreter: Caller) -> None:
    names = [name for item in lists for name in text(item).split(os.pathsep)]
    interpreter.folders[1:1] = [_folder(name, interpreter) for name in names]


def _subfolders(name: Value, *, interpreter: Caller) -> Value:
    found = [
        path
        for path, _, _ in itertools.islice(os.walk(_folder(text(name), interpreter)), _MAX_FOLDERS)
    ]
    work.spend(work.OPENING * len(found))
    return chars(os.pathsep.join(sorted(found)))


def _change_folder(name: Value, *, interpreter: Caller) -> None:
    interpreter.folders[0] = _folder(text(name), interpreter)


ACTING = ("load", "save", "run", "addpath", "cd")

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "load": _load,
    "save": _save,
    "csvread": lambda name, *corner, interpreter: _read_delimited(
        name, chars(","), *corner, interpreter=interpreter
    ),
    "dlmread": lambda name, *rest, interpreter: _read_delimited(
        name, *rest or [chars("")], interpreter=interpreter
    ),
    "readmatrix": _read_matrix,
    "xlsread": _read_workbook,
    "run": _run,
    "addpath": _add_folders,
    "genpath": _subfolders,
    "cd": _change_folder,
    "pwd": lambda *, interpreter: chars(str(interpreter.folders[0])),
}
