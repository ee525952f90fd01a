"""MATLAB files: named vectors, a struct of them, or one matrix."""

import io
from typing import Any

import numpy as np

from .cells import to_text
from .errors import DataError
from .memory import to_cells
from .table import Column, Table


def matlab_table(content: bytes) -> Table:
    variables = _flatten(_load(content))
    # Scalars are settings saved beside the data.
    vectors = {name: array for name, array in variables.items() if array.ndim == 1}
    matrices = {
        name: array
        for name, array in variables.items()
        if array.ndim == 2 and array.dtype.kind in "biufc"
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


def _load(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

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
    return others + [Column(name, p, to_cells(matrix[:, p])) for p, name in enumerate(names)]
