"""Excel workbooks."""

import io
import warnings
from typing import Any

from .cells import Cell, fold, to_cell, to_text
from .errors import DataError
from .layout import to_table
from .options import Options
from .rows import Row
from .table import Table


def excel_table(content: bytes, options: Options) -> Table:
    results, formulas = _load(content, results=True), _load(content, results=False)
    sheets = {sheet.title: _rows(sheet, formulas[sheet.title]) for sheet in results.worksheets}
    rows = sheets[_choose_sheet(sheets, options)]
    return to_table(_crop(rows, options.cell_range) if options.cell_range else rows, options)


def _crop(rows: list[Row], cell_range: str) -> list[Row]:
    from openpyxl.utils.cell import range_boundaries

    try:
        left, top, right, bottom = range_boundaries("".join(cell_range.split()))
    except ValueError:
        raise DataError(f"cell_range={cell_range!r} is not a range such as B2:D200.") from None
    columns = slice((left or 1) - 1, right)
    cropped = [Row(row.number, row.cells[columns]) for row in rows[(top or 1) - 1 : bottom]]
    if not any(row.filled for row in cropped):
        raise DataError(f"cell_range={cell_range!r} is empty.")
    return cropped


def _load(content: bytes, results: bool) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise DataError("Reading Excel files needs openpyxl: pip install openpyxl") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
            return openpyxl.load_workbook(io.BytesIO(content), data_only=results)
    except Exception as error:  # Damage surfaces as any of the zip and XML libraries' errors.
        raise DataError(f"This is not a readable xlsx workbook ({error}).") from error


def _rows(results: Any, formulas: Any) -> list[Row]:
    return [
        Row(number, [_cell(result, formulas[result.coordinate]) for result in row])
        for number, row in enumerate(results.iter_rows(), start=1)
    ]


def _cell(result: Any, formula: Any) -> Cell:
    # A formula that no spreadsheet has calculated yet must not pass for a missing value.
    if formula.data_type == "f" and result.value is None and result.data_type != "str":
        return f"{formula.value} (a formula with no saved result)"
    return to_cell(result.value)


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
