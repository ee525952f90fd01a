"""MATLAB's .mat files and data scripts: named vectors, a struct, one matrix, or a dseries."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from mtsmc.runtime.dtypes import holds_reals_or_booleans

from .cells import fold, to_text
from .errors import DataError
from .memory import to_cells
from .options import Options
from .periods import labels_from
from .spellings import fields_of, to_moment
from .table import Column, Table


def matlab_table(content: bytes, options: Options) -> Table:
    return _without_helpers(_table(_load(content)), options)


def script_table(path: Path, options: Options) -> Table:
    """The variables that a script leaves. It is interpreted, and never executed."""
    from mtsmc.matlab import MatlabError, run_script

    try:
        return _without_helpers(_table(_simplify(run_script(path))), options)
    except MatlabError as error:
        raise DataError(str(error)) from error


def _without_helpers(table: Table, options: Options) -> Table:
    """A vector of another length than the series that are asked for cannot be their dates."""
    named = (
        options.wanted | {fold(options.dates)} if isinstance(options.dates, str) else options.wanted
    )
    asked = [column for column in table.columns if fold(column.name) in named]
    if not options.wanted or not options.wanted <= {fold(column.name) for column in asked}:
        return table
    lengths = {len(column.cells) for column in asked}
    return replace(table, columns=[c for c in table.columns if len(c.cells) in lengths])


def _simplify(value: Any) -> Any:
    """A script's value in the form that `loadmat` gives."""
    if isinstance(value, dict):
        return {name: _simplify(field) for name, field in value.items()}
    if isinstance(value, list):
        are_texts = all(isinstance(cell, str) for cell in value)
        return np.array(value, dtype=object) if are_texts else None
    return np.squeeze(value) if isinstance(value, np.ndarray) else value


def _table(saved: dict[str, Any]) -> Table:
    if "INIT__" in saved or "DATA__" in saved:
        return _dseries_table(saved)
    variables = _flatten(saved)
    # Scalars are settings saved beside the data.
    vectors = {name: array for name, array in variables.items() if array.ndim == 1}
    matrices = {
        name: array
        for name, array in variables.items()
        if array.ndim == 2 and (holds_reals_or_booleans(array) or np.iscomplexobj(array))
    }
    columns = [Column(name, p, to_cells(array)) for p, (name, array) in enumerate(vectors.items())]
    if len(matrices) == 1:
        (matrix,) = matrices.values()
        return Table(_with_matrix(columns, matrix))
    if not columns:
        raise DataError(
            "Save the series as named vectors or as one matrix, not as a table or an object. "
            f"The variables are: {', '.join(variables) or 'none'}."
        )
    return Table(columns)


def _dseries_table(saved: dict[str, Any]) -> Table:
    """Dynare keeps the series under their own names, or as the columns of DATA__."""
    names = [str(name).strip() for name in np.atleast_1d(saved.get("NAMES__", []))]
    if "DATA__" in saved:
        matrix = np.asarray(saved["DATA__"])
        matrix = (
            matrix.reshape(-1, 1 if len(names) < 2 else matrix.size) if matrix.ndim < 2 else matrix
        )
        if matrix.shape[1] != len(names):
            raise DataError(f"DATA__ has {matrix.shape[1]} columns for {len(names)} NAMES__.")
        series = dict(zip(names, matrix.T, strict=True))
    else:
        series = {n: v for n, v in _flatten(saved).items() if v.ndim == 1 and not n.endswith("__")}
        if absent := [name for name in names if name not in series]:
            raise DataError(f"NAMES__ lists {absent[0]!r}, but there is no such vector.")
        series = {name: series[name] for name in names or series}
    if not series:
        raise DataError("There are no observations.")
    columns = [Column(name, p, to_cells(array)) for p, (name, array) in enumerate(series.items())]
    dates = _dseries_dates(saved.get("INIT__", 1), len(columns[0].cells))
    return Table(columns, dates=dates, may_hold_dates=False)


def _dseries_dates(first: Any, count: int) -> Column | None:
    if np.size(first) != 1 or isinstance(first, dict):
        raise DataError("INIT__ must be a date in quotes, such as '1984Q1'.")
    text = to_text(to_cells(np.ravel(first))[0])
    if re.fullmatch(r"\d{1,3}([YA]|[HSQM]\d\d?)?", text, re.IGNORECASE):
        return None  # Dynare's way to number undated periods
    try:
        return Column("INIT__", 0, labels_from(to_moment(fields_of(text) or {}), count))
    except (KeyError, ValueError):
        raise DataError(f"INIT__ is {text!r}, which is not a date such as '1984Q1'.") from None


def _load(content: bytes) -> dict[str, Any]:
    if content.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise DataError(
            "MATLAB's v7.3 format and Octave's own formats are not supported. "
            "Save the file again with save('data.mat', '-v7')."
        )
    file: Any = io.BytesIO(content)  # loadmat takes open files, though its stubs say otherwise.
    try:
        return loadmat(file, simplify_cells=True)
    except Exception as error:  # SciPy has no one type of error for a damaged file.
        raise DataError(f"This is not a readable MATLAB file ({error}).") from error


def _flatten(variables: dict[str, Any]) -> dict[str, np.ndarray]:
    """The arrays by name. A struct's fields go by their own names unless those are taken."""
    arrays = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.size and not value.dtype.names
        if not name.startswith("__")
    }
    structs = {name: _flatten(value) for name, value in variables.items() if type(value) is dict}
    names = [*arrays, *(field for fields in structs.values() for field in fields)]
    for struct, fields in structs.items():
        for field, array in fields.items():
            arrays[field if names.count(field) == 1 else f"{struct}.{field}"] = array
    return arrays


def _with_matrix(vectors: list[Column], matrix: np.ndarray) -> list[Column]:
    """Add the matrix's columns, named by a list of as many words if the file has one."""
    width = matrix.shape[1]
    lists = [
        column
        for column in vectors
        if len(column.cells) == width and all(to_text(c)[:1].isalpha() for c in column.cells)
    ]
    names = [to_text(cell) for cell in lists[0].cells] if len(lists) == 1 else [""] * width
    others = [column for column in vectors if len(lists) != 1 or column is not lists[0]]
    taken = {fold(column.name) for column in others}  # A script may have made these from it.
    free = [(p, name) for p, name in enumerate(names) if fold(name) not in taken]
    return others + [Column(name, p, to_cells(matrix[:, p])) for p, name in free]
