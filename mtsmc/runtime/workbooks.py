"""The cells of an Excel workbook, by way of openpyxl for xlsx and xlrd for the older xls."""

import importlib
import io
import math
import unicodedata
import warnings
from collections.abc import Iterable
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np

from mtsmc.runtime.dtypes import holds_reals_or_booleans

Cell = float | str
Rows = list[list[Cell]]

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how each kind of file begins
# Zero-width characters and typographic minus signs come with text copied from the web.
_PLAIN = str.maketrans("\u2212\u2013\u2019", "--'", "\ufeff\u200b\u200e\u200f")
# Full-width forms only: NFKC would also turn a footnote's superscript into one more digit.
_PLAIN |= {0xFF01 + offset: ord("!") + offset for offset in range(94)}


class WorkbookError(ValueError):
    """A workbook cannot be read."""


def to_cell(value: object) -> Cell:
    """Reduce a value from any source to a float or to trimmed text."""
    if type(value) is str and value.isascii():
        return " ".join(value.split())
    if value is None:
        return ""
    if isinstance(value, Real | np.bool_):
        return float(value)
    if isinstance(value, np.ndarray) or hasattr(value, "__array_namespace__"):
        array = np.asarray(value)
        if array.ndim == 0 and holds_reals_or_booleans(array):
            return math.nan if value is np.ma.masked else float(array)
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return " ".join(unicodedata.normalize("NFC", text).translate(_PLAIN).split())


def sheets_of(content: bytes) -> dict[str, Rows]:
    """Each worksheet by its title, from A1 to the last row and column that hold anything."""
    kind, parse = ("xls", _xls_sheets) if content.startswith(XLS) else ("xlsx", _xlsx_sheets)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
            return parse(content)
    except WorkbookError:
        raise
    except Exception as error:  # Neither library has one type of error for a damaged file.
        raise WorkbookError(
            f"This is not a readable {kind} workbook ({error}). "
            "Save it as plain xlsx or CSV, without a password."
        ) from error


def library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise WorkbookError(f"Reading this Excel file needs {name}: pip install {name}") from None


def _xls_sheets(content: bytes) -> dict[str, Rows]:
    xlrd = library("xlrd")
    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())

    def read(cell: Any) -> Cell:
        # Dates and errors are both stored as numbers.
        if cell.ctype == xlrd.XL_CELL_DATE:
            return to_cell(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return to_cell(cell.value)

    return {sheet.name: _trimmed(map(read, row) for row in sheet) for sheet in book.sheets()}


def _xlsx_sheets(content: bytes) -> dict[str, Rows]:
    results, formulas = _load(content, results=True), _load(content, results=False)
    return {sheet.title: _rows(sheet, formulas[sheet.title]) for sheet in results.worksheets}


def _load(content: bytes, results: bool) -> Any:
    book = library("openpyxl").load_workbook(io.BytesIO(content), read_only=True, data_only=results)
    for sheet in book.worksheets:
        # The size that a sheet declares takes in its formatting, and is often wrong.
        sheet.reset_dimensions()
    return book


def _rows(results: Any, formulas: Any) -> Rows:
    return _trimmed(map(_cell, *rows) for rows in zip(results, formulas, strict=True))


def _cell(result: Any, formula: Any) -> Cell:
    # A formula that no spreadsheet has calculated yet must not pass for a missing value.
    if formula.data_type == "f" and result.value is None and result.data_type != "str":
        return f"{formula.value} (a formula with no saved result)"
    return to_cell(result.value)


def _trimmed(lines: Iterable[Iterable[Cell]]) -> Rows:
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
    return [filled.get(n, [""]) for n in range(1, max(filled, default=0) + 1)]
