"""Where the observations begin and end, and which of the rows above them holds the names."""

import re
from collections import Counter
from itertools import dropwhile, pairwise
from typing import NamedTuple

from . import headings
from .cells import Cell, fold, is_missing, is_number, is_word, to_text
from .errors import DataError, warn
from .headings import role
from .options import Options
from .rows import (
    Row,
    ends_of,
    is_header,
    is_note,
    is_observation,
    is_pandas_default,
    is_timeline,
    is_units,
    numeric_positions,
)
from .spellings import MONTHS, is_date, is_numeric_date, plain, spell_decimal_years

_DOTTED_KEY = re.compile(r"[a-z]+(\d\w*\.\w+|\w*(\.\w+){2})[.\w]*")
_MARKER = re.compile(
    r"\W*\w?\W*\w?\W*\w?\W*|.*(miss|avail|withheld|unknown|confid|suppr|no data).*"
)
_UNIT = re.compile(
    r"[%$€£¥]|per ?cent|prozent|index|level|rate|ratio|growth|change|illion|thousand|dollar|euro"
    r"|annual|quarter|month|\b(pct|pp|bps?|log|[bm]n|mio|mrd|mill?|n?sa|saar|usd|eur|gbp|yoy|qoq|units?|hours)\b"
)


class Dated(NamedTuple):
    """The position of a leading column of dates, and the rows from the first date to the last."""

    position: int
    start: int
    stop: int


def split_header(rows: list[Row], options: Options) -> tuple[Row | None, list[Row]]:
    """The row of names, if there is one, and the rows that may be observations."""
    header = None
    if options.header_row is not None:
        header = next((row for row in rows if row.number == options.header_row), None)
        if options.header_row and not (header and header.filled):
            raise DataError(f"header_row={options.header_row} is empty or beyond the last row.")
        rows = [row for row in rows if row.number > options.header_row]
    if dated := find_dated(rows):
        above, footer = rows[: dated.start], rows[dated.stop :]
        if options.header_row is None:
            numeric = numeric_positions(rows[dated.start : dated.stop])
            header = _best_header(above, numeric, dated.position, options)
        if header or options.header_row is not None:
            under = [row for row in above if not header or row.number > header.number]
            strays = [row for row in under if _may_be_period(row, dated.position)]
            below = [row for row in footer if any(map(is_number, row.cells[dated.position + 1 :]))]
            return header, strays + rows[dated.start : dated.stop] + below
    return (header, rows) if options.header_row is not None else _split_by_numbers(rows, options)


def find_dated(rows: list[Row]) -> Dated | None:
    """The span of the rows that begin with a date, if most rows with numbers do."""
    sample = [row for row in ends_of(rows) if _has_numbers(row)]
    if not sample:
        return None
    position = min(row.cells.index(row.filled[0]) for row in sample)
    labels = [row.at(position) for row in sample]
    stamps = [label for label in labels if _is_stamp(label)]
    if 2 * len(stamps) < len(labels) or not (any(map(is_date, stamps)) or _are_regular(stamps)):
        return None
    stamped = [_is_stamp(row.at(position)) or _is_all_markers(row) for row in rows]
    start = next(i for i, row in enumerate(rows) if stamped[i] and _has_numbers(row))
    while start and (stamped[start - 1] or not rows[start - 1].filled):
        start -= 1
    return Dated(position, start, len(rows) - stamped[::-1].index(True))


def _is_stamp(cell: Cell) -> bool:
    return is_date(cell) or is_numeric_date(cell)


def _is_all_markers(row: Row) -> bool:
    """Such a row is a period, whether or not the first column proves to be dates."""
    return bool(row.cells) and all(cell != "" and is_missing(cell) for cell in row.cells)


def _are_regular(stamps: list[Cell]) -> bool:
    """Whether numbers that could be dates also advance as dates do."""
    texts = [to_text(stamp) for stamp in stamps]
    if not all(text.isdecimal() for text in texts):
        return spell_decimal_years(texts) is not None
    steps = Counter(int(later) - int(earlier) for earlier, later in pairwise(texts))
    return 2 * max(steps.values(), default=0) >= len(texts)


def _has_numbers(row: Row) -> bool:
    """Whether there are numbers after the row's first cell."""
    return any(map(is_number, row.filled[1:]))


