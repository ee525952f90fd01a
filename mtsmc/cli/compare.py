"""Rank saved runs on the same data by their evidence."""

import argparse
from pathlib import Path

import mtsmc
from mtsmc.cli.output import say
from mtsmc.results.table import Table

# In a run's folder, the first of these that exists is its latest state.
_FILES = ("replacement.mtsmc", "result.mtsmc", "checkpoint.mtsmc")
_WRITERS = {".csv": Table.to_csv, ".tex": Table.to_latex, ".html": Table.to_html}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", type=Path, metavar="RUN", help="the folder of a run, or a saved result")
    add("--out", type=Path, metavar="FILE", help=f"save the table too: {', '.join(_WRITERS)}")


def run(args: argparse.Namespace) -> None:
    if args.out and args.out.suffix.lower() not in _WRITERS:
        raise ValueError(f"--out must end in one of {', '.join(_WRITERS)}, unlike {args.out}.")
    if len(args.runs) < 2:
        raise ValueError("Give at least two runs to compare.")
    files = [_file_of(path) for path in args.runs]
    for number, file in enumerate(files):
        if any(map(file.samefile, files[:number])):
            raise ValueError(f"The run {args.runs[number]} is given twice.")
    table = mtsmc.compare(dict(zip(map(str, args.runs), map(mtsmc.load, files), strict=True)))
    say(table)
    if args.out:
        _WRITERS[args.out.suffix.lower()](table, args.out)


def _file_of(path: Path) -> Path:
    if not path.exists():
        raise ValueError(f"There is no run {path}.")
    if not path.is_dir():
        return path
    if not (found := [path / name for name in _FILES if (path / name).is_file()]):
        raise ValueError(f"The folder {path} holds no run: it has no result.mtsmc.")
    return found[0]
