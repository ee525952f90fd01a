"""Columns of raw cells: what every source is reduced to before it is interpreted."""

from collections.abc import Sequence
from dataclasses import dataclass

from .cells import Cell, fold
from .errors import DataError


@dataclass(frozen=True, eq=False)
class Column:
    """Cells under a name, which is empty if the source gives none."""

    name: str
    position: int
    cells: Sequence[Cell]
    rows: Sequence[int] | None = None  # as numbered in the file
    is_index: bool = False

    @property
    def label(self) -> str:
        if self.name:
            return f"column {self.name!r}"
        return "the index" if self.is_index else f"column {self.position + 1}"

    def error(self, period: int, problem: str) -> DataError:
        """An error that points at one cell."""
        row = self.rows[period] if self.rows else period + 1
        return DataError(f"row {row}, {self.label}: {problem}")


@dataclass(frozen=True)
class Table:
    """Columns, with what their source says about how to interpret them."""

    columns: Sequence[Column]
    may_hold_dates: bool = True
    has_semicolons: bool = False
    unclear_rows: Sequence[int] = ()  # empty rows, left out, that may stand for missing periods

    def find(self, name: str) -> Column:
        """The one column of that name, ignoring case and spaces unless there is an exact match."""
        named = [column for column in self.columns if column.name]
        matches = [column for column in named if column.name == name] or [
            column for column in named if fold(column.name) == fold(name)
        ]
        if len(matches) == 1:
            return matches[0]
        available = ", ".join(repr(column.name) for column in named)
        if matches:
            positions = " and ".join(str(column.position + 1) for column in matches)
            raise DataError(f"{name!r} matches columns {positions}. The columns are {available}.")
        raise DataError(f"There is no column {name!r}. The columns are {available}.")
