"""The labels of periods: their frequency, and which of them lie between two dates."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from .cells import to_cell, to_text
from .errors import DataError
from .spellings import Moment, fields_of, spell_decimal_years, to_moment

FREQUENCIES = {12: "annual", 6: "half-yearly", 3: "quarterly", 1: "monthly"}  # by months
DAY_FREQUENCIES = {7: "weekly", 1: "daily"}
FREQUENCY_NAMES = (*FREQUENCIES.values(), *DAY_FREQUENCIES.values())
SHORTEST_MONTH = 25  # days from one month's last business day to the next one's
LONGEST_HOLIDAY = 6  # days by which a step in daily or weekly data may exceed the usual one
AVERAGE_MONTH = 365.25 / 12


class Spacing(NamedTuple):
    """The usual step between dates, and the longer ones."""

    months: int  # 0 for daily or weekly data
    gaps: dict[int, int]  # by the index of the later date: the periods skipped, or 0 if uneven


def spacing_of(moments: Sequence[Moment]) -> Spacing:
    """The spacing of different periods of one length, given oldest first."""
    starts, length = [moment.start for moment in moments], moments[0].months
    days = [(later - earlier).days for earlier, later in pairwise(starts)]
    months = [12 * (b.year - a.year) + b.month - a.month for a, b in pairwise(starts)]
    if not days:
        return Spacing(length, {})
    if length or (min(days) >= SHORTEST_MONTH and min(months) > 0):
        # Days and months also stand for longer periods: 1983-01, 1983-04, ... are quarters.
        length = length if length > 1 else max(min(months), 1)
        steps = {t: step for t, step in enumerate(months, start=1) if step != length}
        return Spacing(length, {t: 0 if s % length else s // length - 1 for t, s in steps.items()})
    usual = median_low(days)
    return Spacing(0, {t: 0 for t, s in enumerate(days, 1) if abs(s - usual) > LONGEST_HOLIDAY})


def to_label(moment: Moment, months: int) -> str:
    """The label of the period of so many months in which `moment` falls."""
    day = moment.start
    if months == 12:
        return str(day.year)
    if months == 3:
        return f"{day.year}Q{(day.month + 2) // 3}"
    if moment.months == 6:
        return f"{day.year}H{(day.month + 5) // 6}"
    if months == 1 or moment.months:
        return f"{day.year}M{day.month:02}"
    return day.isoformat()


def labels_from(first: Moment, count: int) -> list[str]:
    """The labels of consecutive periods of the same length as the first."""
    if not first.months:
        return [(first.start + timedelta(t)).isoformat() for t in range(count)]
    starts = (months_later(first.start, t * first.months) for t in range(count))
    return [to_label(Moment(start, first.months), first.months) for start in starts]


def labels_since(first: object, count: int) -> list[str]:
    """The same from a year, a quarter or a month that a user gives."""
    text = _text(first)
    if not (moment := _moment(text, None, "first_date=")).months:
        raise DataError(f"first_date={text!r} does not say the frequency. Write it like 1984Q1.")
    return labels_from(moment, count)


def frequency_of(labels: Sequence[str]) -> str | None:
    """A word such as "quarterly", or None if the labels have no usual spacing."""
    try:
        moments = [_moment(label) for label in labels[:25]]
    except DataError:
        return None
    if len(moments) < 2:
        return FREQUENCIES.get(moments[0].months) if moments else None
    days = median_low((later.start - earlier.start).days for earlier, later in pairwise(moments))
    months = round(days / AVERAGE_MONTH)
    if months and abs(days - months * AVERAGE_MONTH) < 4:
        return FREQUENCIES.get(months)
    return DAY_FREQUENCIES.get(days)


def rows_between(labels: Sequence[str] | None, start: object, end: object) -> slice:
    """The periods, given oldest first, from the one that holds `start` to the one with `end`."""
    bounds = {name: when for name, when in (("start", start), ("end", end)) if when is not None}
    if not bounds:
        return slice(None)
    asked = " and ".join(f"{name}={_text(when)!r}" for name, when in bounds.items())
    if not labels:
        raise DataError(f"The data have no dates to compare with {asked}. Add a column of dates.")

    spans, frequency = [_span(_moment(label)) for label in labels], frequency_of(labels)
    slack = timedelta(LONGEST_HOLIDAY if spans[0][0] == spans[0][1] else 0)
    limits = {"start": date.min, "end": date.max}
    for name, when in bounds.items():
        first, last = _span(_moment(_text(when), frequency, f"{name}="))
        if last < spans[0][0] - slack or first > spans[-1][1] + slack:
            raise DataError(
                f"{name}={_text(when)!r} lies outside the data, "
                f"which run from {labels[0]} to {labels[-1]}."
            )
        limits[name] = first if name == "start" else last
    rows = [t for t, (a, b) in enumerate(spans) if b >= limits["start"] and a <= limits["end"]]
    if not rows or limits["start"] > limits["end"]:
        raise DataError(f"No period is left by {asked}. The start must not come after the end.")
    return slice(rows[0], rows[-1] + 1)


def _text(when: object) -> str:
    return to_text(to_cell(when)).removesuffix(" 00:00:00")


def _moment(text: str, frequency: str | None = None, option: str = "") -> Moment:
    """One date by itself. In 1984:3 or 1984.3, the data's frequency says what the 3 counts."""
    (spelled,) = spell_decimal_years([str(text)], months=frequency == "monthly") or [str(text)]
    fields = fields_of(spelled) or {}
    first, second = fields.get("first", 0), fields.get("second", 0)
    if first != second and max(first, second) <= 12:
        raise DataError(
            f"{option}{text!r} may start with the day or the month. Write it like 1984-01-31."
        )
    is_month = frequency != "quarterly" or re.fullmatch(r"\d{4}[-/]?\d\d|\d\d[-/]\d{4}", spelled)
    try:
        if fields.get("year", 0) >= 1000:
            return to_moment(fields, first > 12, 1 if is_month or fields.get("part", 0) > 4 else 3)
    except ValueError:
        pass
    raise DataError(f"{option}{text!r} is not a date such as 1984, 1984Q1, 1984-01 or 1984-01-31.")


def _span(moment: Moment) -> tuple[date, date]:
    """The first and the last day."""
    if not moment.months:
        return moment.start, moment.start
    return moment.start, months_later(moment.start, moment.months) - timedelta(1)


def months_later(day: date, months: int) -> date:
    """The first day of the month that comes so many months after that of `day`."""
    years, month = divmod(day.month - 1 + months, 12)
    return date(day.year + years, month + 1, 1)
