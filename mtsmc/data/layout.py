"""The table within a sheet or text file: its header and body, without titles and footers."""

from collections import Counter
from collections.abc import Sequence
from itertools import dropwhile

from .axis import is_row_index
from .cells import fold, is_word, to_text
from .errors import DataError
from .options import Options
from .rows import (
    Row,
    is_header,
    is_note,
    is_observation,
    is_pandas_default,
    is_summary,
    is_timeline,
    is_units,
    numeric_positions,
)
from .spellings import is_date
from .table import Column, Table


def to_table(rows: list[Row], options: Options) -> Table:
    """Find the header and the body, and turn them into columns."""
    header, body = _split_header(rows, options)
    while body and (not body[-1].filled or is_note(body[-1])):
        body.pop()
    while body and not body[0].filled and not (options.empty_rows == "missing" and body[0].cells):
        body.pop(0)
    if not body:
        raise DataError("There are no rows of numbers.")
    if is_summary(body[-1]):
        raise DataError(
            f"row {body[-1].number}: {body[-1].filled[0]!r} is not a period. Delete the row."
        )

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

    numeric = numeric_positions(rows)
    start = next((i for i, row in enumerate(rows) if is_observation(row, numeric)), None)
    if start is None:
        raise DataError("There are no rows of numbers. Each series must run down a column.")
    first = rows[start]
    if is_timeline(first):
        raise DataError(f"row {first.number} looks transposed: each row must be one period.")

    def merit(row: Row) -> tuple[int, int, int]:
        # Units and group headings repeat themselves more than names do.
        names = {fold(to_text(cell)) for cell in row.filled}
        return len(names & options.wanted), len({row.at(p) for p in numeric} - {""}), row.number

    header = max((row for row in rows[:start] if is_header(row, numeric)), key=merit, default=None)
    if header:
        between = [row for row in rows[:start] if row.number > header.number and not is_units(row)]
        return header, between + rows[start:]
    if is_pandas_default(first) and first.cells[0] == "":
        return first, rows[start + 1 :]

    body = list(dropwhile(lambda row: not row.filled or is_note(row), rows))
    if _may_be_names(body, numeric):
        shown = ", ".join(map(to_text, body[0].cells[:6]))
        raise DataError(
            f"row {body[0].number} ({shown}) may be names or data. Pass header_row="
            f"{body[0].number} if it holds names, or header_row=0 if there are none."
        )
    return None, body


def _may_be_names(body: list[Row], numeric: list[int]) -> bool:
    """Whether a first row with numbers in it could be a header, such as one of maturities."""
    first, *others = body
    if is_pandas_default(first):
        return not all(to_text(cell).isdecimal() for row in others for cell in row.filled)
    above_index = first.at(0) == "" and [to_text(row.at(0)) for row in others[:2]] == ["0", "1"]
    return above_index or any(is_word(first.at(position)) for position in numeric)


def _names(header: Row | None, body: Sequence[Row]) -> list[str]:
    if header is None:
        return []
    if is_pandas_default(header):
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
