"""Tables in which time runs across: a row for each series, or a row for each year."""

import re
from dataclasses import replace

from . import headings
from .cells import Cell, is_missing, is_number, is_word, to_text
from .errors import DataError
from .headings import role
from .rows import Row, ends_of, is_note, is_timeline
from .series_codes import Key, codes_of, names_of
from .spellings import MONTHS, QUARTERS, is_date, is_numeric_date
from .table import ABSENT, Column, Table

_YEAR_SUMMARY = re.compile(r"annual.*|half[12]|av(g|e|erage)|mean|total|year|")


def transposed_table(rows: list[Row]) -> Table | None:
    """The series of a table with dates in its header and names or codes on its left."""
    for index, header in enumerate(ends_of(rows)):
        if joined := _years_over_parts(header, rows[index + 1 : index + 2]):
            return _transpose(joined, rows[index + 2 :])
        if is_timeline(header):
            return _transpose(header, rows[rows.index(header, index) + 1 :])
        if any(map(is_number, header.cells[2:])):
            break
    return None


def _years_over_parts(years: Row, below: list[Row]) -> Row | None:
    """One row of dates from a row of years and one of quarters or months, as at the BEA."""
    if not below or not any(map(is_numeric_date, years.cells[1:])):
        return None
    cells, year = list(below[0].cells), ""
    for position, cell in enumerate(cells):
        year = to_text(years.at(position)) or year  # It may stand only over its first period.
        if is_numeric_date(year) and (part := _part_of_year(to_text(cell))):
            cells[position] = year + part
    joined = Row(below[0].number, cells)
    return joined if cells != below[0].cells and is_timeline(joined) else None


def _transpose(header: Row, below: list[Row]) -> Table | None:
    first = next(p for p, cell in enumerate(header.cells) if is_date(cell) or is_numeric_date(cell))
    # Columns under no date hold flags or comments. One under a mistyped date is reported later.
    periods = [
        p for p in range(first, len(header.cells)) if re.search(r"\d", to_text(header.at(p)))
    ]
    body = [
        row
        for row in below
        if any(is_number(cell := row.at(p)) or (cell != "" and is_missing(cell)) for p in periods)
        if not is_note(row)
    ]
    is_labelled = any(is_word(cell) for row in body for cell in row.cells[:first])
    if not is_labelled or any(is_date(row.at(p)) for row in body[:5] for p in periods):
        return None
    for row in below:
        if body[0].number < row.number < body[-1].number and _has_other_dates(row, header, periods):
            raise DataError(
                f"row {row.number} has other dates than row {header.number}. "
                "Line the series up under one row of dates."
            )
    for row in body:
        if len(row.cells) <= periods[-1] or any(map(is_number, row.cells[len(header.cells) :])):
            raise DataError(
                f"row {row.number} has {len(row.cells)} cells where {len(header.cells)} are "
                "expected. Check its separators, and write NA for a missing value."
            )

    keys = [_key(header, row, first) for row in body]
    names = names_of(keys) if len(keys) > 1 else [".".join(map(to_text, keys[0]))]
    columns = [
        Column(
            name,
            position,
            [row.at(p) for p in periods],
            [row.number] * len(periods),
            codes=codes_of([*key, *row.cells[:first]]),
        )
        for position, (name, key, row) in enumerate(zip(names, keys, body, strict=True))
    ]
    dates = Column("dates", 0, [header.at(p) for p in periods], [header.number] * len(periods))
    return Table(columns, dates=dates)


def _has_other_dates(row: Row, header: Row, periods: list[int]) -> bool:
    """Whether the series below the row were pasted in with dates of their own."""
    first = row.at(periods[0])
    if not (is_date(first) or is_numeric_date(first)):
        return False
    return is_timeline(row) and any(row.at(p) not in ("", header.at(p)) for p in periods)


def _key(header: Row, row: Row, width: int) -> Key:
    """Eurostat packs a key into one cell, under a heading such as `unit,geo\\TIME_PERIOD`."""
    if width == 1 and "\\" in to_text(header.at(0)):
        return tuple(to_text(row.at(0)).split(","))
    return tuple(cell for p, cell in enumerate(row.cells[:width]) if role(header.at(p)) != "line")


def unfold_years(table: Table, wanted: set[str]) -> Table:
    """One series from a row for each year and a column for each month or quarter, as at the BLS."""
    if len(table.columns) < 5 or any(role(name) in map(_role, table.columns) for name in wanted):
        return table
    years, *others = table.columns
    parts = {part: column for column in others if (part := _part_of_year(column.name))}
    is_grid = (
        (_role(years) in headings.YEAR or years.is_index)
        and [*parts] in ([f"Q{q}" for q in range(1, 5)], [f"M{m}" for m in range(1, 13)])
        and all(c in parts.values() or _YEAR_SUMMARY.fullmatch(_role(c)) for c in others)
    )
    if not is_grid:
        return table
    places = [(t, part) for t in range(len(years.cells)) for part in parts]
    rows = [years.row(t) for t, _ in places]
    dates = Column(years.name, 0, [to_text(years.cells[t]) + part for t, part in places], rows)
    cells: list[Cell] = [parts[part].cells[t] for t, part in places]
    cells = [ABSENT if cell != cell else cell for cell in cells]
    series = Column(table.series_id, 1, cells, rows, codes=frozenset({"Value"}))
    return replace(table, columns=[series], dates=dates, is_sparse=True, markers=("-",))


def _role(column: Column) -> str:
    return role(column.name)


def _part_of_year(name: str) -> str | None:
    text = role(name)
    if match := re.fullmatch(r"(q|qtr|quarter|m)0?(\d\d?)", text):
        return f"{match[1][0].upper()}{match[2]}" if match[2] != "13" else None
    if text in QUARTERS:
        return f"Q{QUARTERS[text]}"
    return f"M{MONTHS[text]}" if text in MONTHS else None
