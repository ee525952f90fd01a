"""Work in a process of its own: for a cold start, a chosen set of cores, or peak memory.

A worker stays alive and repeats its job on request. Workers can then take short turns, so that a
shared machine's drift in speed falls on all of them alike.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any


class Worker:
    """One of the jobs below, with no compilation cache. `cores` index those that we may use."""

    def __init__(self, job: str, *arguments: Any, cores: Sequence[int] | None = None) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, json.dumps([job, arguments, cores])],
            env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "False"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def start(self, seed: int) -> None:
        print(seed, file=self._process.stdin, flush=True)

    def wait(self) -> dict[str, float]:
        """The job's `seconds`, and the peak `megabytes` so far."""
        if not (line := self._process.stdout.readline()):
            raise RuntimeError("A worker ended early. Its error is above.")
        return json.loads(line)

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: Any) -> None:
        self._process.kill()
        self._process.wait()


def together(workers: Sequence[Worker], seed: int) -> list[dict[str, float]]:
    """Each worker's job once, all at the same time. A worker's first time includes compilation."""
    for worker in workers:
        worker.start(seed)
    return [worker.wait() for worker in workers]


def estimation(name: str) -> Callable[[int], Any]:
    """A run with the defaults. The first one also reads the data and builds the model."""
    import mtsmc
    from benchmarks import reference

    def run(seed: int) -> None:
        prior, target, approx = reference.second_order(name).problem
        mtsmc.sample(seed, prior, target, approx=approx, progress=False)

    return run


def us_var(num_series: int) -> Callable[[int], Any]:
    """A run with the defaults on the US series. Later ones find the model compiled."""
    import mtsmc
    from benchmarks import var_size

    def run(seed: int) -> None:
        prior, target, approx = var_size.case(num_series).problem
        mtsmc.sample(seed, prior, target, approx=approx, progress=False)

    return run


def batch(filter: str, count: int, periods: int, size: int, repeats: int) -> Callable[[int], Any]:
    """Batches of RBC second-order likelihoods, on a sample that is repeated to any length."""
    import numpy as np

    import mtsmc
    from benchmarks import measuring, reference

    data = mtsmc.data.read(reference.FOLDER / "rbc_nonlinear.csv").values
    # Every other copy runs backwards, so that there is no jump between them.
    data = np.resize(np.vstack([data, data[::-1]]), (periods, 3))
    prior, target, _ = mtsmc.models.rbc(data, filter=filter, num_particles=size)
    means = reference.VALUES["rbc_nonlinear.csv"]["target"]["mean"]
    thetas = {name: np.full(count, value) for name, value in means.items()}
    likelihood = measuring.InSampler(prior, target, thetas)
    return lambda _: likelihood.time(thetas, repeats)


def _serve(job: str, arguments: list[Any], cores: list[int] | None) -> None:
    if cores:  # before JAX starts its threads
        os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[core] for core in cores])
    from benchmarks.measuring import peak_gigabytes

    run = {"estimation": estimation, "batch": batch, "us_var": us_var}[job](*arguments)
    for line in sys.stdin:
        started = time.perf_counter()
        run(int(line))
        found = {"seconds": time.perf_counter() - started, "megabytes": 1e3 * peak_gigabytes()}
        print(json.dumps(found), flush=True)


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
