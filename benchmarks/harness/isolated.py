"""Work in a process of its own: for a cold start, a chosen set of cores, or peak memory.

A worker stays alive and repeats its job on request.
"""

import contextlib
import functools
import io
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
RELEASE = "37a9fa6"
_MEDIUM = ROOT / "mtsmc" / "examples" / "medium.mod"


class Worker:
    """One of the jobs below, with no compilation cache. `cores` index those that we may use.

    `library` is a folder with another version of mtsmc, such as `release` gives.
    """

    def __init__(
        self, job: str, *arguments: Any, cores: Sequence[int] | None = None, library: str = ""
    ) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "False"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        print(json.dumps([job, arguments, cores, library]), file=self._process.stdin, flush=True)

    def start(self, seed: int) -> None:
        print(seed, file=self._process.stdin, flush=True)

    def wait(self) -> dict[str, Any]:
        """The job's `seconds`, `cpu_seconds` and `values`, and the peak `megabytes` so far."""
        if not (line := self._process.stdout.readline()):
            raise RuntimeError("A worker ended early. Its error is above.")
        return json.loads(line)

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: Any) -> None:
        self._process.kill()
        self._process.wait()


@contextlib.contextmanager
def release(commit: str) -> Iterator[str]:
    """A folder with the library as it was at this commit of the clone."""
    command = ["git", "archive", "--format=zip", commit, "mtsmc"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        yield folder


def together(workers: Sequence[Worker], seed: int) -> list[dict[str, float]]:
    """Each worker's job once, all at the same time. A worker's first time includes compilation."""
    for worker in workers:
        worker.start(seed)
    return [worker.wait() for worker in workers]


def estimation(name: str) -> Callable[[int], Any]:
    """A run with the defaults, on a reference data set or at second order on a model file.

    The first one also reads the data and builds the model.
    """
    import mtsmc
    from benchmarks.problems import reference

    def run(seed: int) -> None:
        is_file = name.endswith(".mod")
        prior, target, approx = _read(name, 2) if is_file else reference.second_order(name).problem
        mtsmc.sample(seed, prior, target, approx=approx, progress=False)

    return run


def us_var(num_series: int) -> Callable[[int], Any]:
    """A run with the defaults on the US series. Later ones find the model compiled."""
    import mtsmc
    from benchmarks.large import var

    def run(seed: int) -> None:
        prior, target, approx = var.case(num_series).problem
        mtsmc.sample(seed, prior, target, approx=approx, progress=False)

    return run


def batch(filter: str, count: int, periods: int, size: int, repeats: int) -> Callable[[int], Any]:
    """Batches of RBC second-order likelihoods, on a sample that is repeated to any length."""
    import numpy as np

    import mtsmc
    from benchmarks.harness import measuring
    from benchmarks.problems import reference

    data = mtsmc.data.read(reference.FOLDER / "rbc_nonlinear.csv").values
    # Every other copy runs backwards, so that there is no jump between them.
    data = np.resize(np.vstack([data, data[::-1]]), (periods, 3))
    prior, target, _ = mtsmc.models.rbc(data, filter=filter, num_particles=size)
    means = reference.VALUES["rbc_nonlinear.csv"]["target"]["mean"]
    thetas = {name: np.full(count, value) for name, value in means.items()}
    likelihood = measuring.InSampler(prior, target, thetas)
    return lambda _: likelihood.time(thetas, repeats)


@functools.cache
def _read(path: str | Path, order: int) -> Any:
    import mtsmc

    with warnings.catch_warnings(action="ignore"):
        model = mtsmc.dsge.read_mod(path)
    return model.problem(order=order)


def medium(order: int, checkpoint: str | None = None) -> Callable[[int], Any]:
    """A run with the defaults on the medium-scale model. The first one reads and checks it too."""
    import mtsmc

    def run(seed: int) -> dict[str, Any]:
        prior, target, approx = _read(_MEDIUM, order)
        options = {"approx": approx, "checkpoint": checkpoint, "progress": False}
        result = mtsmc.sample(seed, prior, target, **options)
        table, legs = result.summary(), result.legs
        return {
            **{name: table[name] for name in ("mean", "mc_error", "sd")},
            "log_evidence": [leg.log_evidence for leg in legs],
            "log_evidence_se": [leg.log_evidence_se for leg in legs],
            "num_evals": [leg.num_evals for leg in legs],
            "leg_seconds": [leg.history.seconds.sum() for leg in legs],
            "filter_size": result.filter_size,
            "warnings": [warning for leg in legs for warning in leg.warnings],
        }

    return run


def medium_likelihood(thetas: dict[str, list[float]], gradient: bool) -> Callable[[int], Any]:
    """The Kalman likelihood or its gradient at these parameters, as the sampler evaluates it."""
    import numpy as np

    from mtsmc.evaluation.batching import Limits
    from mtsmc.evaluation.likelihood import likelihood_of
    from mtsmc.evaluation.space import NO_KEY, space_of

    prior, target, _ = _read(_MEDIUM, 1)
    space = space_of(prior, False, Limits())
    positions = space.encode({name: np.array(values) for name, values in thetas.items()})

    def run(_: int) -> None:
        likelihood = likelihood_of(target, space, "target")
        np.asarray(likelihood.gradient(positions) if gradient else likelihood(NO_KEY, positions))

    return run


def solution(path: str) -> Callable[[int], Any]:
    """The first-order solution of a model file that has been read."""
    import mtsmc

    model = mtsmc.dsge.read_mod(path)
    return lambda _: {"rule": model.solve().rule.tolist()}


def phases(path: str) -> Callable[[int], Any]:
    """Seconds of tracing, lowering and XLA for a likelihood, its gradient, and it on other data."""
    import jax.numpy as jnp
    import numpy as np

    import mtsmc
    from mtsmc.evaluation.batching import Limits
    from mtsmc.evaluation.likelihood import likelihood_of
    from mtsmc.evaluation.space import NO_KEY, space_of
    from mtsmc.numerics.fallback import unchecked

    with warnings.catch_warnings(action="ignore"):
        model = mtsmc.dsge.read_mod(path)
    prior, target, _ = model.problem(check=False)
    other = model.problem(0.9 * target.sample.data.values, check=False).target
    space = space_of(prior, True, Limits())

    def timed(make: Callable[[], Any]) -> dict[str, float]:
        started, batch, traced = time.perf_counter(), make(), time.perf_counter()
        batch.prepare()
        lowered = time.perf_counter()
        batch(NO_KEY, np.zeros((1, space.size)))
        spans = np.diff([started, traced, lowered, time.perf_counter()])
        return dict(zip(("tracing", "lowering", "XLA"), spans, strict=True))

    def gradient() -> Any:
        with unchecked(True):
            density = likelihood_of(target, space, "target")
            return density._differentiated(jnp.append, Limits(chunk_size=1))

    return lambda _: {
        "the likelihood": timed(lambda: likelihood_of(target, space, "target")),
        "the gradient of its climbs": timed(gradient),
        "the likelihood of other data": timed(lambda: likelihood_of(other, space, "target")),
    }


def keep_to(cores: Sequence[int]) -> None:
    """These of the cores that we may use. Where the system cannot, only our own threads do."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[core] for core in cores])
        return
    from mtsmc.runtime import machine

    machine.cores = lambda: len(cores)


def _serve(job: str, arguments: list[Any], cores: list[int] | None, library: str) -> None:
    sys.path[:0] = [library] * bool(library)
    if cores:  # before JAX starts its threads
        keep_to(cores)
    from benchmarks.harness.measuring import peak_gigabytes

    jobs = (estimation, us_var, batch, medium, medium_likelihood, solution, phases)
    run = {each.__name__: each for each in jobs}[job](*arguments)
    for line in sys.stdin:
        started, cpu_started = time.perf_counter(), time.process_time()
        values = run(int(line))
        found = {
            "seconds": time.perf_counter() - started,
            "cpu_seconds": time.process_time() - cpu_started,
            "megabytes": 1e3 * peak_gigabytes(),
            "values": values if isinstance(values, dict) else None,
        }
        print(json.dumps(found), flush=True)


if __name__ == "__main__":
    _serve(*json.loads(sys.stdin.readline()))
