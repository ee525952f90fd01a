"""The one way in: from any source to a table, and from the table to a Dataset."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from .axis import find_axis
from .cells import is_missing, is_word
from .dataset import DataError, Dataset, default_names
from .dates import to_labels
from .excel import excel_table
from .matlab import matlab_table
from .memory import memory_table, to_cells
from .numeric import to_values
from .options import Options
from .table import Column, Table
from .text import text_table


def read(
    data: Any,
    columns: Sequence[str] | None = None,
    *,
    sheet: str | None = None,
    cell_range: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    header_row: int | None = None,
    empty_rows: Literal["skip", "missing"] | None = None,
    dates: bool = True,
) -> Dataset:
    """Read time series, one period a row.

    The keyword options are needed only when an error message asks for one.

    Args:
        data: A Dataset, array, dict of series, DataFrame or Series, or the path of a
            delimited text, xlsx or MATLAB file.
        columns: The series to return, in this order and under these names. They are matched
            by name, or by position if the data have no names. By default, all series.
        sheet: The name of the worksheet.
        encoding: The encoding of a text file.
        decimal: The decimal mark.
        dayfirst: Whether 01/04/1983 is in April.
        header_row: The row of the file that holds the names, from 1, or 0 if none does.
        empty_rows: Whether empty rows among undated data are skipped or are missing periods.
        dates: If False, ignore the dates and take the rows as they come.

    Raises:
        DataError: If the data are malformed or ambiguous. The message says where.
    """
    names = None if columns is None else (columns,) if isinstance(columns, str) else tuple(columns)
    options = Options(
        names, sheet, encoding, decimal, dayfirst, header_row, empty_rows, dates, cell_range
    )
    if isinstance(data, Dataset):
        return _from_dataset(data, options)
    if not isinstance(data, str | os.PathLike):
        return _from_table(memory_table(data, options.wanted), options)
    try:
        return _from_table(_file_table(Path(data), options), options)
    except DataError as error:
        raise DataError(f"{os.fspath(data)}: {error}") from error.__cause__


def _file_table(path: Path, options: Options) -> Table:
    try:
        content = path.expanduser().read_bytes()
    except OSError as error:
        raise DataError(f"The file cannot be opened: {error.strerror}.") from error
    if content.startswith(b"PK\x03\x04"):
        return excel_table(content, options)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("This is an xls or encrypted workbook. Save it as plain xlsx or CSV.")
    if path.suffix.lower() == ".mat":
        return matlab_table(content)
    return text_table(content, options)


def _from_dataset(data: Dataset, options: Options) -> Dataset:
    # Names that read() made up must not keep its result from being read again by position.
    made_up = data.names == default_names(len(data.names)) and options.wanted.isdisjoint(data.names)
    columns = [
        Column("" if made_up else name, position, to_cells(data.values[:, position]))
        for position, name in enumerate(data.names)
    ]
    selected = _from_table(Table(columns, may_hold_dates=False), options)
    return Dataset(selected.values, selected.names, data.dates if options.dates else None)


def _from_table(table: Table, options: Options) -> Dataset:
    dates, axis = find_axis(table.columns, options.wanted) if table.may_hold_dates else (None, [])
    if table.unclear_rows and not axis:
        raise DataError(
            f"row {table.unclear_rows[0]} is empty, and without dates it may be a missing period. "
            "Pass empty_rows='missing' if it is, or empty_rows='skip'."
        )
    series = _select(table, [column for column in table.columns if column not in axis], options)
    dates = dates if options.dates else None
    _check_lengths([*series, dates] if dates else series)

    labels, newest_first = to_labels(dates, options.dayfirst) if dates else (None, False)
    values = to_values(series, options.decimal, table.has_semicolons)
    order = slice(None, None, -1 if newest_first else 1)
    names = options.columns or _names(series)
    return Dataset(values[order], names, tuple(labels[order]) if labels else None)


def _select(table: Table, candidates: list[Column], options: Options) -> list[Column]:
    if not any(column.cells for column in candidates):
        raise DataError("There are no observations.")
    if options.columns and any(column.name for column in candidates):
        series = [table.find(name) for name in options.columns]
        if len(set(series)) < len(series):
            raise DataError(f"Two of {options.columns} match the same column.")
        return series

    series = [column for column in candidates if not _is_text(column)] or candidates
    if options.columns and len(series) != len(options.columns):
        transposed = len(series[0].cells) == len(options.columns)
        raise DataError(
            f"Data without names need one column for each of {', '.join(options.columns)}, "
            f"but there are {len(series)}."
            + (" They look transposed: each row must be one period." if transposed else "")
        )
    return series


def _is_text(column: Column) -> bool:
    filled = [cell for cell in column.cells if not is_missing(cell)]
    return bool(filled) and all(map(is_word, filled))


def _check_lengths(columns: list[Column]) -> None:
    first = columns[0]
    for column in columns:
        if len(column.cells) != len(first.cells) or not column.cells:
            raise DataError(
                f"{first.label} has {len(first.cells)} values, "
                f"but {column.label} has {len(column.cells)}."
            )


def _names(series: list[Column]) -> tuple[str, ...]:
    defaults = default_names(len(series))
    names = tuple(column.name or default for column, default in zip(series, defaults, strict=True))
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"More than one column is named {name!r}. Rename one of them.")
    return names
