"""The command line that benchmarks share: run sections, print a table, write JSON."""

import argparse
import contextlib
import importlib.metadata
import json
import math
import platform
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax

import mtsmc
from mtsmc.runtime.machine import cores

Section = Callable[[bool], Iterable[dict[str, Any]]]

_PACKAGES = ("mtsmc", "jax", "jaxlib", "numpy", "blackjax", "cuthbert")


def environment() -> dict[str, Any]:
    """Versions and hardware."""
    versions, processor = {"python": platform.python_version()}, platform.processor()
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if "model name" in line).split(":")[1].strip()
    devices = [device.device_kind for device in jax.devices()]
    return {"versions": versions, "processor": processor, "cores": cores(), "devices": devices}


def main(
    name: str,
    description: str | None,
    sections: Mapping[str, Section],
    arguments: list[str] | None = None,
    minutes: float = math.inf,
) -> list[dict[str, Any]]:
    """Each row has `work`, `ours` and `met`, and may have `beside`, `ratio` and `target`.

    A row is printed and saved as soon as it is made. A section that fails loses nothing else.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, whose figures are rough")
    parser.add_argument("--only", nargs="+", choices=list(sections), default=list(sections))
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out") / f"{name}.json")
    parser.add_argument("--minutes", type=float, default=minutes, help="after which no row starts")
    args = parser.parse_args(arguments)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", mtsmc.SamplerWarning)  # Rows count them where they matter.
    report: dict[str, Any] = {**environment(), "quick": args.quick, "sections": {}}
    deadline = time.perf_counter() + 60 * args.minutes
    print("| Work | Ours | Beside | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    for section in args.only:
        started, rows = time.perf_counter(), report["sections"].setdefault(section, [])
        for row in _rows(section, sections[section], args.quick, deadline):
            rows.append(row)
            cells = (row.get(key) for key in ("work", "ours", "beside", "ratio", "target", "met"))
            print(f"| {' | '.join(map(_cell, cells))} |", flush=True)
            args.out.write_text(json.dumps(report, indent=1, default=lambda array: array.tolist()))
        print(f"({section}: {time.perf_counter() - started:.0f} s)", file=sys.stderr)
    rows = [row for rows in report["sections"].values() for row in rows]
    if failed := [row["work"] for row in rows if "traceback" in row.get("details", ())]:
        raise SystemExit(f"These sections failed: {', '.join(failed)}.")
    return rows


def _rows(name: str, section: Section, quick: bool, deadline: float) -> Iterator[dict[str, Any]]:
    try:
        if time.perf_counter() < deadline:
            for row in (rows := section(quick)):
                yield row
                if time.perf_counter() > deadline and not isinstance(rows, list):
                    break
            else:
                return
        yield check(name, "stopped for time: raise --minutes", "", None)
    except Exception as error:
        traceback.print_exc()
        text = f"failed: {error!r:.200}"
        yield check(name, text, "", False, traceback=traceback.format_exc())


def check(work: str, ours: str, target: str, met: Any, **details: Any) -> dict[str, Any]:
    """A row that is not a ratio."""
    met = None if met is None else bool(met)
    return {"work": work, "ours": ours, "target": target, "met": met, "details": details}


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if isinstance(value, float):
        return f"{value:.3g}×" if value < 1000 else f"{value:,.0f}×"
    return f"{value}×" if isinstance(value, int) else value or ""
