"""The table within a sheet or text file: its header and body, without titles and footers."""

from collections import Counter
from collections.abc import Sequence

from .across import transposed_table
from .axis import is_row_index
from .cells import to_text
from .errors import DataError
from .header import find_dated, split_header
from .headings import names_flags, role
from .options import Options
from .rows import Row, ends_of, is_note, is_pandas_default, is_summary
from .spellings import is_date
from .table import Column, Table


def to_table(rows: list[Row], options: Options) -> Table:
    """Find the header and the body, and turn them into columns."""
    if markers := options.missing_words:
        rows = [Row(n, ["NA" if cell in markers else cell for cell in cells]) for n, cells in rows]
    if options.header_row is None and not find_dated(rows) and (table := transposed_table(rows)):
        return table
    header, body = split_header(rows, options)
    while body and (not body[-1].filled or is_note(body[-1])):
        body.pop()
    while body and not body[0].filled and not (options.empty_rows == "missing" and body[0].cells):
        body.pop(0)
    if not body:
        raise DataError("There are no rows of numbers.")
    if is_summary(body[-1]) and all(body[-1].filled[0] not in row.cells for row in body[-2:-1]):
        raise DataError(
            f"row {body[-1].number}: {body[-1].filled[0]!r} is not a period. Delete the row."
        )

    names = _names(header, body)
    used = {p for row in body for p, cell in enumerate(row.cells) if cell != ""}
    positions = sorted(used | {p for p, name in enumerate(names) if name})
    needed = [p for p in positions if p >= len(names) or not names_flags(names[p])] or positions
    _check_widths(body, needed[-1] + 1, len(names))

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
    unclear = () if options.empty_rows else empty
    return Table(columns, unclear_rows=unclear, series_id=_series_id(rows))


def _series_id(rows: list[Row]) -> str:
    """The name in a line such as the BLS's `Series Id: LNS14000000`."""
    for row in ends_of(rows):
        if role(row.at(0)) == "seriesid" and len(row.filled) <= 2:
            return " ".join(map(to_text, row.filled)).replace(":", " ").split()[-1]
    return ""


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