def _may_be_period(row: Row, position: int) -> bool:
    """Whether a row above the first date is an observation with a faulty date, not metadata."""
    label = to_text(row.at(position))
    if not any(map(is_number, row.cells[position + 1 :])):
        return _is_stamp(label)
    is_dateless = is_word(label) and not re.search(r"\d\d|^q[1-4]$", label, re.IGNORECASE)
    return not is_dateless or plain(label) in MONTHS or role(label) in headings.DATE


def _best_header(
    above: list[Row], numeric: list[int], label: int | None, options: Options
) -> Row | None:
    """The likeliest row of names. `label` is the position of the dates, if they come first."""
    series = [position for position in numeric if position != label]

    def merit(row: Row) -> tuple[int, ...]:
        names = {fold(to_text(cell)) for cell in row.filled}
        heading = "" if label is None else row.at(label)
        has_keys = any(_DOTTED_KEY.fullmatch(name) for name in names)
        return (
            2 * sum(row.at(position) != "" for position in series) > len(series),
            len(names & options.wanted),
            role(heading) in headings.TIME,
            has_keys or role(heading) in headings.IDENTIFIER,
            not headings.names_property(heading),
            # Units and group headings repeat themselves more than names do.
            len({cell for p in numeric if _may_be_name(cell := row.at(p))}),
            row.number,
        )

    def is_named(row: Row) -> bool:
        """A requested name counts even if it looks like a marker, as ND does."""
        cells = [to_text(cell) for cell in row.filled]
        return bool(cells) and all(c.isalpha() and fold(c) in options.wanted for c in cells)

    candidates = [row for row in above if is_header(row, numeric) or is_named(row)]
    return max(candidates, key=merit, default=None)


def _may_be_name(cell: Cell) -> bool:
    return not is_missing(cell) and any(map(str.isalnum, to_text(cell)))


def _split_by_numbers(rows: list[Row], options: Options) -> tuple[Row | None, list[Row]]:
    numeric = numeric_positions(rows)
    start = next((i for i, row in enumerate(rows) if is_observation(row, numeric)), None)
    if start is None:
        raise DataError("There are no rows of numbers. Each series must run down a column.")
    first = rows[start]
    if is_timeline(first):
        raise DataError(
            f"row {first.number} looks transposed. Make each row one period, "
            "or begin each row with the name of its series."
        )

    # Text that recurs down a column stands for missing values, and so is neither name nor unit.
    counts = Counter(tuple(row.cells) for row in rows[:start])
    later = {cell for row in ends_of(rows[start:]) for p in numeric if is_word(cell := row.at(p))}
    once = [r for r in rows[:start] if counts[tuple(r.cells)] == 1 and not later >= {*r.filled}]
    header = _best_header(once, numeric, None, options)
    if header := header or _best_header(rows[:start], numeric, None, options):
        under = [row for row in rows[:start] if row.number > header.number]
        return header, [r for r in under if not (r in once and _skip_units(r))] + rows[start:]
    if is_pandas_default(first) and first.cells[0] == "":
        return first, rows[start + 1 :]

    def names_a_series(row: Row) -> bool:
        """Were such a row skipped as a title, the series would be taken by position."""
        names = {fold(to_text(cell)) for cell in row.filled}
        return len(row.cells) == len(first.cells) and not names.isdisjoint(options.wanted)

    body = list(dropwhile(lambda r: not r.filled or (is_note(r) and not names_a_series(r)), rows))
    if is_note(body[0]) or _may_be_names(body, numeric):
        raise DataError(
            f"row {body[0].number} ({body[0]}) may be names or data. Pass header_row="
            f"{body[0].number} if it holds names, or header_row=0 if there are none."
        )
    return None, body


def _skip_units(row: Row) -> bool:
    """Whether to skip the row as one of units, with a warning if none of them is familiar."""
    if not is_units(row) or _UNIT.search(str(row).lower()):
        return is_units(row)
    if all(_MARKER.fullmatch(to_text(cell).lower()) for cell in row.filled):
        return False
    warn(
        f"row {row.number} ({row}) is skipped as a row of units. "
        f"If it is a period without values, pass missing={row.filled[-1]!r}."
    )
    return True


def _may_be_names(body: list[Row], numeric: list[int]) -> bool:
    """Whether a first row with numbers in it could be a header, such as one of maturities."""
    first, *others = body
    if is_pandas_default(first):
        return not all(to_text(cell).isdecimal() for row in others for cell in row.filled)
    above_index = first.at(0) == "" and [to_text(row.at(0)) for row in others[:2]] == ["0", "1"]
    return above_index or any(is_word(first.at(position)) for position in numeric)
