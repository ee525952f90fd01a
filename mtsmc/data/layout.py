"""The table within a sheet or text file: its header and body, without titles and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .axis import is_row_index
from .cells import Cell, fold, is_missing, is_number, is_word, to_text
from .dataset import DataError
from .options import Options
from .spellings import is_date
from .table import Column, Table

_REMARK = re.compile(r"#(?![\w/]+[!?]?$)|(sources?|notes?) ?:", re.IGNORECASE)


class Row(NamedTuple):
    """The cells of a line or spreadsheet row. A blank line of text has none."""

    number: int
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    def at(self, position: int) -> Cell:
        return self.cells[position] if position < len(self.cells) else ""


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def to_table(rows: list[Row], options: Options) -> Table:
    """Find the header and the body, and turn them into columns."""
    header, body = _split_header(rows, options)
    while body and (not body[-1].filled or _is_note(body[-1])):
        body.pop()
    while body and not body[0].filled and not (options.empty_rows == "missing" and body[0].cells):
        body.pop(0)
    if not body:
        raise DataError("There are no rows of numbers.")

    names = _names(header, body)
    used = {p for row in body for p, cell in enumerate(row.cells) if cell != ""}
    positions = sorted(used | {p for p, name in enumerate(names) if name})
    _check_widths(body, positions[-1] + 1, len(names))

    # Between separators, a missing period leaves empty cells. Without any, it leaves a blank line.
    empty = [row.number for row in body if not row.filled and (row.cells or len(positions) == 1)]
    kept = set(empty if options.empty_rows == "missing" else ())
    body = [row for row in body if row.filled or row.number in kept]

    numbers = [row.number for row in body]
    columns = []
    for position in positions:
        name = names[position] if position < len(names) else ""
        cells = [row.at(position) for row in body]
        is_index = bool(header) and position == positions[0] and not name and is_row_index(cells)
        columns.append(Column(name, position, cells, numbers, is_index))
    return Table(columns, unclear_rows=() if options.empty_rows else empty)


def _split_header(rows: list[Row], options: Options) -> tuple[Row | None, list[Row]]:
    if options.header_row is not None:
        header = next((row for row in rows if row.number == options.header_row), None)
        if options.header_row and not (header and header.filled):
            raise DataError(f"header_row={options.header_row} is empty or beyond the last row.")
        return header, [row for row in rows if row.number > options.header_row]

    numeric = _numeric_positions(rows)
    start = next((i for i, row in enumerate(rows) if _is_observation(row, numeric)), None)
    if start is None:
        raise DataError("There are no rows of numbers. Each series must run down a column.")
    if _is_pandas_default(rows[start]) and not any(_is_header(r, numeric) for r in rows[:start]):
        if rows[start].cells[0] == "":
            return rows[start], rows[start + 1 :]
        if not all(to_text(c).isdecimal() for row in rows[start:] for c in row.filled):
            raise _unclear_header(rows[start])

    def merit(index: int) -> tuple[int, int, int]:
        names = {fold(to_text(cell)) for cell in rows[index].filled}
        covered = sum(rows[index].at(position) != "" for position in numeric)
        return len(names & options.wanted), covered, index

    candidates = [index for index in range(start) if _is_header(rows[index], numeric)]
    if candidates:
        index = max(candidates, key=merit)
        header, body = rows[index], rows[index + 1 :]
        return header, [
            row for row in body if row.number >= rows[start].number or not _is_units(row, numeric)
        ]
    while rows and (not rows[0].filled or _is_note(rows[0])):
        rows = rows[1:]
    if rows and any(is_word(rows[0].at(position)) for position in numeric):
        raise _unclear_header(rows[0])
    return None, list(rows)


def _numeric_positions(rows: list[Row]) -> list[int]:
    """The columns in which numbers and dates outweigh text, among rows that have any."""
    balance: Counter[int] = Counter()
    for row in rows:
        values = [is_value(cell) for cell in row.cells]
        if any(values) and not _is_note(row):
            for position, cell in enumerate(row.cells):
                if not is_missing(cell):
                    balance[position] += 1 if values[position] else -1
    return sorted(position for position, count in balance.items() if count >= 0)


def _is_observation(row: Row, numeric: list[int]) -> bool:
    cells = [row.at(position) for position in numeric if row.at(position) != ""]
    enough = len(cells) >= min(2, len(numeric))  # A date alone may be a part of the title.
    return enough and any(map(is_value, cells)) and all(is_value(c) or is_missing(c) for c in cells)


def _is_header(row: Row, numeric: list[int]) -> bool:
    """Whether the row names the columns. A title is narrower, and data hold numbers."""
    cells = [row.at(position) for position in numeric]
    if any(is_value(cell) and is_value(to_text(cell)) and not _is_infinite(cell) for cell in cells):
        return False
    if not any(re.search(r"[^\W\d]", to_text(c)) and not is_missing(c) for c in cells):
        return False
    return len(row.filled) > 1 or cells[-1] != ""


def _is_infinite(cell: Cell) -> bool:
    """In a header, "inf" is short for inflation."""
    return to_text(cell).lower() == "inf"


def _is_units(row: Row, numeric: list[int]) -> bool:
    """Whether a row under the header only describes the columns, as "percent" does."""
    return _is_header(row, numeric) and all(is_word(cell) for cell in row.filled)


def _is_note(row: Row) -> bool:
    """Whether the row is prose. A lone word may be a value's stand-in, so it takes a phrase."""
    if not row.filled or is_value(row.filled[0]) or is_missing(row.filled[0]):
        return False
    if _REMARK.match(to_text(row.filled[0])):
        return True
    text = " ".join(map(to_text, row.filled))
    is_phrase = bool(re.search(r"[^\W\d]{2}\S* \S| [^\W\d]{2}", text))
    return is_phrase and not any(is_value(cell) or is_missing(cell) for cell in row.filled)


