"""The cells of Excel workbooks, by way of openpyxl for xlsx and xlrd for the older xls."""

import importlib
import io
import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any

from .cells import Cell, to_cell
from .errors import DataError
from .rows import Row

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how each kind of file begins

Sheets = Iterator[tuple[str, Iterable[list[Cell]]]]


def sheets_of(content: bytes) -> dict[str, list[Row]]:
    """Each worksheet by its title, from A1 to the last row and column that hold anything."""
    kind, name, parse = (
        ("xls", "xlrd", _xls) if content.startswith(XLS) else ("xlsx", "openpyxl", _xlsx)
    )
    reader = library(name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
            return {title: _rows(lines) for title, lines in parse(reader, content)}
    except Exception as error:  # Neither library has one type of error for a damaged file.
        raise DataError(
            f"This is not a readable {kind} workbook ({error}). "
            "Save it as plain xlsx or CSV, without a password."
        ) from error


def library(name: str) -> ModuleType:
    """A module of the `excel` extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(f"Reading this Excel file needs {name}: pip install {name}") from None


def _rows(lines: Iterable[list[Cell]]) -> list[Row]:
    """Formatting may reach a million rows beyond the data, so empty rows get only one cell."""
    filled = {}
    for number, cells in enumerate(lines, start=1):
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            filled[number] = cells
    width = max(map(len, filled.values()), default=0)
    for cells in filled.values():
        cells += [""] * (width - len(cells))
    return [Row(n, filled.get(n, [""])) for n in range(1, max(filled, default=0) + 1)]


def _xlsx(openpyxl: ModuleType, content: bytes) -> Sheets:
    results, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only).worksheets
        for only in (True, False)
    )
    for sheet, twin in zip(results, formulas, strict=True):
        # The size that a sheet declares takes in its formatting, and is often wrong.
        sheet.reset_dimensions()
        twin.reset_dimensions()
        yield sheet.title, (list(map(_xlsx_cell, *rows)) for rows in zip(sheet, twin, strict=True))


def _xlsx_cell(result: Any, formula: Any) -> Cell:
    # A formula that no spreadsheet has calculated yet must not pass for a missing value.
    if formula.data_type == "f" and result.value is None and result.data_type != "str":
        return f"{formula.value} (a formula with no saved result)"
    return to_cell(result.value)


def _xls(xlrd: ModuleType, content: bytes) -> Sheets:
    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())

    def to_value(cell: Any) -> object:
        # Dates and errors are both stored as numbers.
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return (
            xlrd.error_text_from_code[cell.value]
            if cell.ctype == xlrd.XL_CELL_ERROR
            else cell.value
        )

    for sheet in book.sheets():
        yield sheet.name, ([to_cell(to_value(cell)) for cell in row] for row in sheet.get_rows())
