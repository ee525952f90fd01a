"""Rank saved runs on the same data by their evidence."""

import argparse
from pathlib import Path

import mtsmc
from mtsmc.cli.output import save, say
from mtsmc.cli.saved_run import file_of
from mtsmc.results.table import Table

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
    files = [file_of(path) for path in args.runs]
    for number, file in enumerate(files):
        if any(map(file.samefile, files[:number])):
            raise ValueError(f"The run {args.runs[number]} is given twice.")
    if args.out and args.out.exists() and any(map(args.out.samefile, files)):
        raise ValueError(f"The table would replace the run in {args.out}. Give another --out.")
    table = mtsmc.compare(dict(zip(map(str, args.runs), map(mtsmc.load, files), strict=True)))
    say(table)
    if args.out:
        save(_WRITERS[args.out.suffix.lower()](table).encode(errors="replace"), args.out)
