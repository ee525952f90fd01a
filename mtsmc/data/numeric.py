"""Columns of cells as numbers, with the decimal mark settled once for all of them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .cells import is_missing, is_number, is_word, to_number, to_text
from .options import Options
from .table import Column, Table


def to_values(
    columns: Sequence[Column], periods: list[int], table: Table, options: Options
) -> NDArray[np.float64]:
    """These periods of the columns, as an array of periods by series."""
    decimal = options.decimal or table.decimal or _infer_decimal(columns, table.has_semicolons)
    markers = options.missing_words.union(table.markers)
    index = np.array(periods, dtype=np.intp)
    values = np.empty((len(columns), len(periods)))
    for series, column in zip(values, columns, strict=True):
        if isinstance(column.cells, np.ndarray) and not np.isinf(column.cells).any():
            series[:] = column.cells[index]
        else:
            series[:] = [_value(column, t, decimal, markers) for t in periods]
    for code in options.missing_codes:
        values[values == code] = np.nan
    return values.T


def _value(column: Column, period: int, decimal: str, markers: set[str]) -> float:
    cell = column.cells[period]
    if is_missing(cell) or cell in markers:
        return math.nan
    number = to_number(cell, decimal)
    if number is not None and math.isfinite(number):
        return number
    if number is not None:
        problem = "is infinite. Correct it, or write NA for a missing value."
    elif is_number(cell):
        problem = f"does not fit the decimal mark {decimal!r}. Use one mark throughout."
    elif is_word(cell) and not any(map(str.isdigit, to_text(cell))):
        problem = f"is not a number. Correct it, or pass missing={cell!r} if it marks no value."
    else:
        problem = "is not a number. Correct it, or write NA for a missing value."
    raise column.error(period, f"{to_text(cell)!r} {problem}")


def evident_decimal(columns: Sequence[Column], has_semicolons: bool) -> str | None:
    """The decimal mark, if these cells use no other and leave no doubt about it."""
    cells = [to_text(cell) for column in columns for cell in column.sample]
    marks = [mark for mark in ".," if any(mark in cell for cell in cells)]
    usual = "," if has_semicolons else "."
    if marks in ([], [usual]):
        return usual
    is_proven = len(marks) == 1 and any(to_number(cell, usual) is None for cell in cells)
    return (
        marks[0] if is_proven and all(to_number(c, marks[0]) is not None for c in cells) else None
    )


def _infer_decimal(columns: Sequence[Column], has_semicolons: bool) -> str:
    """The mark that the numbers prove. 1,234 and 1.234 prove nothing: each has two readings."""
    votes = {".": 0, ",": 0}
    groups_thousands = False
    unclear = []
    for column in columns:
        for period, cell in enumerate(() if isinstance(column.cells, np.ndarray) else column.cells):
            if not isinstance(cell, str) or not ("." in cell or "," in cell):
                continue
            marks = [mark for mark in votes if to_number(cell, mark) is not None]
            if len(marks) == 2:
                unclear.append((column, period, cell))
            elif marks:
                votes[marks[0]] += 1
                groups_thousands |= ("," if marks == ["."] else ".") in cell

    usual = "," if has_semicolons else "."
    decimal = max(votes, key=lambda mark: (votes[mark], mark == usual))
    for column, period, cell in unclear:
        if decimal not in cell and not groups_thousands:
            raise column.error(
                period,
                f"{cell!r} may be {to_number(cell, '.'):g} or {to_number(cell, ','):g}. "
                "Name the decimal mark with decimal='.' or decimal=','.",
            )
    return decimal