def _is_pandas_default(row: Row) -> bool:
    texts = [to_text(cell) for cell in row.filled]
    return texts == [str(position) for position in range(len(texts))]


def _unclear_header(row: Row) -> DataError:
    shown = ", ".join(map(to_text, row.cells[:6]))
    return DataError(
        f"row {row.number} ({shown}) may be names or data. Pass header_row={row.number} "
        "if it holds names, or header_row=0 if there are none."
    )


def _names(header: Row | None, body: Sequence[Row]) -> list[str]:
    if header is None:
        return []
    if _is_pandas_default(header):
        return [""] * len(header.cells)
    names = [to_text(cell) for cell in header.cells]
    names[0] = names[0].removeprefix("#").strip()  # as numpy.savetxt writes it
    rows = [row for row in body if row.filled]
    if all(len(row.cells) == len(names) - 1 for row in rows) and header.cells[0] == "#":
        return names[1:]
    # R's write.table leaves no room in the header for the row names.
    if all(len(row.cells) == len(names) + 1 for row in rows) and any(
        r.cells[-1] != "" for r in rows
    ):
        first = [row.cells[0] for row in rows]
        counts = [to_text(cell) for cell in first] == [str(t + 1) for t in range(len(rows))]
        if counts or all(map(is_date, first)):
            return ["", *names]
    return names


def _check_widths(body: Sequence[Row], width: int, header_width: int) -> None:
    """A separator too many or too few would move numbers into other series."""
    rows = [row for row in body if row.filled]
    usual = header_width or Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        only_a_date = len(row.cells) == 1 and is_date(row.cells[0])
        too_few = len(row.cells) < min(usual, width) and not only_a_date
        if too_few or any(cell != "" for cell in row.cells[usual:]):
            raise DataError(
                f"row {row.number}, column {min(len(row.cells), usual) + 1}: the row has "
                f"{len(row.cells)} cells where {usual} are expected. Check its separators, "
                "and write NA for a missing value."
            )
