"""The ways in which people write one date."""

import re
from datetime import date
from typing import NamedTuple

from .cells import Cell

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
QUARTERS = {"i": 1, "ii": 2, "iii": 3, "iv": 4}

_PARTS = {
    "Y": r"(?P<year>[12]\d{3})",
    "Z": r"(?P<year>\d{4}|\d\d)",  # Two-digit years are recognized in order to be refused.
    "Q": r"0?(?P<quarter>[1-4])",
    "R": rf"(?P<quarter>{'|'.join(QUARTERS)})",
    "M": r"(?P<month>\d\d?)",
    "N": rf"(?P<month>{'|'.join(MONTHS)})\.?",
    "D": r"(?P<day>\d\d?)",
    "_": r"[-/.:_ ]{0,3}",
}
_WRITTEN = [
    "Z_[qt]Q",
    "[qt]Q_Z",
    "Q[qt]_Z",
    "Y_R",
    "Y_mM",
    "Y_N",
    "N_Z",
    "M[-/]Y",
    r"Y ?[-/:] ?(?P<part>\d\d?)",
    "Y[-/.]M[-/.]D",
    "Y_N_D",
    "D_N,?_Z",
    "N_D,? Z",
    r"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?Z",
]
# These are dates only in a column that is known to hold dates.
_NUMERIC = ["Y", r"Y(?P<part>\d\d)", "YQ", r"Y(?P<month>\d\d)(?P<day>\d\d)"]
_TIME_OF_DAY = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?$")


def _compile(templates: list[str]) -> list[re.Pattern[str]]:
    return [re.compile(template.translate(str.maketrans(_PARTS))) for template in templates]


_WRITTEN_PATTERNS = _compile(_WRITTEN)
_ALL_PATTERNS = _compile(_WRITTEN + _NUMERIC)


class Moment(NamedTuple):
    """The first day of a period, and the period's length in months (0 for a day)."""

    start: date
    months: int


def is_date(cell: Cell) -> bool:
    """Whether the cell is spelled as a date and as nothing else."""
    return isinstance(cell, str) and fields_of(cell, _WRITTEN_PATTERNS) is not None


def fields_of(text: str, patterns: list[re.Pattern[str]] = _ALL_PATTERNS) -> dict[str, int] | None:
    """The numbers in a date, by role. The roles `part`, `first` and `second` are still open."""
    text = _TIME_OF_DAY.sub("", text.lower())
    for pattern in patterns:
        if match := pattern.fullmatch(text):
            return {
                role: MONTHS.get(found) or QUARTERS.get(found) or int(found)
                for role, found in match.groupdict().items()
            }
    return None


def to_moment(fields: dict[str, int], dayfirst: bool, part_months: int) -> Moment:
    """Settle the open roles. Raises ValueError if the calendar has no such date."""
    year = fields["year"]
    if "first" in fields:
        first, second = fields["first"], fields["second"]
        return Moment(date(year, second, first) if dayfirst else date(year, first, second), 0)
    if "day" in fields:
        return Moment(date(year, fields["month"], fields["day"]), 0)
    for role, months in (("quarter", 3), ("month", 1), ("part", part_months)):
        if role in fields:
            return Moment(date(year, (fields[role] - 1) * months + 1, 1), months)
    return Moment(date(year, 1, 1), 12)
