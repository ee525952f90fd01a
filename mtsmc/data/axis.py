"""Which columns date or number the rows, and so are not series."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from .cells import Cell, fold, is_missing, is_word, to_number, to_text
from .dates import to_labels
from .errors import DataError
from .spellings import MONTHS, QUARTERS, is_date
from .table import Column

YEAR_NAMES = {"year", "years", "yr", "yyyy"}
QUARTER_NAMES = {"quarter", "quarters", "qtr", "q"}
MONTH_NAMES = {"month", "months", "mon", "m"}
DATE_NAMES = {"date", "dates", "datum", "observation_date", "time_period", "yearq", "yyyyq"}
COUNTER_NAMES = {"time", "period", "t", "obs", "observation", "index", "row", "quarter", "month"}


def find_axis(columns: Sequence[Column], wanted: set[str]) -> tuple[Column | None, list[Column]]:
    """The dates, if any, and all the columns that date or number the rows.

    `wanted` holds the folded names that the caller asked for, which are never guessed to be dates.
    """
    candidates = [column for column in columns if fold(column.name) not in wanted]
    dated = [column for column in candidates if _holds_dates(column, column is columns[0])]
    counters = [column for column in candidates if _numbers_rows(column)]
    joined, parts = _join_parts(columns)
    # A "year" column beside full dates, or a release date beside a "date" column, comes second.
    dated.sort(key=lambda c: (fold(c.name) in YEAR_NAMES, fold(c.name) not in DATE_NAMES))
    return joined or next(iter(dated), None), parts + dated + counters


def _join_parts(columns: Sequence[Column]) -> tuple[Column | None, list[Column]]:
    """One column of dates from year and quarter, or from year, month and perhaps day."""

    def part(
        names: set[str], words: dict[str, int], largest: int
    ) -> tuple[Column, list[str]] | None:
        for column in columns:
            if fold(column.name) in names:
                numbers = [_part_number(cell, words) for cell in column.cells]
                if _mostly([n.isdecimal() and 1 <= int(n) <= largest for n in numbers]):
                    return column, numbers
        return None

    year, day = part(YEAR_NAMES, {}, 2999), part({"day"}, {}, 31)
    quarter, month = part(QUARTER_NAMES, QUARTERS, 4), part(MONTH_NAMES, MONTHS, 12)
    if year and month:
        separator, used = ("-", [year, month, day]) if day else ("M", [year, month])
    elif year and quarter:
        separator, used = "Q", [year, quarter]
    else:
        return None, []
    if len({len(numbers) for _, numbers in used}) > 1:
        raise DataError("The year and the quarter or month differ in length.")
    cells = [separator.join(date) for date in zip(*(numbers for _, numbers in used), strict=True)]
    joined = replace(year[0], name=" + ".join(column.name for column, _ in used), cells=cells)
    return joined, [found[0] for found in (year, quarter, month, day) if found]


def _part_number(cell: Cell, words: dict[str, int]) -> str:
    text = to_text(cell).lower()
    return str(words.get(text, re.sub(r"^[qm] ?|[.,]0+$", "", text)))


def _holds_dates(column: Column, is_first: bool) -> bool:
    name = fold(column.name)
    filled = [cell for cell in column.cells if not is_missing(cell)]
    if _mostly([is_date(cell) for cell in filled]):
        return True
    if name in DATE_NAMES | YEAR_NAMES:
        return bool(filled) and not _counts_periods(column)
    if column.is_index or name in COUNTER_NAMES:
        return _mostly([bool(re.match(r"(18|19|20)\d\d", to_text(c))) for c in filled]) and (
            not _counts_periods(column)
        )
    # Under any other name, only evenly spaced years in the first column are dates.
    if not is_first or len(filled) < 3 or not all(_is_year(cell) for cell in filled):
        return False
    try:
        to_labels(column, None)
    except DataError:
        return False
    return True


def _numbers_rows(column: Column) -> bool:
    if column.is_index:
        return True
    name = fold(column.name)
    return name in COUNTER_NAMES | DATE_NAMES | YEAR_NAMES and _counts_periods(column)


def is_row_index(cells: Sequence[Cell]) -> bool:
    """Whether cells in an unnamed first column are labels of the rows, not measurements."""
    return _mostly(
        [
            is_word(c) or is_date(c) or _is_year(c) or to_text(c).isdecimal()
            for c in cells
            if c != ""
        ]
    )


def _counts_periods(column: Column) -> bool:
    numbers = [to_number(cell) or 0.0 for cell in column.cells]
    if not numbers or numbers[0] >= 1000:
        return False
    return all(later - earlier == 1 for earlier, later in pairwise(numbers))


def _is_year(cell: Cell) -> bool:
    return bool(re.fullmatch(r"(18|19|20)\d\d([.,]\d+)?", to_text(cell)))


def _mostly(facts: list[bool]) -> bool:
    """A majority suffices, so that one mistyped date is reported and does not hide the column."""
    return 2 * sum(facts) > len(facts)
