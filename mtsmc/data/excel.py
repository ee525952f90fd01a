"""Excel workbooks, by way of openpyxl for xlsx and xlrd for the older xls."""

import contextlib
import itertools
from collections.abc import Iterator

from mtsmc.runtime import workbooks

from .cells import fold, to_text
from .errors import DataError
from .layout import to_table
from .options import Options
from .rows import Row
from .table import Table


def excel_table(content: bytes, options: Options) -> Table:
    sheets = sheets_of(content)
    rows = sheets[_choose_sheet(sheets, options)]
    return to_table(_crop(rows, options.cell_range) if options.cell_range else rows, options)


def sheets_of(content: bytes) -> dict[str, list[Row]]:
    """Each worksheet by its title, from A1 to the last row and column that hold anything."""
    with _as_data_error():
        sheets = workbooks.sheets_of(content)
    return {title: list(map(Row, itertools.count(1), rows)) for title, rows in sheets.items()}


@contextlib.contextmanager
def _as_data_error() -> Iterator[None]:
    try:
        yield
    except workbooks.WorkbookError as error:
        raise DataError(str(error)) from error.__cause__


def _crop(rows: list[Row], cell_range: str) -> list[Row]:
    with _as_data_error():
        boundaries = workbooks.library("openpyxl").utils.range_boundaries
    try:
        left, top, right, bottom = boundaries("".join(cell_range.split()))
    except ValueError:
        raise DataError(f"cell_range={cell_range!r} is not a range such as B2:D200.") from None
    columns = slice((left or 1) - 1, right)
    cropped = [Row(row.number, row.cells[columns] or [""]) for row in rows[(top or 1) - 1 : bottom]]
    if not any(row.filled for row in cropped):
        raise DataError(f"cell_range={cell_range!r} is empty.")
    return cropped


def _choose_sheet(sheets: dict[str, list[Row]], options: Options) -> str:
    """The sheet asked for, or else the only one that could hold the data."""
    available = f"The sheets are {', '.join(map(repr, sheets))}."
    if options.sheet is not None:
        for title in sheets:
            if fold(title) == fold(options.sheet):
                return options.sheet if options.sheet in sheets else title
        raise DataError(f"There is no sheet {options.sheet!r}. {available}")
    if options.cell_range:
        return next(iter(sheets))  # as in Dynare

    titles = [title for title, rows in sheets.items() if any(row.filled for row in rows)]
    if len(titles) > 1:
        titles = [title for title in titles if _could_hold(sheets[title], options.wanted)]
    elif not titles:
        raise DataError("The workbook is empty.")
    if len(titles) != 1:
        raise DataError(f"Choose a sheet with sheet=. {available}")
    return titles[0]


def _could_hold(rows: list[Row], wanted: set[str]) -> bool:
    cells = [cell for row in rows for cell in row.filled]
    names = {fold(to_text(cell)) for cell in cells if isinstance(cell, str)}
    return wanted <= names and any(isinstance(cell, float) for cell in cells)
