"""First runs, which are mostly compilation, beside the last release."""

import contextlib
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import isolated, measuring, reporting
from benchmarks.published.estimations import SW, Files, Rows, read
from mtsmc.dsge import ModFileError


def large_solution(files: Files, quick: bool) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "ring.mod")).write_text(_ring(25 if quick else 100))
        new, old = _beside_the_release(("solution", str(path)), 1 if quick else 2)
    np.testing.assert_allclose(new["values"]["rule"], old["values"]["rule"], atol=1e-9)
    return [_row(f"`solve` with {len(new['values']['rule'])} variables", new, old, 5)]


def first_rbc_run(files: Files, quick: bool) -> Rows:
    new, old = _beside_the_release(("estimation", "rbc_nonlinear"), 1 if quick else 3)
    return [_row("A first run of the RBC model", new, old, 1.5)]


def profile(files: Files, quick: bool) -> Rows:
    with isolated.Worker("phases", str(files[SW])) as worker:
        found = isolated.together([worker], 0)[0]["values"]
    texts = {
        work: ", ".join(f"{phase} {seconds:.1f} s" for phase, seconds in phases.items())
        for work, phases in found.items()
    }
    return [reporting.check(f"Smets-Wouters, {work}", x, "", None) for work, x in texts.items()]


def reading(files: Files, quick: bool) -> Rows:
    """Every model file in the checkout. Some are refused, such as those of optimal policy."""
    seconds = {}
    for path in sorted(files[SW].parents[1].rglob("*.mod"))[:: 10 if quick else 1]:
        started = time.perf_counter()
        with contextlib.suppress(ModFileError):
            read(path)
        seconds[str(path.relative_to(files[SW].parents[1]))] = time.perf_counter() - started
    slowest = max(seconds, key=seconds.__getitem__)
    text = (
        f"a median of {np.median([*seconds.values()]):.2f} s; {slowest}, {seconds[slowest]:.0f} s"
    )
    return [reporting.check(f"Reading {len(seconds)} files", text, "", None)]


def _beside_the_release(job: tuple, turns: int) -> list[dict[str, Any]]:
    """The quickest first run of each version, which take turns."""

    def first_run(library: str) -> dict[str, Any]:
        with isolated.Worker(*job, library=library) as worker:
            return isolated.together([worker], 0)[0]

    with isolated.release(isolated.RELEASE) as old:
        runs = [(first_run(""), first_run(old)) for _ in range(turns)]
    return [min(each, key=lambda run: run["seconds"]) for each in zip(*runs, strict=True)]


def _row(work: str, new: dict[str, Any], old: dict[str, Any], target: float) -> dict[str, Any]:
    texts = (f"{run['seconds']:.1f} s, {run['cpu_seconds']:.1f} of CPU" for run in (new, old))
    return measuring.row(work, *texts, old["seconds"] / new["seconds"], target)


def _ring(count: int) -> str:
    """So many New Keynesian economies of four variables, each pulled by the next one's output."""
    return f"""
        @#define N = {count}
        parameters beta kappa phi rho pull;
        beta = 0.99; kappa = 0.1; phi = 1.5; rho = 0.8; pull = 0.1;
        @#for j in 1:N
          var y@{{j}} p@{{j}} r@{{j}} a@{{j}}; varexo e@{{j}};
        @#endfor
        model(linear);
        @#for j in 1:N
          y@{{j}} = 0.6*y@{{j}}(+1) + 0.4*y@{{j}}(-1) - (r@{{j}} - p@{{j}}(+1))/@{{1 + j/N}}
                    + pull*(y@{{mod(j, N) + 1}} - y@{{j}}) + a@{{j}};
          p@{{j}} = beta*p@{{j}}(+1) + kappa*y@{{j}};
          r@{{j}} = rho*r@{{j}}(-1) + (1 - rho)*phi*p@{{j}};
          a@{{j}} = @{{0.9 - 0.4*j/N}}*a@{{j}}(-1) + e@{{j}};
        @#endfor
        end;
    """


SECTIONS = (large_solution, first_rbc_run, profile, reading)
