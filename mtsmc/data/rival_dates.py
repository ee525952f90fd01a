"""Series pasted side by side, each with dates of its own, must not all be read under the first."""

from collections.abc import Sequence

from .axis import Axis
from .cells import is_missing, is_number, to_text
from .dates import to_moments
from .errors import DataError
from .headings import names_publication
from .periods import spacing_of, to_label
from .table import Column, Table


def check_rivals(table: Table, axis: Axis, series: Sequence[Column], dayfirst: bool | None) -> None:
    """Refuse further dates that may be those of a series to be read, and differ from the axis."""
    if (dates := axis.dates) is None or not axis.rivals:
        return
    others = [column for column in table.columns if column not in axis.columns]
    numeric = [column for column in others if any(map(is_number, column.sample))]
    dates_lead = all(_place(dates) < _place(column) for column in numeric)
    for rival in axis.rivals:
        # Where dates come before their series, they say nothing of those on their left.
        is_beyond = dates_lead and all(_place(column) < _place(rival) for column in series)
        if is_beyond or len(numeric) < 2 or names_publication(rival.name):
            continue
        if (period := _first_difference(dates, rival, dayfirst)) is not None:
            names = [column.name for column in table.columns]
            choice = f", or pass dates={dates.name!r} if that column dates them all"
            raise rival.error(
                period,
                f"{to_text(rival.cells[period])!r} differs from the row's other date, "
                f"{to_text(dates.cells[period])!r}. Line the series up beside one column of dates"
                f"{choice if dates.name and names.count(dates.name) == 1 else ''}.",
            )


def _place(column: Column) -> tuple[bool, int]:
    """From left to right. The levels of an index are numbered apart from a frame's columns."""
    return not column.is_index, column.position


def _first_difference(dates: Column, rival: Column, dayfirst: bool | None) -> int | None:
    """The first row that `rival` puts in another period than `dates` does."""
    # A shorter series leaves its dates empty.
    rows = [t for t, cell in enumerate(rival.cells[: len(dates.cells)]) if not is_missing(cell)]
    if 3 * len({rival.cells[t] for t in rows}) <= 2 * len(rows):
        return None  # Such as the year of each quarter: it could not date a series by itself.
    ours = to_moments(dates, dayfirst)
    months = spacing_of(sorted(set(ours))).months
    try:
        theirs = to_moments(rival.take(rows), dayfirst)
    except DataError:
        return next((t for t in rows if rival.cells[t] != dates.cells[t]), None)
    pairs = zip(rows, theirs, strict=True)
    return next((t for t, m in pairs if to_label(m, months) != to_label(ours[t], months)), None)
