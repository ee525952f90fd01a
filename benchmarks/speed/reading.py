"""Read a large CSV file, beside `pandas.read_csv`: python -m benchmarks.speed.reading"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import reporting
from mtsmc.data import read

TARGET = 3.0  # times the CPU time of pandas
REPEATS = 7
# For each kind of file: the share of missing values, and how pandas writes it.
FILES: dict[str, tuple[float, dict[str, Any]]] = {
    "4 decimals": (0.0, {"float_format": "%.4f"}),
    "17 digits": (0.0, {}),
    "4 decimals, 5% missing": (0.05, {"float_format": "%.4f"}),
    "semicolons and decimal commas": (0.0, {"float_format": "%.4f", "sep": ";", "decimal": ","}),
}


def large_files(quick: bool) -> list[dict[str, Any]]:
    shape = (1000, 50) if quick else (8000, 250)
    with tempfile.TemporaryDirectory() as folder:
        return [_compare(kind, shape, Path(folder) / "data.csv") for kind in FILES]


def _compare(kind: str, shape: tuple[int, int], path: Path) -> dict[str, Any]:
    share, style = FILES[kind]
    rng = np.random.default_rng(0)
    values = np.where(rng.random(shape) < share, np.nan, rng.normal(size=shape))
    frame = pd.DataFrame(values, index=pd.bdate_range("1990-01-01", periods=shape[0], name="date"))
    frame.add_prefix("x").to_csv(path, **style)
    marks = {name: style[name] for name in ("sep", "decimal") if name in style}

    def ours() -> np.ndarray:
        return read(path).values

    def theirs() -> pd.DataFrame:
        return pd.read_csv(path, index_col=0, **marks)

    np.testing.assert_allclose(ours(), theirs(), rtol=0, atol=1e-14)
    # In alternate turns, so that a busy machine slows both alike.
    seconds, peer = np.min([[_cpu_seconds(ours), _cpu_seconds(theirs)] for _ in range(REPEATS)], 0)
    return {
        "work": f"{shape[0]:,} × {shape[1]}, {kind}",
        "ours": f"{seconds:.2f} s, {_peak_megabytes(ours):.0f} MB",
        "beside": f"pandas {pd.__version__}: {peer:.2f} s",
        "ratio": float(seconds / peer),
        "target": f"at most {TARGET:g}×",
        "met": bool(seconds <= TARGET * peer),
    }


def _cpu_seconds(run: Callable[[], Any]) -> float:
    started = time.process_time()
    run()
    return time.process_time() - started


def _peak_megabytes(run: Callable[[], Any]) -> float:
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


if __name__ == "__main__":
    reporting.main("reading", __doc__, {"large_files": large_files})
