"""Signs that data which can be read are still not what the user means."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from . import headings
from .cells import is_missing, is_number, to_number, to_text
from .dataset import Dataset
from .dates import to_moments
from .errors import DataError, listed, warn
from .spellings import MONTHS, is_numeric_date, plain, spell_decimal_years
from .table import Column

MISSING_CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
_YEAR = re.compile(r"(?<![\d.])(?:18|19|20)\d\d|(?:18|19|20)\d\d(?!\d)")
CELLS_COUNTED = 30
# Where a label may hold its quarter or month, and how many of those make a year.
_PARTS_OF_YEAR = ((r"\d$", 4), (r"\d", 4), (r"\d\d?$", 12), (r"\d\d?", 12), (r"[a-z]+", 12))
_CALENDAR_STEPS = {*range(28, 32), *range(89, 93), 365, 366}  # days
_DAY = (1, 86_400, 86_400_000)  # in serial dates, and in Unix time by seconds and milliseconds


def check_undated(labels: Sequence[Column], first: Column) -> None:
    """Refuse rows that are to be taken as oldest first, if columns beside them say otherwise."""
    for column in labels:
        is_named = column.is_index or _names_time(column)
        ticks = _ticks(column, is_leading=is_named or column is first)
        counts_down = _counts_down_the_year(column)
        if not (ticks or counts_down):
            continue
        example = to_text(column.sample[0])
        if counts_down or _direction(ticks or []) < 0:
            raise DataError(
                f"{column.label} seems to run from newest to oldest, but {example!r} is not a "
                "date that can be read. Write dates like 1983Q1 or 1983-01-01, or sort the rows "
                "oldest first and remove the column."
            )
        if is_numeric_date(example) or (
            not is_number(example) and (_YEAR.search(example) or _names_time(column))
        ):
            warn(
                f"{column.label} looks like dates, but they cannot be read as consecutive periods. "
                "The rows are taken as they come, oldest first. Write dates like 1983Q1 to have "
                "them checked."
            )


def _counts_down_the_year(column: Column) -> bool:
    """Whether the cells name quarters or months that run backwards, through a change of year."""
    texts = [plain(to_text(cell)) for cell in column.cells[:CELLS_COUNTED]]
    for pattern, periods in _PARTS_OF_YEAR:
        found = (match[0] if (match := re.search(pattern, text)) else "0" for text in texts)
        parts = [int(part) if part.isdecimal() else MONTHS.get(part, 0) for part in found]
        if len(parts) > 4 and all(1 <= part <= periods for part in parts):
            steps = {above - below for above, below in pairwise(parts)}
            if steps in ({1, 1 - periods}, {3, -9}):
                return True
    return False


def _ticks(column: Column, is_leading: bool) -> list[tuple[int, ...]] | None:
    """Numbers that grow with time, if the column seems to hold any."""
    sample = column.sample
    if len(sample) < 2:
        return None
    if all(map(is_number, sample)):
        return _numeric_ticks(column, is_leading)
    texts = [to_text(cell) for cell in column.cells if not is_missing(cell)]
    if 2 * len(texts) <= len(column.cells) or 2 * len(set(texts)) <= len(texts):
        return None  # notes, or codes
    years: list[tuple[int, ...]] = [
        (int(match[0]),) for text in texts if (match := _YEAR.search(text))
    ]
    if 2 * len(years) > len(texts) and len(set(years)) > 1:
        return years
    numbers = [tuple(map(int, re.findall(r"\d+", text))) for text in texts]
    if not is_leading or not all(numbers):
        return None
    # The year may come first or last.
    orders = (numbers, [parts[::-1] for parts in numbers])
    return max(orders, key=lambda ticks: abs(_direction(ticks)))


def _direction(ticks: list[tuple[int, ...]]) -> int:
    """The number of steps up, less those down."""
    return sum((later > earlier) - (later < earlier) for earlier, later in pairwise(ticks))


def _numeric_ticks(column: Column, is_leading: bool) -> list[tuple[int, ...]] | None:
    numbers = [to_number(cell) or 0.0 for cell in column.cells if not is_missing(cell)]
    if sorted(numbers) not in (numbers, numbers[::-1]) or numbers[0] == numbers[-1]:
        return None
    texts = [to_text(number) for number in numbers]
    steps = {abs(later - earlier) for earlier, later in pairwise(numbers)}
    are_dates = all(map(is_numeric_date, texts)) and (
        all(map(str.isdecimal, texts)) or spell_decimal_years(texts)
    )
    if all(len(text) == 4 for text in texts):  # Hours worked in a year are such numbers too.
        are_dates = are_dates and (
            len(steps) == 1
            or 2 * sum(abs(b - a) <= 1 for a, b in pairwise(numbers)) >= len(numbers)
        )
    are_days = numbers[0] > 1000 and any(
        {step / day for step in steps} <= _CALENDAR_STEPS for day in _DAY
    )
    is_named = _names_time(column)
    is_time = (is_named and len(steps) == 1 and len(numbers) > 2) or (
        (are_dates or are_days) and (is_named or len(numbers) > (2 if is_leading else 3))
    )
    return [(round(1000 * number),) for number in numbers] if is_time else None


def _names_time(column: Column) -> bool:
    """Row numbers do not count: they fall when newest-first data have been put in order."""
    name = headings.role(column.name)
    is_time = name in headings.TIME or bool(re.fullmatch(r"[qm]?(date|time)[qm]?|y[qm]", name))
    return is_time and name not in {"index", "row", "obs", "observation"}


def check_ignored(dates: Column, dayfirst: bool | None) -> None:
    """Warn if dates that the caller ignores show that the rows are not in order."""
    try:
        moments = to_moments(dates, dayfirst)
    except DataError:
        return
    if any(later <= earlier for earlier, later in pairwise(moments)):
        warn(f"dates=False takes the rows as oldest first, but {dates.label} shows they are not.")


def check_values(data: Dataset) -> None:
    """Warn of series without values, and of numbers that are likely to be codes for none."""
    values = data.values
    if empty := [data.names[k] for k in np.flatnonzero(np.isnan(values).all(axis=0))]:
        span = f" from {data.dates[0]} to {data.dates[-1]}" if data.dates else ""
        warn(f"There are no values of {listed(empty)}{span}.")
    lowest = np.fmin.reduce(values)
    for k in np.flatnonzero(np.isin(lowest, MISSING_CODES)):
        others = values[values[:, k] > lowest[k], k]
        if others.size and others.min() > lowest[k] / 3:
            warn(
                f"{data.names[k]!r} holds {lowest[k]:g}, far below its other values. "
                f"If that marks a missing value, pass missing={lowest[k]:g}."
            )
