"""Dated rows as consecutive periods of one frequency, oldest first."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .cells import is_missing, to_text
from .dates import to_moments
from .errors import DataError, warn
from .options import Options
from .periods import FREQUENCIES, frequency_of, months_later, spacing_of, to_label
from .spellings import Moment
from .table import ABSENT, Column

NO_ROW = -1


class Timeline(NamedTuple):
    """For each period, its label and the index of its row, or NO_ROW if the file leaves it out."""

    labels: list[str]
    rows: list[int]


def to_timeline(
    dates: Column, series: Sequence[Column], options: Options, is_sparse: bool
) -> Timeline:
    """A sparse table may list its periods in any order, and leave some out."""
    moments = to_moments(dates, options.dayfirst)
    rows = _of_one_length(dates, moments, series, options.frequency)
    if is_sparse:
        present = [t for t in rows if any(column.cells[t] != ABSENT for column in series)]
        rows = sorted(present or rows, key=moments.__getitem__)
    timeline = _consecutive(dates, moments, rows, is_sparse)
    if options.frequency and (found := frequency_of(timeline.labels)) != options.frequency:
        raise DataError(
            f"The dates are {found or 'irregular'}, which does not fit "
            f"frequency={options.frequency!r}. Series are never converted to another frequency."
        )
    return timeline


def is_consecutive(column: Column) -> bool:
    """Whether the cells are evenly spaced dates, in either direction."""
    try:
        _consecutive(column, to_moments(column, None), list(range(len(column.cells))), False)
    except DataError:
        return False
    return True


def _of_one_length(
    dates: Column, moments: list[Moment], series: Sequence[Column], frequency: str | None
) -> list[int]:
    """The rows of one frequency, where a file mixes years, quarters and months."""
    if len({moment.months for moment in moments}) == 1:
        return list(range(len(moments)))
    groups: dict[str, list[int]] = {}
    for t, moment in enumerate(moments):
        groups.setdefault(FREQUENCIES.get(moment.months, "daily"), []).append(t)
    if frequency in groups:
        return groups[frequency]

    observed = [
        {name for name, rows in groups.items() if not all(is_missing(c.cells[t]) for t in rows)}
        for c in series
    ]
    shared = [name for name in groups if all(name in names for names in observed if names)]
    if len(shared) == 1:
        return groups[shared[0]]
    finer = [name for name in shared if name in ("quarterly", "monthly")]
    finer = finer or [name for name in shared if name == "half-yearly"]
    if len(finer) == 1 and "daily" not in shared:
        years = {moments[t].start.year for t in groups[finer[0]]}
        others = [name for name in shared if name not in finer]
        if max(moments[t].start.year for name in others for t in groups[name]) in years:
            warn(
                f"The {finer[0]} rows are read, and the {' and '.join(others)} ones are left out. "
                f"Confirm it with frequency={finer[0]!r}, or pass frequency={others[0]!r}."
            )
            return groups[finer[0]]
    first, second = (groups[name][0] for name in (shared or list(groups))[:2])
    choices = " or ".join(f"frequency={name!r}" for name in shared)
    raise dates.error(
        second,
        f"{to_text(dates.cells[second])!r} and {to_text(dates.cells[first])!r} are different kinds "
        "of period. "
        + (f"Choose with {choices}." if shared else "The series have no frequency in common."),
    )


def _consecutive(dates: Column, moments: list[Moment], rows: list[int], fill: bool) -> Timeline:
    falls = sum(moments[later] < moments[earlier] for earlier, later in pairwise(rows))
    newest_first = falls > (len(rows) - 1) / 2
    for above, below in pairwise(rows):
        if moments[above] == moments[below]:
            problem = "repeats a date. Keep one row a period."
            raise _step_error(dates, above, below, problem)
        if (moments[below] < moments[above]) != newest_first:
            raise _step_error(dates, above, below, "is out of order. Sort the rows by date.")

    rows = rows[::-1] if newest_first else rows
    months, gaps = spacing_of([moments[t] for t in rows])
    timeline = Timeline([to_label(moments[t], months) for t in rows], list(rows))
    for index, skipped in gaps.items():
        if not (fill and skipped):
            problem = (
                "leaves a gap or an uneven step. Give each missing period a row with its date."
            )
            above, below = sorted(rows[index - 1 : index + 1])
            raise _step_error(dates, above, below, problem)
    for index, skipped in reversed(gaps.items()):
        last = moments[rows[index - 1]]
        starts = (months_later(last.start, months * (step + 1)) for step in range(skipped))
        timeline.labels[index:index] = [to_label(Moment(s, last.months), months) for s in starts]
        timeline.rows[index:index] = [NO_ROW] * skipped
    return timeline


def _step_error(dates: Column, above: int, below: int, problem: str) -> DataError:
    previous, current = (to_text(dates.cells[t]) for t in (above, below))
    return dates.error(below, f"{current!r} after {previous!r} {problem}")
