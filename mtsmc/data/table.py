"""Columns of raw cells: what every source is reduced to before it is interpreted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .cells import Cell, fold, is_missing
from .errors import DataError, listed

Cells = Sequence[Cell] | NDArray[np.float64]

ABSENT = ""  # in a sparse table, a period that the file does not list for a series
CELLS_SAMPLED = 20


@dataclass(frozen=True, eq=False)
class Column:
    """Cells under a name, which is empty if the source gives none."""

    name: str
    position: int
    cells: Cells
    rows: Sequence[int] | None = None  # as numbered in the file
    is_index: bool = False
    codes: frozenset[str] = frozenset()  # other ways to ask for it, such as its country

    @property
    def label(self) -> str:
        if self.name:
            return f"column {self.name!r}"
        return "the index" if self.is_index else f"column {self.position + 1}"

    @cached_property
    def sample(self) -> list[Cell]:
        """Cells that are not missing, spread over the column."""
        spread = self.cells[:: len(self.cells) // CELLS_SAMPLED + 1]
        filled = _filled(spread)
        if 2 * len(filled) <= len(spread):
            filled = _filled(self.cells)
        return filled[:: len(filled) // CELLS_SAMPLED + 1]

    def row(self, period: int) -> int:
        return self.rows[period] if self.rows else period + 1

    def take(self, periods: Sequence[int]) -> "Column":
        """Only these cells, which keep their row numbers."""
        cells = self.cells
        taken = (
            cells[list(periods)] if isinstance(cells, np.ndarray) else [cells[t] for t in periods]
        )
        return replace(self, cells=taken, rows=[self.row(t) for t in periods])

    def error(self, period: int, problem: str) -> DataError:
        """An error that points at one cell."""
        return DataError(f"row {self.row(period)}, {self.label}: {problem}")


@dataclass(frozen=True)
class Table:
    """Columns, with what their source says about how to interpret them."""

    columns: Sequence[Column]
    dates: Column | None = None  # if the layout itself says which they are
    may_hold_dates: bool = True
    has_semicolons: bool = False
    decimal: str | None = None  # if some cells have been converted with it
    is_sparse: bool = False  # periods come in any order, and those left out are missing
    unclear_rows: Sequence[int] = ()  # empty rows, left out, that may stand for missing periods
    markers: tuple[str, ...] = ()  # of missing values, in this layout only
    series_id: str = ""  # from the lines above the header

    def find(self, name: str) -> Column:
        """The one column of that name, or else the one with those codes.

        Case and spaces are ignored unless there is an exact match.
        """
        named = [column for column in self.columns if column.name]
        matches = [column for column in named if column.name == name] or [
            column for column in named if fold(column.name) == fold(name)
        ]
        available = f"The columns are {listed(column.name for column in named)}."
        if len(matches) > 1:
            positions = " and ".join(str(column.position + 1) for column in matches)
            raise DataError(f"{name!r} matches columns {positions}. {available}")
        matches = matches or _with_codes(named, name)
        if len(matches) == 1:
            return matches[0]
        advice = f"Say which to read with columns={{{name!r}: 'COLUMN'}}."
        if matches:
            series = listed(column.name for column in matches)
            raise DataError(f"{name!r} matches more than one series: {series}. {advice}")
        raise DataError(f"There is no column {name!r}. {available} {advice}")


def _filled(cells: Cells) -> list[Cell]:
    if isinstance(cells, np.ndarray):
        return cells[~np.isnan(cells)].tolist()
    return [cell for cell in cells if not is_missing(cell)]


def _with_codes(columns: Sequence[Column], name: str) -> list[Column]:
    def loose(code: str) -> str:
        # The observable y must not match the Y with which SDMX marks seasonal adjustment.
        return fold(code) if len(code) > 1 else code

    codes = [{loose(code) for code in column.codes | _bracketed(column)} for column in columns]
    for parts in ([name], name.split(","), name.split(".")):
        asked = {loose(part.strip()) for part in parts}
        if matches := [column for column, has in zip(columns, codes, strict=True) if asked <= has]:
            return matches
    return []


def _bracketed(column: Column) -> set[str]:
    """The ECB's portal heads a column with its title and then its key, in brackets."""
    return set(re.findall(r"\((\w+(?:\.\w+){2,})\)$", column.name))
