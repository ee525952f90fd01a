"""The kinds of row in a sheet or text file: observations, headers and notes."""

import re
from collections import Counter
from typing import NamedTuple

from .cells import Cell, is_failure, is_missing, is_number, is_word, to_text
from .spellings import is_date

_REMARK = re.compile(r"#(?![\w/]+[!?]?$|#+$)|(sources?|notes?) ?:", re.IGNORECASE)
_SUMMARY = re.compile(r"(total|sum|mean|average|std|min|max)\W*", re.IGNORECASE)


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


def numeric_positions(rows: list[Row]) -> list[int]:
    """The columns in which numbers and dates outweigh text, among rows that have any."""
    balance: Counter[int] = Counter()
    for row in rows:
        values = [is_value(cell) for cell in row.cells]
        if any(values) and not is_note(row):
            for position, cell in enumerate(row.cells):
                if not is_missing(cell):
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
    if any(is_failure(text) or (is_value(text) and text.lower() != "inf") for text in texts):
        return False
    if not any(re.search(r"[^\W\d]", text) and not is_missing(text) for text in texts):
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
    if len(texts) < 3:
        return False
    first = int(texts[0]) if re.fullmatch(r"(18|19|20)\d\d", texts[0]) else None
    years = [str(first + offset) for offset in range(len(texts))] if first else []
    return texts == years or all(map(is_date, texts))


def is_note(row: Row) -> bool:
    """Whether the row is prose. A lone word may be a value's stand-in, so it takes a phrase."""
    if not row.filled or is_value(row.filled[0]) or is_missing(row.filled[0]):
        return False
    if _REMARK.match(to_text(row.filled[0])):
        return True
    text = " ".join(map(to_text, row.filled))
    is_phrase = bool(re.search(r"[^\W\d]{2}\S* \S| [^\W\d]{2}", text))
    return is_phrase and not any(is_value(cell) or is_missing(cell) for cell in row.filled)


def is_pandas_default(row: Row) -> bool:
    """Whether the row is 0, 1, 2, ..., the header of a DataFrame without names."""
    texts = [to_text(cell) for cell in row.filled]
    return texts == [str(position) for position in range(len(texts))]
