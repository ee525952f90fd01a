"""`mtsmc estimate` in a fresh process with an empty cache, and the same run from other seeds.

The US series to 2023 are from FRED-QD (McCracken and Ng; Federal Reserve Bank of St. Louis,
modified ODC-BY 1.0): growth of output per adult, inflation of its deflator, and the funds rate.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mtsmc
from benchmarks.harness import isolated, measuring, reporting
from benchmarks.problems.reference import FOLDER
from mtsmc import dsge, examples
from mtsmc.results import archive

Files, Rows = dict[str, Path], list[dict[str, Any]]
SW, JQ = "Smets_Wouters_2007_45", "Jermann_Quadrini_2012_NK"
_TO_2023, _DATES = FOLDER / "us_1984q1_2023q2.csv", {"start": "1984Q1", "end": "2023Q2"}


def files_in(dsge_mod: Path, dynare: Path) -> Files:
    """Those that come with priors and data."""
    names = (SW, JQ, "Smets_Wouters_2007", "GarciaCicco_et_al_2010")
    found = {name: next(dsge_mod.rglob(f"{name}.mod"), dsge_mod / f"{name}.mod") for name in names}
    found["fs2000"] = dynare / "examples" / "fs2000.mod"
    for path in found.values():
        if not path.is_file():
            raise SystemExit(f"There is no {path}.")
    return found


def read(path: Path) -> dsge.Model:
    with warnings.catch_warnings(action="ignore"):
        return dsge.read_mod(path)


class Command(NamedTuple):
    seconds: float
    silence: float  # the longest, from the first line of output on
    result: Any
    modes: dict[str, np.ndarray] | None  # the Laplace mixture at which the last leg started

    @classmethod
    def run(cls, *arguments: Any, library: str = str(isolated.ROOT)) -> "Command":
        with tempfile.TemporaryDirectory() as folder:
            words = [sys.executable, "-m", "mtsmc", "estimate", *map(str, arguments), "--progress"]
            settings = {"XDG_CACHE_HOME": folder, "PYTHONPATH": library, "PYTHONUNBUFFERED": "1"}
            options: Any = {
                "cwd": folder,
                "env": os.environ | settings,
                "stderr": subprocess.STDOUT,
            }
            started = time.perf_counter()
            with subprocess.Popen(
                [*words, "--out", "run"], stdout=subprocess.PIPE, **options
            ) as run:
                lines = [(time.perf_counter(), line) for line in run.stdout or ()]
            seconds, silence = time.perf_counter() - started, np.diff([t for t, _ in lines]).max()
            if run.returncode:
                raise RuntimeError(b"".join(line for _, line in lines[-20:]).decode())
            leg = archive.read(Path(folder, "run/checkpoint.mtsmc"))["resume"]["legs"]["target"]
            return cls(
                seconds, silence, mtsmc.load(Path(folder, "run/result.mtsmc")), leg["sketch"]
            )

    def row(self, work: str, limit: float | None) -> dict[str, Any]:
        found = self.result
        text = (
            f"{self.seconds:.0f} s, never silent for over {self.silence:.1f} s; "
            f"{found.log_evidence:.2f} ± {found.log_evidence_se:.2f}; {found.num_modes} modes; "
            f"{len(found.warnings)} warnings"
        )
        met = limit and self.seconds <= limit
        return reporting.check(work, text, f"{limit} s" if limit else "", met, said=found.warnings)


def smets_wouters(files: Files, quick: bool) -> Rows:
    ours = Command.run(files[SW])
    results = _with_more_seeds(ours, read(files[SW]).problem(check=False), 2 if quick else 5)
    masses = np.array([_masses(result, ours.modes) for result in results])
    spread = masses.std(axis=0, ddof=1)
    text = ", ".join(f"{x:.3f} (sd {sd:.3f})" for x, sd in zip(masses.mean(0), spread, strict=True))
    return [
        ours.row("Smets-Wouters", 90),
        _agreement("Smets-Wouters", results, 0.1),
        reporting.check("Smets-Wouters, the modes' masses", text, "sd 0.05", spread.max() <= 0.05),
    ]


def beside_the_release(files: Files, quick: bool) -> Rows:
    with isolated.release(isolated.RELEASE) as library:
        old, new = Command.run(files[SW], library=library).seconds, Command.run(files[SW]).seconds
    return [measuring.row("Smets-Wouters", f"{new:.0f} s", f"{old:.0f} s", old / new, 4)]


def jermann_quadrini(files: Files, quick: bool) -> Rows:
    ours = Command.run(files[JQ])
    results = _with_more_seeds(ours, read(files[JQ]).problem(check=False), 2 if quick else 3)
    return [ours.row("Jermann-Quadrini", 180), _agreement("Jermann-Quadrini", results, 0.3)]


def fat_tails(files: Files, quick: bool) -> Rows:
    dates = (f"--{name}={date}" for name, date in _DATES.items())
    ours = Command.run("new_keynesian", "--fat-tails", "--data", _TO_2023, *dates)
    model = read(examples.path("new_keynesian")).with_fat_tails()
    problem = model.problem(_TO_2023, check=False, **_DATES)
    results = _with_more_seeds(ours, problem, 2 if quick else 3)
    return [ours.row("Fat tails through 2023", 120), _agreement("Fat tails", results, 0.3)]


def other_files(files: Files, quick: bool) -> Rows:
    return [Command.run(files[name]).row(name, None) for name in files if name not in (SW, JQ)]


def _with_more_seeds(first: Command, problem: mtsmc.Problem, count: int) -> list[mtsmc.Result]:
    prior, target, approx = problem
    return [first.result, *(mtsmc.sample(n, prior, target, approx=approx) for n in range(1, count))]


def _agreement(work: str, results: list[mtsmc.Result], most: float) -> dict[str, Any]:
    values, errors = np.array([(each.log_evidence, each.log_evidence_se) for each in results]).T
    text = ", ".join(f"{x:.2f} ± {error:.2f}" for x, error in zip(values, errors, strict=True))
    spread, said = values.std(ddof=1), [each.warnings for each in results]
    met = max(spread, *errors) <= most
    return reporting.check(
        f"{work}, evidence", f"{text}; sd {spread:.2f}", f"sd {most}", met, said=said
    )


def _masses(result: mtsmc.Result, modes: Any) -> np.ndarray:
    """A particle belongs to the mode whose normal has the highest density there."""
    gaps = np.einsum("kij,nkj->nki", modes["whiteners"], result.positions[:, None] - modes["means"])
    volumes = np.log(np.diagonal(modes["factors"], 0, 1, 2)).sum(axis=1)
    nearest = np.argmin(np.sum(gaps**2, axis=2) / 2 + volumes, axis=1)
    return np.bincount(nearest, result.weights, len(volumes))


SECTIONS = (smets_wouters, beside_the_release, jermann_quadrini, fat_tails, other_files)
