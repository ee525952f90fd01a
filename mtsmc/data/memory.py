"""Arrays, dicts and data frames. Frames are recognized by their attributes, without pandas."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mtsmc.runtime.dtypes import holds_reals_or_booleans, holds_times, may_hold_text

from .axis import is_row_index
from .cells import fold, to_cell, to_text
from .errors import DataError
from .table import Cells, Column, Table


def memory_table(data: Any, wanted: set[str]) -> Table:
    if isinstance(data, Mapping):
        return _mapping_table(data, wanted)
    if _is_pandas(data):
        return _frame_table(data if hasattr(data, "columns") else data.to_frame())
    fields = getattr(getattr(data, "dtype", None), "names", None)
    fields = fields or getattr(data, "column_names", None) or getattr(data, "columns", None)
    if fields:
        return _mapping_table({name: data[name] for name in fields}, wanted)
    return _array_table(data)


def to_cells(values: Any) -> Cells:
    has_dtype = isinstance(getattr(values, "dtype", None), np.dtype)
    if has_dtype and holds_reals_or_booleans(values) and not np.ma.isMaskedArray(values):
        return np.asarray(values, dtype=np.float64)
    # tolist() is the fast way, but it turns datetime64 into integers.
    if isinstance(values, np.ndarray) and not holds_times(values):
        values = values.tolist()
    return [str(value) if isinstance(value, np.timedelta64) else to_cell(value) for value in values]


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc") and hasattr(data, "index")


def _to_array(data: Any) -> np.ndarray:
    if not isinstance(data, list | tuple):
        return np.asanyarray(data) if np.ma.isMaskedArray(data) else np.asarray(data)
    lengths = [len(row) if isinstance(row, list | tuple) else np.size(row) for row in data]
    for number, length in enumerate(lengths, start=1):
        if length != lengths[0]:
            raise DataError(f"row {number} has {length} values, but row 1 has {lengths[0]}.")
    return np.array(data, dtype=object)


def _array_table(data: Any) -> Table:
    array = _to_array(data)
    if array.ndim not in (1, 2):
        raise DataError(
            "Data must be a path, a DataFrame, a dict of series or an array of periods by series, "
            f"not {type(data).__name__} of shape {array.shape}."
        )
    series = [array] if array.ndim == 1 else array.T
    columns = [Column("", position, to_cells(values)) for position, values in enumerate(series)]
    return Table(columns, may_hold_dates=may_hold_text(array))


def _mapping_table(data: Mapping[Any, Any], wanted: set[str]) -> Table:
    columns, indexed = [], {}
    for position, (key, values) in enumerate(data.items()):
        name, array = _name(key), _to_array(values)
        is_used = not wanted or fold(name) in wanted
        if array.ndim == 1 or (array.ndim == 2 and 1 in array.shape):
            columns.append(Column(name, position, to_cells(array.ravel())))
        elif is_used:
            raise DataError(f"{name!r} has shape {array.shape}, so it is not one series.")
        if is_used and _is_pandas(values):
            indexed[name] = values.index
    names = list(indexed)
    for name in names[1:]:
        if not indexed[name].equals(indexed[names[0]]):
            raise DataError(
                f"{names[0]!r} and {name!r} have different indexes. Align them in a DataFrame."
            )
    return Table((_index_columns(indexed[names[0]]) if names else []) + columns)


def _frame_table(frame: Any) -> Table:
    labels = list(frame.columns)
    has_names = labels != list(range(len(labels)))
    columns = []
    for position, label in enumerate(labels):
        column = Column(
            _name(label) if has_names else "", position, to_cells(frame.iloc[:, position])
        )
        # This is what read_csv makes of an index that to_csv wrote.
        if column.name == "Unnamed: 0" and is_row_index(column.cells):
            column = replace(column, name="", is_index=True)
        columns.append(column)
    return Table(_index_columns(frame.index) + columns)


def _index_columns(index: Any) -> list[Column]:
    return [
        Column(_name(name), level, to_cells(index.get_level_values(level)), is_index=True)
        for level, name in enumerate(index.names)
    ]


def _name(label: object) -> str:
    return to_text(to_cell(label))
