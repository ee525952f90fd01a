"""The arguments that say which data to read, and how."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mtsmc import examples
from mtsmc.data.errors import listed
from mtsmc.data.periods import FREQUENCY_NAMES

_PASSED_ON = (
    "start",
    "end",
    "sheet",
    "cell_range",
    "encoding",
    "decimal",
    "dayfirst",
    "header_row",
    "empty_rows",
    "dates",
    "frequency",
    "missing",
    "first_date",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("choosing the data").add_argument
    add(
        "--column",
        action="append",
        default=[],
        type=_pair,
        metavar="OBS=COL",
        help="read this observable from that column; may be repeated",
    )
    add("--start", metavar="DATE", help="the first period, such as 1984Q1")
    add("--end", metavar="DATE", help="the last period")
    add("--first-date", metavar="DATE", help="of the first row, if the data have no dates")

    group = parser.add_argument_group("reading the data, if a message asks for it")
    add = group.add_argument
    add("--sheet", help="the worksheet's name")
    add("--cell-range", metavar="B2:D200", help="the cells that hold the names and the data")
    add("--encoding", help="of a text file, such as cp1251")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/04 is in April")
    add("--header-row", type=int, metavar="ROW", help="the row of names, or 0 for none")
    add("--empty-rows", choices=("skip", "missing"), help="in data without dates")
    add("--frequency", choices=FREQUENCY_NAMES, help="the rows to read, if the file mixes them")
    add("--missing", action="append", metavar="MARKER", help="of missing values; may be repeated")
    add = group.add_mutually_exclusive_group().add_argument
    add("--dates", metavar="COL", help="the column of dates")
    add(
        "--no-dates",
        dest="dates",
        action="store_const",
        const=False,
        help="ignore the dates, and take the rows as they come",
    )


def options(args: argparse.Namespace, observed: Sequence[str]) -> dict[str, Any]:
    """The keyword arguments of `mtsmc.data.read` that the user gave.

    If there is any `--column`, `columns` maps every observable to its column.
    """
    given = {name: value for name in _PASSED_ON if (value := getattr(args, name)) is not None}
    columns: dict[str, str] = {}
    for name, column in args.column:
        if name not in observed:
            raise ValueError(
                f"--column names {name!r}, but the model observes {listed(observed)}. "
                "Write the observable first, and then its column."
            )
        if columns.setdefault(name, column) != column:
            raise ValueError(f"--column gives {name!r} both {columns[name]!r} and {column!r}.")
    if columns:
        given["columns"] = {name: columns.get(name, name) for name in observed}
    return given


def path_of(name: str) -> Path:
    """A file of the user's own hides an example."""
    try:
        return Path(name) if Path(name).is_file() else examples.path(f"{name}.csv")
    except ValueError:
        return Path(name)


def _pair(text: str) -> tuple[str, str]:
    name, _, column = (part.strip() for part in text.partition("="))
    if not (name and column):
        raise argparse.ArgumentTypeError(f"expected OBS=COL, such as y=GDPC1, not {text!r}")
    return name, column
