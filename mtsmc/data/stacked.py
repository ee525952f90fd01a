"""Long tables, with one row for each observation of each series, as in SDMX and at the BLS."""

import re
from collections.abc import Sequence
from dataclasses import replace

from . import headings
from .axis import Axis
from .cells import Cell, fold, is_number, to_text
from .headings import names_flags, role
from .series_codes import Key, codes_of, names_of
from .table import ABSENT, Column, Table

_OF_ONE_OBSERVATION = re.compile(r"status|decimals|notes?|comments?|.*updated?|realtime.*")
_TITLE = re.compile(r"(bbk)?(title.*|id)|series.*|key")


def unstack(table: Table, axis: Axis, wanted: set[str]) -> Table | None:
    """A column for each series, or None if the table has that already."""
    dates = axis.dates
    if dates is None or any(len(column.cells) != len(dates.cells) for column in table.columns):
        return None
    others = [c for c in table.columns if c not in axis.columns and not names_flags(c.name)]
    values = [column for column in others if role(column.name) in headings.VALUE]
    values = sorted(values, key=lambda column: role(column.name) != "obsvalue")[:1]
    periods = dict.fromkeys(dates.cells)
    is_sdmx = bool(values) and role(values[0].name) == "obsvalue"
    by_code = bool(wanted) and wanted.isdisjoint(fold(column.name) for column in table.columns)
    # A date that repeats now and then is a mistake, and no sign of several series.
    recur = 3 * len(periods) <= 2 * len(dates.cells)
    if recur and not values:  # a panel, with several measures for each country and period
        values = [column for column in others if any(map(is_number, column.sample))]
    has_several = any(role(c.name) == "seriesid" and len({*c.cells}) > 1 for c in others)
    if not values or not (recur or by_code or has_several or (is_sdmx and len(wanted) < 2)):
        return None

    labels = [column for column in others if column not in values]
    dimensions = _dimensions(labels, values[0], dates, is_sdmx)
    if not (dimensions or is_sdmx or table.series_id):
        return None
    titles = [c for c in labels if _TITLE.fullmatch(role(c.name)) and c not in dimensions]
    groups = _group(dimensions, dates)
    keys = [(*key, column.name) for key in groups for column in values]
    sources = [(rows, column) for rows in groups.values() for column in values]
    columns: list[Column] = []
    for name, key, (rows, column) in zip(names_of(keys), keys, sources, strict=True):
        places = [rows.get(period) for period in periods]
        title = [column.cells[next(iter(rows.values()))] for column in titles]
        columns.append(
            Column(
                name or column.name,
                len(columns),
                [ABSENT if t is None else _present(column.cells[t]) for t in places],
                [0 if t is None else column.row(t) for t in places],
                codes=codes_of([*key, *title, table.series_id]),
            )
        )
    first_rows = {dates.cells[t]: dates.row(t) for t in reversed(range(len(dates.cells)))}
    dates = replace(dates, cells=list(periods), rows=[first_rows[period] for period in periods])
    return replace(table, columns=columns, dates=dates, is_sparse=True)


def _dimensions(labels: list[Column], value: Column, dates: Column, is_sdmx: bool) -> list[Column]:
    """The columns that identify a series.

    None is dropped merely because the dates are unique without it: that would splice two series
    that never overlap.
    """
    possible = [
        column
        for column in labels
        if not _OF_ONE_OBSERVATION.fullmatch(role(column.name)) and not _is_measure(column)
        # A symbol before the value is a ticker. After it, it is Statistics Canada's flag.
        if role(column.name) != "symbol" or column.position < value.position
    ]
    # The dates show the frequency, and what follows the value in SDMX only describes it.
    usual = [
        column
        for column in possible
        if role(column.name) not in headings.FREQUENCY
        if not is_sdmx or column.position < value.position
    ]
    observations = set(zip(dates.cells, *map(_texts, usual), strict=True))
    return usual if len(observations) == len(dates.cells) else possible


def _is_measure(column: Column) -> bool:
    """Whether the column holds numbers that are not codes, such as changes beside levels."""
    if not any(map(is_number, column.sample)):
        return False
    are_whole = all(to_text(cell).isalnum() for cell in column.sample)
    is_identifier = role(column.name) in headings.IDENTIFIER
    return not is_identifier and not (are_whole and 2 * len({*column.cells}) <= len(column.cells))


def _group(dimensions: list[Column], dates: Column) -> dict[Key, dict[Cell, int]]:
    """For each series, the index of its row for each date."""
    groups: dict[Key, dict[Cell, int]] = {}
    for t, (date, *key) in enumerate(zip(dates.cells, *map(_texts, dimensions), strict=True)):
        earlier = groups.setdefault(tuple(key), {}).setdefault(date, t)
        if earlier != t:
            raise dates.error(
                t,
                f"{to_text(date)!r} repeats a date of the same series, from row "
                f"{dates.row(earlier)}. Keep one row for each series and period.",
            )
    return groups


def _texts(column: Column) -> Sequence[str]:
    return [to_text(cell) if cell == cell else "" for cell in column.cells]


def _present(cell: Cell) -> Cell:
    return "NA" if cell == ABSENT else cell
