"""A column of dates as the labels of consecutive periods."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

from .cells import is_missing, to_number, to_text
from .errors import DataError
from .spellings import Moment, fields_of, to_moment
from .table import Column

SHORTEST_MONTH = 25  # days from one month's last business day to the next one's
LONGEST_HOLIDAY = 6  # days by which a step in daily or weekly data may exceed the usual one
ROUNDING = 0.07  # periods: two decimals put a decimal year within 0.06 months of its month


def to_labels(column: Column, dayfirst: bool | None) -> tuple[list[str], bool]:
    """The labels in the column's order, and whether that order is newest first."""
    texts = _spell_decimal_years(column) or [to_text(cell) for cell in column.cells]
    fields = [_fields(column, period, text) for period, text in enumerate(texts)]
    if dayfirst is not None or not any("first" in date for date in fields):
        return _timeline(column, _moments(column, fields, bool(dayfirst)))
    if any(date.get("first", 0) > 12 for date in fields):
        return _timeline(column, _moments(column, fields, True))
    if any(date.get("second", 0) > 12 for date in fields):
        return _timeline(column, _moments(column, fields, False))

    # 01/01, 01/04, 01/07, 01/10, 01/01 is evenly spaced in only one order of day and month.
    readings = []
    for order in (True, False):
        try:
            readings.append(_timeline(column, _moments(column, fields, order)))
        except DataError:
            continue
    if readings and readings[0] == readings[-1]:
        return readings[0]
    period = next(
        (t for t, date in enumerate(fields) if date.get("first") != date.get("second")), 0
    )
    raise column.error(
        period,
        f"{texts[period]!r} may start with the day or the month. "
        "Pass dayfirst=True or dayfirst=False.",
    )


def _spell_decimal_years(column: Column) -> list[str] | None:
    """Respell a column of 1983.25 (a fraction of the year) or 1983.2 (a period's number)."""
    texts = [to_text(cell) for cell in column.cells]
    numbers = [to_number(text.replace(",", ".")) or 0.0 for text in texts if not is_missing(text)]
    if not all(1000 <= number < 3000 for number in numbers) or not any(n % 1 for n in numbers):
        return None
    for scale, letter, periods, first, tolerance in (
        (10, "Q", 4, 1, 0.002),
        (4, "Q", 4, 0, 0.002),
        (100, "M", 12, 1, 0.02),
        (12, "M", 12, 0, ROUNDING),
    ):
        parts = [number % 1 * scale - first for number in numbers]
        if all(
            abs(part - round(part)) < tolerance and 0 <= round(part) < periods for part in parts
        ):
            labels = (
                f"{int(n)}{letter}{round(p) + 1}" for n, p in zip(numbers, parts, strict=True)
            )
            return [text if is_missing(text) else next(labels) for text in texts]
    return None


def _fields(column: Column, period: int, text: str) -> dict[str, int]:
    fields = fields_of(text)
    if fields and fields["year"] >= 1000:
        return fields
    if is_missing(text):
        raise column.error(period, "the date is missing. Fill it in, or delete the row.")
    if fields:
        problem = "needs a four-digit year"
    elif text.isdecimal() and len(text) in (5, 6):
        problem = "looks like a serial day number, which must be formatted as a date"
    else:
        problem = "is not a date such as 1983Q1 or 1983-01-01"
    raise column.error(period, f"{text!r} {problem}. Correct it, or pass dates=False.")


def _moments(column: Column, fields: list[dict[str, int]], dayfirst: bool) -> list[Moment]:
    # 1983:1 is a quarter if no part exceeds 4. Within one year, 1983-01 is still a month.
    parts = [date["part"] for date in fields if "part" in date]
    one_year = len({date["year"] for date in fields}) == 1
    two_digits = to_text(column.cells[0])[-2:].isdigit()
    part_months = 1 if max(parts, default=0) > 4 or (one_year and two_digits) else 3

    moments: list[Moment] = []
    for period, date in enumerate(fields):
        text = to_text(column.cells[period])
        try:
            moments.append(to_moment(date, dayfirst, part_months))
        except ValueError:
            raise column.error(period, f"{text!r} is not a date in the calendar.") from None
        if moments[-1].months != moments[0].months:
            first = to_text(column.cells[0])
            raise column.error(period, f"{text!r} and {first!r} are different kinds of period.")
    return moments


def _timeline(column: Column, moments: Sequence[Moment]) -> tuple[list[str], bool]:
    days = [moment.start.toordinal() for moment in moments]
    months = [12 * moment.start.year + moment.start.month for moment in moments]
    newest_first = sum(later < earlier for earlier, later in pairwise(days)) > (len(days) - 1) / 2
    day_steps, month_steps = (
        [
            (earlier - later if newest_first else later - earlier)
            for earlier, later in pairwise(ticks)
        ]
        for ticks in (days, months)
    )
    for period, step in enumerate(day_steps, start=1):
        if step <= 0:
            problem = "is out of order" if step else "repeats a date"
            raise _step_error(column, period, f"{problem}. Keep one row a period, sorted by date.")

    length = moments[0].months
    if not day_steps:
        gaps = []
    elif length or (min(day_steps) >= SHORTEST_MONTH and min(month_steps) > 0):
        # Days and months also stand for longer periods: 1983-01, 1983-04, ... are quarters.
        length = length if length > 1 else min(month_steps)
        gaps = [step != length for step in month_steps]
    else:
        usual = median_low(day_steps)
        gaps = [abs(step - usual) > LONGEST_HOLIDAY for step in day_steps]
    if any(gaps):
        raise _step_error(
            column,
            gaps.index(True) + 1,
            "leaves a gap or an uneven step. Give each missing period a row with its date, "
            "or pass dates=False to take the rows as consecutive.",
        )
    return [_label(moment, length) for moment in moments], newest_first


def _step_error(column: Column, period: int, problem: str) -> DataError:
    previous, current = (to_text(column.cells[t]) for t in (period - 1, period))
    return column.error(period, f"{current!r} after {previous!r} {problem}")


def _label(moment: Moment, months: int) -> str:
    day = moment.start
    if months == 12:
        return str(day.year)
    if months == 3:
        return f"{day.year}Q{(day.month + 2) // 3}"
    if months == 1 or moment.months:
        return f"{day.year}M{day.month:02}"
    return day.isoformat()
