"""The default settings on problems that are drawn at random, beside answers found another way.

Each seed is a problem. To judge a change, use seeds that played no part in making it. The JSON
file holds each run's decisions, and so shows the seeds on which a rule acts. To see what that rule
earns, run those again with `--seeds` and `--policy`.
"""

import argparse
import itertools
import json
import multiprocessing
import os
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.generated.problems import FAMILIES, SETTINGS, change_policy, run
from benchmarks.harness.reporting import environment
from mtsmc.policy import POLICY
from mtsmc.runtime.machine import cores

# A process keeps every program that it has compiled, so each makes only so many runs.
_RUNS_IN_A_PROCESS = 25


def line(row: dict[str, Any]) -> str:
    errors = "failed"
    if "mean" in row:
        errors = "means {mean:.2f} sd, sds {sd:.0%}, evidence {evidence:+.2f} ± {se:.2f}".format(
            **row
        )
    outcome = ("right" if row["right"] else "WRONG") + ", warned" * bool(row["warnings"])
    return "{seed} {family} ({size}), {setting}: ".format(**row) + (
        f"{errors}, {row['seconds']:.0f} CPU s: {outcome}"
    )


def table(rows: list[dict[str, Any]]) -> str:
    right = [row for row in rows if row["right"]]
    silent = sum(not (row["right"] or row["warnings"]) for row in rows)
    warned = sum(bool(row["warnings"]) for row in right)
    return (
        "| Measure | Found | Target |\n|---|---|---|\n"
        f"| Right | {len(right)} of {len(rows)} ({len(right) / len(rows):.1%}) | 98% |\n"
        f"| Wrong with no warning | {silent} | None |\n"
        f"| Warnings on right answers | {warned} ({warned / max(len(right), 1):.1%}) | 5% |\n"
        f"| Problems drawn again for want of an answer | {sum(r['redraws'] for r in rows)} | |"
    )


def setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    if name not in vars(POLICY):
        raise argparse.ArgumentTypeError(f"the policy has no {name!r}")
    return name, type(getattr(POLICY, name))(value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seeds", type=int, nargs="+", help="in place of --first and --count")
    parser.add_argument("--family", choices=list(FAMILIES))
    parser.add_argument("--setting", choices=list(SETTINGS))
    text = "change a number of mtsmc.policy, to see what its rule earns"
    parser.add_argument("--policy", type=setting, action="append", metavar="NAME=VALUE", help=text)
    parser.add_argument("--processes", type=int, default=cores())
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out/generated.json"))
    args = parser.parse_args()
    args.out.parent.mkdir(parents=True, exist_ok=True)
    seeds, rows = args.seeds or range(args.first, args.first + args.count), []
    tasks = itertools.product(seeds, [args.family], [args.setting])
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as cache:
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", cache)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.02")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        changes = (dict(args.policy or ()),)
        with context.Pool(args.processes, change_policy, changes, _RUNS_IN_A_PROCESS) as pool:
            for row in pool.imap_unordered(run, tasks):
                rows.append(row)
                print(line(row), flush=True)
                args.out.write_text(json.dumps({**environment(), "runs": rows}, indent=1))
    print(table(rows))


if __name__ == "__main__":
    main()
