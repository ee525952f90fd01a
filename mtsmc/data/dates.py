"""A column of dates as periods, with what one date leaves open settled by all of them."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate, pairwise

from .cells import is_missing, to_text
from .errors import DataError
from .headings import role
from .periods import spacing_of
from .spellings import ISO_DAY, Fields, Moment, fields_of, spell_decimal_years, to_moment
from .table import Column

LAST_SHORT_YEAR = 29  # As in spreadsheets, 29 is 2029 and 30 is 1930.
LAST_FORECAST = 49  # Years that run on beyond it, as from 29 to 99, are those of the 1900s.


def to_moments(column: Column, dayfirst: bool | None) -> list[Moment]:
    """The period of each cell, in the column's order."""
    texts = [to_text(cell) for cell in column.cells]
    if all(map(ISO_DAY.fullmatch, texts)):  # Daily data are the longest, and are mostly so written.
        with suppress(ValueError):
            return [Moment(datetime.date.fromisoformat(text), 0) for text in texts]
    for period, text in enumerate(texts):
        if is_missing(text):
            raise column.error(period, "the date is missing. Fill it in, or delete the row.")
    spelled = spell_decimal_years(texts) or _fiscal_years(texts) or texts
    fields = _with_centuries([_fields(column, t, text) for t, text in enumerate(spelled)])
    if dayfirst is None and any("first" in date for date in fields):
        dayfirst = _infer_dayfirst(column, fields)
    return _moments(column, fields, bool(dayfirst))


def _fiscal_years(texts: list[str]) -> list[str] | None:
    """The first year of each, if all are such as 1983/84."""
    for text in texts:
        match = re.fullmatch(r"(\d{4})[-/](\d\d)", text)
        if not match or (int(match[1]) + 1) % 100 != int(match[2]):
            return None
    return [text[:4] for text in texts] if len(texts) > 1 else None


def _fields(column: Column, period: int, text: str) -> Fields:
    fields = fields_of(text)
    if fields and not 100 <= fields["year"] < 1000:
        return fields
    if text.isdecimal() and len(text) in (5, 6):
        problem = "looks like a serial day number. Format the column as dates."
    else:
        problem = "is not a date such as 1983Q1 or 1983-01-01. Correct it, or delete the row."
    raise column.error(period, f"{text!r} {problem}")


def _with_centuries(fields: list[Fields]) -> list[Fields]:
    """Complete two-digit years so that neighbours stay close: 59, ..., 99, 00 starts in 1959."""
    short = [date["year"] for date in fields if date["year"] < 100]
    if not short:
        return fields
    steps = ((later - earlier + 50) % 100 - 50 for earlier, later in pairwise(short))
    years = list(accumulate(steps, initial=short[0]))
    turns_century = min(years) // 100 < max(years) // 100
    is_recent = turns_century or (min(years) <= LAST_SHORT_YEAR and max(years) <= LAST_FORECAST)
    shift = (2000 if is_recent else 1900) - max(years) // 100 * 100
    full = (year + shift for year in years)
    return [date | {"year": next(full)} if date["year"] < 100 else date for date in fields]


def _infer_dayfirst(column: Column, fields: list[Fields]) -> bool:
    firsts, seconds = ({d[part] for d in fields if part in d} for part in ("first", "second"))
    if max(firsts | seconds) > 12:
        return max(firsts) > 12
    if role(column.name) == "sasdate":  # FRED-MD and FRED-QD
        return False

    # 01/01, 01/04, 01/07, 01/10, 01/01 is evenly spaced in only one order of day and month.
    readings = {}
    for dayfirst in (True, False):
        with suppress(DataError):
            moments = _moments(column, fields, dayfirst)
            if not spacing_of(sorted(set(moments))).gaps:
                readings[dayfirst] = moments
    if len(readings) == 1 or (readings and readings[True] == readings[False]):
        return next(iter(readings))
    if not readings and {1} in (firsts, seconds):
        return firsts == {1}  # The gap is the fault to report.
    period = next((t for t, d in enumerate(fields) if d.get("first") != d.get("second")), 0)
    raise column.error(
        period,
        f"{to_text(column.cells[period])!r} may start with the day or the month. "
        "Pass dayfirst=True or dayfirst=False.",
    )


def _moments(column: Column, fields: Sequence[Fields], dayfirst: bool) -> list[Moment]:
    # 1983:1 is a quarter if no part exceeds 4. Within one year, 1983-01 is still a month.
    parts = [date for date in fields if "part" in date]
    one_year = len({date["year"] for date in parts}) == 1
    two_digits = bool(parts) and to_text(column.cells[fields.index(parts[0])])[-2:].isdigit()
    are_months = any(date["part"] > 4 for date in parts) or (one_year and two_digits)

    moments = []
    for period, date in enumerate(fields):
        try:
            moments.append(to_moment(date, dayfirst, 1 if are_months else 3))
        except ValueError:
            text = to_text(column.cells[period])
            raise column.error(period, f"{text!r} is not a date in the calendar.") from None
    return moments
