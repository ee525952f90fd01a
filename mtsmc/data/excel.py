"""Excel workbooks, by way of openpyxl for xlsx and xlrd for the older xls."""

import importlib
import io
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any

from .cells import Cell, fold, to_cell, to_text
from .errors import DataError
from .layout import to_table
from .options import Options
from .rows import Row
from .table import Table

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how each kind of file begins


def excel_table(content: bytes, options: Options) -> Table:
    sheets = sheets_of(content)
    rows = sheets[_choose_sheet(sheets, options)]
    return to_table(_crop(rows, options.cell_range) if options.cell_range else rows, options)


def sheets_of(content: bytes) -> dict[str, list[Row]]:
    """Each worksheet by its title, from A1 to the last row and column that hold anything."""
    kind, parse = ("xls", _xls_sheets) if content.startswith(XLS) else ("xlsx", _xlsx_sheets)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
            return parse(content)
    except DataError:
        raise
    except Exception as error:  # Neither library has one type of error for a damaged file.
        raise DataError(
            f"This is not a readable {kind} workbook ({error}). "
            "Save it as plain xlsx or CSV, without a password."
        ) from error


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(f"Reading this Excel file needs {name}: pip install {name}") from None


def _xls_sheets(content: bytes) -> dict[str, list[Row]]:
    xlrd = _library("xlrd")
    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())

    def read(cell: Any) -> Cell:
        # Dates and errors are both stored as numbers.
        if cell.ctype == xlrd.XL_CELL_DATE:
            return to_cell(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return to_cell(cell.value)

    return {sheet.name: _trimmed(map(read, row) for row in sheet) for sheet in book.sheets()}


def _xlsx_sheets(content: bytes) -> dict[str, list[Row]]:
    results, formulas = _load(content, results=True), _load(content, results=False)
    return {sheet.title: _rows(sheet, formulas[sheet.title]) for sheet in results.worksheets}


def _load(content: bytes, results: bool) -> Any:
    book = _library("openpyxl").load_workbook(
        io.BytesIO(content), read_only=True, data_only=results
    )
    for sheet in book.worksheets:
        # The size that a sheet declares takes in its formatting, and is often wrong.
        sheet.reset_dimensions()
    return book


def _rows(results: Any, formulas: Any) -> list[Row]:
    return _trimmed(map(_cell, *rows) for rows in zip(results, formulas, strict=True))


def _cell(result: Any, formula: Any) -> Cell:
    # A formula that no spreadsheet has calculated yet must not pass for a missing value.
    if formula.data_type == "f" and result.value is None and result.data_type != "str":
        return f"{formula.value} (a formula with no saved result)"
    return to_cell(result.value)


def _trimmed(lines: Iterable[Iterable[Cell]]) -> list[Row]:
    """Rows of one width, but for the empty ones, of which there may be a million."""
    filled = {}
    for number, line in enumerate(lines, start=1):
        cells = list(line)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            filled[number] = cells
    width = max(map(len, filled.values()), default=0)
    for cells in filled.values():
        cells += [""] * (width - len(cells))
    return [Row(n, filled.get(n, [""])) for n in range(1, max(filled, default=0) + 1)]


def _crop(rows: list[Row], cell_range: str) -> list[Row]:
    boundaries = _library("openpyxl").utils.range_boundaries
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
