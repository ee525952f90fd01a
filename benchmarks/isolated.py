"""Measurements that need a process of their own: a cold start, one core, or peak memory."""

import json
import os
import subprocess
import sys
import time
from typing import Any


def measure(function: str, *arguments: Any, cores: int | None = None) -> dict[str, Any]:
    """Call one of the functions below in a new process; with no cache, unless `cores` is set."""
    command = [sys.executable, "-m", __name__, json.dumps([function, arguments, cores])]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": str(bool(cores))}
    done = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, timeout=3600, check=True
    )
    return json.loads(done.stdout)


def estimation(name: str, num_seeds: int) -> dict[str, Any]:
    """From reading the data to the first result, and then further runs."""
    from benchmarks import reference

    started = time.perf_counter()
    case = reference.second_order(name)
    building = time.perf_counter() - started
    seconds = reference.repeat(case, num_seeds).seconds
    return {"cold": building + seconds[0], "warm": seconds[1:].tolist()}


def batch(filter: str, count: int, periods: int, size: int) -> dict[str, Any]:
    """One batch of RBC second-order likelihoods, on a sample that is repeated to any length."""
    import numpy as np

    import mtsmc
    from benchmarks import measuring, reference

    data = mtsmc.data.read(reference.FOLDER / "rbc_nonlinear.csv").values
    # Every other copy runs backwards, so that there is no jump between them.
    data = np.resize(np.vstack([data, data[::-1]]), (periods, 3))
    prior, target, _ = mtsmc.models.rbc(data, filter=filter, num_particles=size)
    means = reference.VALUES["rbc_nonlinear.csv"]["target"]["mean"]
    thetas = {name: np.full(count, value) for name, value in means.items()}
    seconds = count * measuring.InSampler(prior, target, thetas).time(thetas, repeats=5).seconds
    return {
        "seconds": seconds,
        "megabytes": 1e3 * measuring.peak_gigabytes(),
    }


if __name__ == "__main__":
    name, given, num_cores = json.loads(sys.argv[1])
    if num_cores:  # before JAX starts its threads
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:num_cores])
    print(json.dumps({"estimation": estimation, "batch": batch}[name](*given)))
