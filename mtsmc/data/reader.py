"""The one way in: from any source to a table, and from the table to a Dataset."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from . import doubts
from .across import unfold_years
from .axis import Axis, find_axis
from .dataset import Dataset, default_names
from .errors import DataError
from .files import file_table
from .headings import TRANSFORMATION, role
from .memory import memory_table
from .numeric import to_values
from .options import Options
from .periods import labels_since, rows_between
from .rival_dates import check_rivals
from .selection import names_of, select
from .stacked import unstack
from .table import Column, Table
from .timeline import NO_ROW, Timeline, to_timeline


def read(
    data: Any,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    *,
    start: object = None,
    end: object = None,
    sheet: str | None = None,
    cell_range: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    header_row: int | None = None,
    empty_rows: Literal["skip", "missing"] | None = None,
    dates: bool | str = True,
    frequency: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    first_date: object = None,
) -> Dataset:
    """Read time series, oldest period first.

    The options after `end` are needed only when a message asks for one.

    Args:
        data: A Dataset, array, dict of series, DataFrame or Series, or the path of a
            delimited text, xlsx, xls, .mat or .m file.
        columns: The series to return, in this order and under these names. They are matched
            by name, or by position if the data have no names. A mapping such as
            `{"y": "GDPC1"}` gives each name its column. By default, all series.
        start: The first period to keep, such as "1984Q1", 1984 or a date.
        end: The last period to keep.
        sheet: The name of the worksheet.
        cell_range: The part of the worksheet that holds the names and the data, such as "B2:D200".
        encoding: The encoding of a text file.
        decimal: The decimal mark.
        dayfirst: Whether 01/04/1983 is in April.
        header_row: The row of the file that holds the names, from 1, or 0 if none does.
        empty_rows: Whether empty rows among undated data are skipped or are missing periods.
        dates: The name of the column of dates. If False, ignore the dates and take the rows as
            they come.
        frequency: The rows to read, such as "quarterly", from a file that mixes frequencies.
        missing: Further markers of missing values, such as "-" or -999.
        first_date: The date of the first row, such as "1947Q3", for data that have none.

    Raises:
        DataError: If the data are malformed or ambiguous. The message says where.
    """
    names = None if columns is None else (columns,) if isinstance(columns, str) else tuple(columns)
    options = Options(
        names=names,
        columns=tuple(columns.values()) if isinstance(columns, Mapping) else names,
        start=start if first_date is None else None,
        end=end if first_date is None else None,
        sheet=sheet,
        cell_range=cell_range,
        encoding=encoding,
        decimal=decimal,
        dayfirst=dayfirst,
        header_row=header_row,
        empty_rows=empty_rows,
        dates=dates,
        frequency=frequency,
        missing=(missing,) if isinstance(missing, str | int | float) else tuple(missing),
    )
    dataset = _from_any(data, options)
    if first_date is None:
        return dataset
    labels = tuple(labels_since(first_date, len(dataset.values)))
    if dataset.dates and dataset.dates != labels:
        raise DataError(
            f"first_date={first_date!r} is for data without dates, but these start in "
            f"{dataset.dates[0]}. To replace their dates, also pass dates=False."
        )
    return replace(dataset, dates=labels).between(start, end)


def _from_any(data: Any, options: Options) -> Dataset:
    if isinstance(data, Dataset):
        return _from_dataset(data, options)
    if not isinstance(data, str | os.PathLike):
        dataset = _from_table(memory_table(data, options.wanted), options)
    else:
        try:
            dataset = _from_table(file_table(Path(data).expanduser(), options), options)
        except DataError as error:
            named = str(error).startswith(os.fspath(data))
            message = str(error) if named else f"{os.fspath(data)}: {error}"
            raise DataError(message) from error.__cause__
    doubts.check_values(dataset)
    return dataset


def _from_dataset(data: Dataset, options: Options) -> Dataset:
    # Names that read() made up must not keep its result from being read again by position.
    made_up = data.names == default_names(len(data.names)) and options.wanted.isdisjoint(data.names)
    columns = [
        Column("" if made_up else name, position, data.values[:, position])
        for position, name in enumerate(data.names)
    ]
    whole = replace(options, start=None, end=None, frequency=None)
    selected = _from_table(Table(columns, may_hold_dates=False), whole)
    dated = replace(selected, dates=data.dates if options.dates else None)
    return dated.between(options.start, options.end)


def _from_table(table: Table, options: Options) -> Dataset:
    table, axis = _one_column_a_series(table, options)
    if table.unclear_rows and not (axis.dates or axis.columns):
        raise DataError(
            f"row {table.unclear_rows[0]} is empty, and without dates it may be a missing period. "
            "Pass empty_rows='missing' if it is, or empty_rows='skip'."
        )
    series = select(table, axis, options)
    labels, rows = _periods(table, axis.dates, series, options)
    if options.dates:
        check_rivals(table, axis, series, options.dayfirst)
    kept = rows_between(labels, options.start, options.end)
    labels, rows = labels[kept], rows[kept]

    values = to_values(series, [t for t in rows if t != NO_ROW], table, options)
    if NO_ROW in rows:
        listed, values = values, np.full((len(rows), len(series)), np.nan)
        values[np.not_equal(rows, NO_ROW)] = listed
    names = options.names or names_of(series)
    return Dataset(values, names, tuple(labels) or None)


def _one_column_a_series(table: Table, options: Options) -> tuple[Table, Axis]:
    table = _without_transformations(table)
    if options.dates and table.may_hold_dates and not table.dates:
        table = unfold_years(table, options.wanted)
    axis = find_axis(table, options)
    if axis.is_bls:
        table = replace(table, markers=("-",))
    if options.dates and not table.dates and (wide := unstack(table, axis, options.wanted)):
        return wide, Axis(wide.dates, [])
    return table, axis


def _without_transformations(table: Table) -> Table:
    """FRED-MD and FRED-QD put rows of codes above the observations."""
    for labels in table.columns:
        top = [isinstance(c, str) and role(c) in TRANSFORMATION for c in labels.cells[:3]]
        if any(top[:1]) and not all(top):
            count = top.index(False)
            columns = [column.take(range(count, len(column.cells))) for column in table.columns]
            return replace(table, columns=columns)
    return table


def _periods(
    table: Table, dates: Column | None, series: list[Column], options: Options
) -> Timeline:
    """The rows in the order of time, which have no labels if there are no dates."""
    _check_lengths([*series, dates] if dates and options.dates else series)
    count = len(series[0].cells)
    if dates and options.dates:
        return to_timeline(dates, series, options, table.is_sparse)
    if dates:
        doubts.check_ignored(dates, options.dayfirst)
    elif options.dates and table.may_hold_dates:
        others = [c for c in table.columns if c not in series and len(c.cells) == count]
        doubts.check_undated(others, table.columns[0])
    return Timeline([], list(range(count)))


def _check_lengths(columns: list[Column]) -> None:
    first = columns[0]
    for column in columns:
        if len(column.cells) != len(first.cells) or not len(column.cells):
            raise DataError(
                f"{first.label} has {len(first.cells)} values, "
                f"but {column.label} has {len(column.cells)}."
            )
