"""Columns of cells as numbers, with the decimal mark settled once for all of them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .cells import is_missing, is_number, to_number, to_text
from .table import Column


def to_values(
    columns: Sequence[Column], decimal: str | None, has_semicolons: bool
) -> NDArray[np.float64]:
    """The columns as an array of periods by series."""
    decimal = decimal or _infer_decimal(columns, has_semicolons)
    series = [[_value(column, t, decimal) for t in range(len(column.cells))] for column in columns]
    return np.array(series, dtype=np.float64).T


def _value(column: Column, period: int, decimal: str) -> float:
    cell = column.cells[period]
    if is_missing(cell):
        return math.nan
    number = to_number(cell, decimal)
    if number is not None and math.isfinite(number):
        return number
    if number is not None:
        problem = "is infinite. Correct it, or write NA for a missing value."
    elif is_number(cell):
        problem = f"does not fit the decimal mark {decimal!r}. Use one mark throughout."
    else:
        problem = "is not a number. Correct it, or write NA for a missing value."
    raise column.error(period, f"{to_text(cell)!r} {problem}")


def _infer_decimal(columns: Sequence[Column], has_semicolons: bool) -> str:
    """The mark that the numbers prove. 1,234 and 1.234 prove nothing: each has two readings."""
    votes = {".": 0, ",": 0}
    groups_thousands = False
    unclear = []
    for column in columns:
        for period, cell in enumerate(column.cells):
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
