"""Time a likelihood over a batch of parameters, our way or a peer's, and make a row of results."""

import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import space_of

Thetas = dict[str, np.ndarray]
Row = dict[str, Any]


class Timing(NamedTuple):
    """Log-likelihoods, and the seconds for each of them, compilation apart."""

    values: np.ndarray
    seconds: float
    cpu_seconds: float
    compile_seconds: float
    setting: str = ""

    @property
    def sd(self) -> float:
        return float(np.std(self.values, ddof=1))

    @property
    def cost(self) -> float:
        """Variance × time, which does not depend on a bootstrap filter's size."""
        return self.sd**2 * self.seconds

    def times(self) -> Row:
        return {
            "ms": 1e3 * self.seconds,
            "cpu_ms": 1e3 * self.cpu_seconds,
            "compile_seconds": self.compile_seconds,
            "setting": self.setting,
        }

    def summary(self) -> Row:
        """For values at one θ. The log of their mean estimates the exact log-likelihood."""
        log_mean = np.logaddexp.reduce(self.values) - np.log(len(self.values))
        return {
            **self.times(),
            "sd": self.sd,
            "log_mean": float(log_mean),
            "draws": len(self.values),
        }

    def __str__(self) -> str:
        return f"{1e3 * self.seconds:.3g} ms, sd {self.sd:.2g}"


class InSampler:
    """A likelihood compiled and batched over chunks and cores as the sampler does it."""

    def __init__(self, prior: Any, likelihood: Callable[..., Any], example: Thetas) -> None:
        self._space = space_of(prior, True, Limits())
        position = self._space.encode(first(example, 1))
        started = time.perf_counter()
        self._batch = likelihood_of(likelihood, self._space, "target")
        self._batch(jax.random.key(0), position)
        self._compile_seconds = time.perf_counter() - started

    def time(self, thetas: Thetas, repeats: int = 3) -> Timing:
        positions, key = self._space.encode(thetas), jax.random.key(1)
        return best_of(repeats, lambda: self._batch(key, positions), self._compile_seconds)


def under_vmap(likelihood: Callable[..., Any], thetas: Thetas, widths: Sequence[int]) -> Timing:
    """A peer under `jit` and `vmap`, in chunks of whichever of `widths` is the fastest."""
    count = len(next(iter(thetas.values())))
    keys = np.asarray(jax.random.split(jax.random.PRNGKey(1), count))

    def timer(width: int) -> Callable[[int, int], Timing]:
        started = time.perf_counter()
        program = jax.jit(jax.vmap(likelihood)).lower(first(thetas, width), keys[:width]).compile()
        compile_seconds = time.perf_counter() - started

        def run(count: int) -> np.ndarray:
            chunks = np.arange(count - count % width).reshape(-1, width)
            inputs = (jax.tree.map(lambda x, i=rows: x[i], (thetas, keys)) for rows in chunks)
            return np.concatenate([np.asarray(program(*chunk)) for chunk in inputs])

        setting = f"vmap over {width}"
        return lambda count, repeats: best_of(repeats, lambda: run(count), compile_seconds, setting)

    timers = [timer(width) for width in widths]
    return min(timers, key=lambda timer: timer(max(widths), 2).seconds)(count, 1)


def peak_gigabytes() -> float:
    """Of this process. Windows does not say."""
    # On Linux, `ru_maxrss` also counts the parent's peak before this process started.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def first(thetas: Thetas, count: int) -> Thetas:
    return {name: values[:count] for name, values in thetas.items()}


def repeated(thetas: Thetas, times: int) -> Thetas:
    """Each θ so many times in a row."""
    return {name: np.repeat(values, times, axis=0) for name, values in thetas.items()}


def row(
    work: str, ours: str, beside: str, ratio: float, target: float | None, **details: Any
) -> Row:
    """A result. `met` is None where there is no target."""
    return {
        "work": work,
        "ours": ours,
        "beside": beside,
        "ratio": float(ratio),
        "target": target,
        "met": None if target is None else bool(ratio >= target),
        "details": details,
    }


def best_of(
    repeats: int, run: Callable[[], Any], compile_seconds: float, setting: str = ""
) -> Timing:
    timings = []
    for _ in range(repeats):
        started, cpu_started = time.perf_counter(), time.process_time()
        values = np.asarray(run())
        spent = np.array([time.perf_counter() - started, time.process_time() - cpu_started])
        seconds, cpu_seconds = (spent / len(values)).tolist()
        timings.append(Timing(values, seconds, cpu_seconds, compile_seconds, setting))
    return min(timings, key=lambda timing: timing.seconds)
