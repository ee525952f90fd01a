"""The tables of an empirical paper for the medium-scale model, at first order and 1,000 draws.

Another process estimates the model, once, so the times here include all compiling.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import mtsmc
from benchmarks.harness import reporting
from benchmarks.harness.measuring import Row, peak_gigabytes
from benchmarks.large.first_order import model
from mtsmc.dsge import analysis

POSTERIOR = Path(__file__).parents[1] / "out" / "medium-first-order.mtsmc"
_TARGET = 30.0
_ESTIMATE = """
import pathlib, sys, mtsmc
from benchmarks.large.first_order import model
pathlib.Path(sys.argv[1]).parent.mkdir(exist_ok=True)
mtsmc.sample(0, *model().problem(order=1)[:2]).save(sys.argv[1])
"""


def results(quick: bool) -> list[Row]:
    if not POSTERIOR.exists():
        subprocess.run([sys.executable, "-c", _ESTIMATE, str(POSTERIOR)], check=True)
    medium, posterior, count = model(), mtsmc.load(POSTERIOR), 100 if quick else 1000
    both, options = (medium, posterior), {"order": 1, "num_draws": count}
    works: dict[str, Callable[[], Any]] = {
        "Variance decomposition, five horizons": lambda: analysis.variance_decomposition(
            *both, [1, 4, 8, 40, None], **options
        ),
        "Historical decomposition, 36 variables": lambda: analysis.historical_decomposition(
            0, *both, **options
        ),
        "Conditional forecast": lambda: analysis.forecast(
            0, *both, conditions={"robs": [1.0] * 4}, **options
        ),
        "Moments": lambda: analysis.moments(0, *both, **options).table(),
        "Identification": lambda: analysis.identification(*both).summary(),
        "Eigenvalues": lambda: analysis.eigenvalues(medium).summary(),
        "Table of priors and posteriors, with the joint mode": lambda: mtsmc.parameter_table(
            posterior, medium.prior, medium.problem(order=1, check=False).target
        ),
    }
    rows, times = [], []
    for work, run in works.items():
        started = np.array([time.perf_counter(), time.process_time()])
        run()
        times.append([time.perf_counter(), time.process_time()] - started)
        rows.append(reporting.check(work, _seconds(*times[-1]), "", None))
    wall, cpu = np.sum(times, axis=0)
    ours = f"{_seconds(wall, cpu)}, {peak_gigabytes():.1f} GB"
    met = None if quick else wall <= _TARGET
    return [*rows, reporting.check(f"All, {count:,} draws", ours, f"≤ {_TARGET:.0f} s", met)]


def _seconds(wall: float, cpu: float) -> str:
    return f"{wall:.1f} s ({cpu:.1f} s of CPU)"


if __name__ == "__main__":
    reporting.main("results", __doc__, {"results": results})
