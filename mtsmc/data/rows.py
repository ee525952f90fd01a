"""The kinds of row in a sheet or text file: observations, headers and notes."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from .cells import Cell, is_failure, is_missing, is_number, is_word, to_text
from .spellings import is_date, is_numeric_date

_REMARK = re.compile(
    r"#(?![\w/]+[!?]?$|#+$)|_{5,}$|(sources?|notes?) ?:|[^\W\d][^:]*:$", re.IGNORECASE
)
_SUMMARY = re.compile(
    r"(total|sum|summe|mean|median|mittelwert|average|variance|s\.?d|std?\.? ?(dev\w*)?|min(imum)?"
    r"|max(imum)?|count|obs|(number of )?observations)\W*",
    re.IGNORECASE,
)

ROWS_SAMPLED = 100  # at each end


class Row(NamedTuple):
    """The cells of a line or spreadsheet row. A blank line of text has none."""

    number: int
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    def __str__(self) -> str:
        return ", ".join(map(to_text, self.cells[:6]))

    def at(self, position: int) -> Cell:
        return self.cells[position] if position < len(self.cells) else ""


def ends_of(rows: list[Row]) -> list[Row]:
    """The first and the last rows, which are enough to show the layout."""
    return rows[:ROWS_SAMPLED] + rows[ROWS_SAMPLED:][-ROWS_SAMPLED:]


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def numeric_positions(rows: list[Row]) -> list[int]:
    """The columns in which numbers and dates outweigh text, among rows that have any."""
    balance: Counter[int] = Counter()
    middle = rows[ROWS_SAMPLED : -ROWS_SAMPLED : len(rows) // ROWS_SAMPLED + 1]
    for row in ends_of(rows) + middle:
        values = [is_value(cell) for cell in row.cells]
        if any(values) and not is_note(row):
            for position, cell in enumerate(row.cells):
                if values[position] or not is_missing(cell):
                    balance[position] += 1 if values[position] else -1
    return sorted(position for position, count in balance.items() if count >= 0)


def is_observation(row: Row, numeric: list[int]) -> bool:
    cells = [row.at(position) for position in numeric if row.at(position) != ""]
    enough = len(cells) >= min(2, len(numeric))  # A date alone may be a part of the title.
    return enough and any(map(is_value, cells)) and all(is_value(c) or is_missing(c) for c in cells)


def is_header(row: Row, numeric: list[int]) -> bool:
    """Whether the row names the columns. A title is narrower, and data hold numbers."""
    texts = [to_text(row.at(position)) for position in numeric]
    # In a header, "inf" is short for inflation.
    if any(is_value(text) and text.lower() != "inf" for text in texts):
        return False
    # A spreadsheet's error may stand for a name or a number, so the other cells must decide.
    names = [text for text in texts if not (is_missing(text) or is_failure(text))]
    if not any(re.search(r"[^\W\d]", name) for name in names):
        return False
    return len(row.filled) > 1 or texts[-1] != ""


def is_units(row: Row) -> bool:
    """Whether a row under the header only describes the columns, as "percent" does."""
    return len(row.filled) > 1 and all(map(is_word, row.filled))


def is_summary(row: Row) -> bool:
    """Whether the row is labelled as a statistic of the rows above it."""
    return bool(_SUMMARY.fullmatch(to_text(row.filled[0])))


def is_timeline(row: Row) -> bool:
    """Whether periods run across the row."""
    texts = [to_text(cell) for cell in row.cells if is_value(cell)]
    if len(set(texts)) < max(len(texts), 2 if all(map(is_date, texts)) else 3):
        return False
    if all(len(text) == 4 and is_numeric_date(text) for text in texts):
        return {int(later) - int(earlier) for earlier, later in pairwise(texts)} in ({1}, {-1})
    dates = sum(map(is_date, texts))
    return 2 * dates > len(texts) and all(is_date(t) or is_numeric_date(t) for t in texts)


def is_note(row: Row) -> bool:
    """Whether the row is prose. A lone word may be a value's stand-in, so it takes a phrase."""
    if not row.filled or is_value(row.filled[0]) or is_missing(row.filled[0]):
        return False
    if len(row.filled) > 1 and any(map(is_failure, row.filled)):
        return False  # It held names or numbers.
    if _REMARK.match(to_text(row.filled[0])):
        return True
    text = " ".join(map(to_text, dict.fromkeys(row.filled)))  # "XX,XX" is one word, not a phrase
    is_phrase = bool(re.search(r"[^\W\d]{2}\S* \S| [^\W\d]{2}", text))
    return is_phrase and not any(is_value(cell) or is_missing(cell) for cell in row.filled)


def is_pandas_default(row: Row) -> bool:
    """Whether the row is 0, 1, 2, ..., the header of a DataFrame without names."""
    texts = [to_text(cell) for cell in row.filled]
    return texts == [str(position) for position in range(len(texts))]
