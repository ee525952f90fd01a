"""`xlsread`: the numbers, text and cells of a worksheet."""

from pathlib import Path

import numpy as np

from mtsmc.matlab import work
from mtsmc.matlab.caller import Caller
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.values import Value, cell, chars, check_size, is_text, scalar, text, whole
from mtsmc.runtime.workbooks import WorkbookError, sheets_of

_BYTES_A_STEP = 3  # of a packed workbook, which is slow to parse


def read(path: Path, where: tuple[Value, ...], interpreter: Caller, count: int) -> tuple:
    """The numbers, the text and all the cells of a sheet or a range.

    As in MATLAB, the first two are each without the rows and columns around them that have none.
    """
    sheet: int | str = 1
    cell_range = ""
    for item in filter(np.size, where):
        if not is_text(item):
            sheet = whole(item)
        elif ":" in text(item):
            cell_range = text(item)
        elif text(item) != "basic":
            sheet = text(item)
    grid = _sheet(path, sheet, interpreter)
    grid = _cropped(grid, cell_range) if cell_range else _trimmed(grid, grid != "")
    work.spend(grid.size * count / 2)
    is_number = np.array([isinstance(c, float) for c in grid.flat], bool).reshape(grid.shape)
    numbers = _trimmed(np.where(is_number, grid, np.nan).astype(float), is_number)
    if count < 2:
        return (numbers,)
    words = _trimmed(np.where(is_number, "", grid), ~is_number & (grid != ""))
    raw = (
        scalar(c) if isinstance(c, float) else chars(c) if c else scalar(np.nan) for c in grid.flat
    )
    return numbers, cell(map(chars, words.flat)).reshape(words.shape), cell(raw).reshape(grid.shape)


def _sheet(path: Path, sheet: int | str, interpreter: Caller) -> np.ndarray:
    if path not in interpreter.workbooks:
        work.spend(work.OPENING + path.stat().st_size / _BYTES_A_STEP)
        try:
            interpreter.workbooks[path] = sheets_of(path.read_bytes())
        except (WorkbookError, OSError) as error:
            raise Refusal(f"{path.name}: {error}") from None
    sheets = interpreter.workbooks[path]
    titles = [
        t
        for n, t in enumerate(sheets, 1)
        if str(sheet).lower() == (t.lower() if isinstance(sheet, str) else str(n))
    ]
    if not titles:
        raise Refusal(f"{path.name} has no sheet {sheet!r}. Its sheets are {', '.join(sheets)}.")
    rows = sheets[titles[0]]
    grid = _blank(len(rows), max((len(row) for row in rows), default=0))
    for line, row in zip(grid, rows, strict=True):
        line[: len(row)] = row
    return grid


def _blank(rows: int, columns: int) -> np.ndarray:
    check_size(rows, columns)
    work.spend(rows + rows * columns / work.OBJECTS_A_STEP)
    return np.full((rows, columns), "", object)


def _cropped(grid: np.ndarray, cell_range: str) -> np.ndarray:
    """The range, which may reach past the cells that hold anything."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(cell_range.replace(" ", ""))
    left, top = (left or 1) - 1, (top or 1) - 1
    held = grid[top:bottom, left:right]
    cropped = _blank(
        bottom - top if bottom else len(held), right - left if right else held.shape[1]
    )
    cropped[: len(held), : held.shape[1]] = held
    return cropped


def _trimmed(grid: np.ndarray, counts: np.ndarray) -> np.ndarray:
    down, across = np.nonzero(counts)
    if not down.size:
        return grid[:0, :0]
    return grid[down.min() : down.max() + 1, across.min() : across.max() + 1]
