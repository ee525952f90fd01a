"""Which columns date or number the rows, and so are not series."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from . import headings
from .cells import Cell, fold, is_missing, is_word, to_number, to_text
from .errors import DataError
from .headings import role
from .options import Options
from .spellings import MONTHS, QUARTERS, is_date, is_numeric_date, plain
from .table import Cells, Column, Table
from .timeline import is_consecutive

# Dynare numbers undated periods 1Y, 2Y, ... or 1Q1, 1Q2, ...
_DYNARE_COUNT = re.compile(r"\d{1,3}(Y|[QM]\d\d?)")
# The BLS codes its averages over a year as periods.
_WHOLE_YEAR = {"m13", "q05", "s03", "a01", "annual"}


class Axis(NamedTuple):
    """The dates, if any, and all the columns that date or number the rows."""

    dates: Column | None
    columns: list[Column]
    is_bls: bool = False
    rivals: Sequence[Column] = ()  # other dates, unless the caller has chosen among them


def find_axis(table: Table, options: Options) -> Axis:
    """Columns that the caller asked for as series are never guessed to be dates."""
    if table.dates or not table.may_hold_dates:
        return Axis(table.dates, [])
    columns = table.columns
    candidates = [column for column in columns if fold(column.name) not in options.wanted]
    is_rectangular = len({len(column.cells) for column in columns}) == 1
    # A column that is not among those requested cannot be lost by being taken for dates.
    suspects = candidates if options.wanted and is_rectangular else columns[:1]
    if len(options.wanted) == len(columns):  # Then all are requested, if only by position.
        suspects, is_rectangular = [], False
    dated = [column for column in candidates if _holds_dates(column, column in suspects)]
    counters = [column for column in candidates if _numbers_rows(column)]
    joined = _join_parts(columns)
    if is_rectangular and not joined.dates and not any(is_date(c.sample[0]) for c in dated):
        joined = _join_neighbours(candidates)
    if isinstance(options.dates, str):
        dates = table.find(options.dates)
        return Axis(dates, [dates, *joined.columns, *dated, *counters])

    def rank(column: Column) -> tuple[bool, bool, bool]:
        # A "year" column beside full dates, or a release date beside a "date" column, comes second.
        name = role(column.name)
        is_named = name in headings.TIME or column.is_index
        return name in headings.YEAR, name not in headings.DATE, not is_named

    first = joined.dates or min(dated, key=rank, default=None)
    rivals = [column for column in dated if column is not first and column not in joined.columns]
    used = joined.columns
    while used and (again := _join_parts([c for c in columns if c not in used])).dates:
        rivals, used = [*rivals, again.dates], used + again.columns
    return Axis(first, used + dated + counters, joined.is_bls, rivals)


def _join_parts(columns: Sequence[Column]) -> Axis:
    """One column of dates from year and quarter, or from year, month and perhaps day."""

    def part(names: set[str], pattern: str, words: dict[str, int]) -> dict[Column, list[str]]:
        for column in columns:
            if role(column.name) in names:
                texts = [_part_text(cell, words) for cell in column.cells]
                if _mostly([bool(re.fullmatch(pattern, text)) for text in texts if text]):
                    return {column: texts}
        return {}

    year = part(headings.YEAR, r"\d{1,4}", {})
    if not year:
        return Axis(None, [])
    day = part(headings.DAY, r"[0-3]?\d", {})
    month = part(headings.MONTH, r"m?(0?[1-9]|1[0-2])", MONTHS)
    quarter = part(headings.QUARTER, r"q?0?[1-4]", QUARTERS)
    coded = part({"period"} | headings.PERIOD, r"[mqsha]\d\d?|[a-z]{3}", {})
    if not (month or quarter or coded):
        return Axis(None, [])
    used = year | ((month | day) if month else quarter or coded)
    if len({len(texts) for texts in used.values()}) > 1:
        raise DataError("The year and the quarter or month differ in length.")
    years, *finer = used.values()
    letter = "m" if month else "q" if quarter else ""
    cells = [_spell(letter, *date) for date in zip(_carried_down(years), *finer, strict=True)]
    joined = replace(next(iter(year)), name=" + ".join(c.name for c in used), cells=cells)
    return Axis(joined, [*year, *quarter, *month, *day, *coded], is_bls=not letter)


def _join_neighbours(columns: Sequence[Column]) -> Axis:
    """Years that repeat and the column beside them, under any names, if they make a timeline."""
    for left, right in pairwise(columns):
        for year, part in ((left, right), (right, left)):
            are_years = all(len(to_text(c)) == 4 and _is_year(c) for c in year.sample)
            if not (year.sample and are_years):
                continue
            years = _carried_down(["" if is_missing(c) else to_text(c) for c in year.cells])
            if len(set(years)) == len(years):
                continue
            pairs = list(zip(years, map(to_text, part.cells), strict=True))
            for template in ("{}:{}", "{} {}", "{} Qtr {}"):
                cells = [template.format(*pair) for pair in pairs]
                joined = replace(year, name=f"{year.name} + {part.name}", cells=cells)
                if is_consecutive(joined):
                    return Axis(joined, [year, part])
    return Axis(None, [])


def _carried_down(years: list[str]) -> list[str]:
    """A year may be written only beside its first period."""
    carried = years[:1]
    for year in years[1:]:
        carried.append(year or carried[-1])
    return carried


def _part_text(cell: Cell, words: dict[str, int]) -> str:
    if is_missing(cell):
        return ""
    text = re.sub(r"[.,]0+$|\.? ?(quartal|quarter)| |\.$", "", plain(to_text(cell)))
    return str(words.get(text, text))


def _spell(letter: str, year: str, part: str, day: str | None = None) -> str:
    if day is not None:
        return f"{year}-{part.removeprefix('m')}-{day}"
    if part in _WHOLE_YEAR:
        return year
    return f"{year}{letter}{part.removeprefix(letter)}".upper()


def _holds_dates(column: Column, is_suspect: bool) -> bool:
    name, sample = role(column.name), column.sample
    if not sample or re.fullmatch(r"1(Y|[QM]1)", to_text(sample[0])):
        return False
    if any(map(is_date, sample)) and _mostly([is_date(c) or _is_year(c) for c in sample]):
        return True
    if name in headings.DATE | headings.YEAR:
        return not _counts_periods(column)
    if column.is_index or name in headings.COUNTER:
        return _mostly([bool(re.match(r"(18|19|20)\d\d", to_text(c))) for c in sample]) and (
            not _counts_periods(column)
        )
    # Under any other name, numbers are dates only if they are evenly spaced as such.
    may_be = (is_suspect or name in headings.TIME) and len(sample) >= 3
    return may_be and all(map(is_numeric_date, sample)) and is_consecutive(column)


def _numbers_rows(column: Column) -> bool:
    names = headings.COUNTER | headings.DATE | headings.YEAR
    return column.is_index or (role(column.name) in names and _counts_periods(column))


def is_row_index(cells: Cells) -> bool:
    """Whether cells in an unnamed first column are labels of the rows, not measurements."""
    texts = [to_text(cell) for cell in cells[:200] if cell != ""]
    return _mostly(
        [
            text.isdecimal()
            or is_date(text)
            or is_word(text)
            or _is_year(text)
            or bool(_DYNARE_COUNT.fullmatch(text))
            for text in texts
        ]
    )


def _counts_periods(column: Column) -> bool:
    first = to_number(column.cells[0]) if len(column.cells) else None
    if first is None or first >= 1000:
        return False
    return all(to_number(cell) == first + t for t, cell in enumerate(column.cells))


def _is_year(cell: Cell) -> bool:
    return bool(re.fullmatch(r"(18|19|20)\d\d([.,]\d+)?", to_text(cell)))


def _mostly(facts: list[bool]) -> bool:
    """A majority suffices, so that one mistyped date is reported and does not hide the column."""
    return 2 * sum(facts) > len(facts)
