"""The columns that the caller asked for, or else all that are series."""

from collections import Counter
from dataclasses import replace

import numpy as np

from .axis import Axis
from .cells import is_missing, is_word
from .dataset import default_names
from .errors import DataError
from .headings import names_flags
from .options import Options
from .table import Column, Table


def select(table: Table, axis: Axis, options: Options) -> list[Column]:
    candidates = [column for column in table.columns if column not in axis.columns]
    if not any(len(column.cells) for column in candidates):
        raise DataError("There are no observations.")
    if options.columns and any(column.name for column in candidates):
        return _by_name(table, options.columns)

    series = [column for column in candidates if not _is_text(column)] or candidates
    if options.columns and options.columns != options.names:
        named = zip(series, default_names(len(series)), strict=True)
        return _by_name(Table([replace(c, name=name) for c, name in named]), options.columns)
    if options.columns and len(series) != len(options.columns):
        transposed = len(series[0].cells) == len(options.columns)
        raise DataError(
            f"Data without names need one column for each of {', '.join(options.columns)}, "
            f"but there are {len(series)}."
            + (" They look transposed: each row must be one period." if transposed else "")
        )
    return series


def names_of(series: list[Column]) -> tuple[str, ...]:
    """The columns' own names, or y1, y2, ... where they have none."""
    defaults = default_names(len(series))
    names = tuple(column.name or default for column, default in zip(series, defaults, strict=True))
    for name, count in Counter(names).items():
        if count > 1:
            raise DataError(f"More than one column is named {name!r}. Rename one of them.")
    return names


def _by_name(table: Table, names: tuple[str, ...]) -> list[Column]:
    series = [table.find(name) for name in names]
    if len(set(series)) < len(series):
        raise DataError(f"Two of {names} match the same column.")
    return series


def _is_text(column: Column) -> bool:
    if isinstance(column.cells, np.ndarray) and column.sample:
        return False
    if not all(is_word(cell) or is_missing(cell) for cell in column.cells):
        return False
    return bool(column.sample) or names_flags(column.name)
