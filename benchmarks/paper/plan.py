"""How much to run, and where finished runs are kept."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt

PSI = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


class Size(NamedTuple):
    normal_runs: int
    var_samples: int
    var_runs: int  # on the first sample; each of the others gets one
    var_particles: int
    rbc_samples: int
    rbc_particles: int
    rbc_assessed: int  # the particles behind the variance of the weights
    rbc_psi: tuple[float, ...] = PSI
    cpu_time: bool = False  # time by the process's CPU seconds, which a busy machine leaves alone

    def clock(self) -> float:
        return time.process_time() if self.cpu_time else time.perf_counter()


SIZES = {
    "quick": Size(2, 1, 2, 100, 1, 60, 100),
    "default": Size(30, 5, 5, 500, 4, 150, 1000),
    # The paper's particles and sample lengths, without its repeats. The RBC model runs on the mild
    # sample alone, at the ψ for which the paper quotes a figure.
    "once": Size(2, 1, 1, 500, 0, 1000, 1000, (0.0, 0.2, 1.0), cpu_time=True),
    "full": Size(100, 6, 200, 500, 4, 1000, 1000),
}


class Store:
    """A folder with one JSON file for each finished job."""

    def __init__(self, folder: Path, setting: dict[str, Any]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self.setting = folder, setting
        if self.get("setting", lambda: setting) != json.loads(json.dumps(setting)):
            raise SystemExit(
                f"{folder} holds runs of another size, version or machine, whose times would not "
                "compare. Give another --out."
            )

    def get(self, name: str, compute: Callable[[], Any]) -> Any:
        path = self._folder / f"{name}.json"
        if not path.exists():
            print(name, file=sys.stderr, flush=True)
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(compute(), default=lambda array: array.tolist()))
            partial.replace(path)
        return json.loads(path.read_text())


def grid(rows: int, columns: int, **options: Any) -> Any:
    inches = (3.6 * columns, 2.8 * rows)
    return plt.subplots(rows, columns, figsize=inches, layout="constrained", **options)[1]


def save(axes: Any, path: Path) -> None:
    figure = axes.flat[0].figure
    figure.savefig(path, dpi=110)
    plt.close(figure)
