"""Likelihoods that JAX cannot trace, run in worker processes."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from mtsmc.evaluation.batching import across_processes
from mtsmc.evaluation.rows import evaluate_rows
from mtsmc.evaluation.space import Space
from mtsmc.evaluation.workers import Workers
from mtsmc.numerics import splitmix
from mtsmc.runtime import machine
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.signature import is_noisy
from mtsmc.runtime.staging import is_tracing

_TASKS_PER_WORKER = 4


@dataclasses.dataclass(frozen=True)
class External:
    function: Callable[..., Any]
    workers: int

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)


def external(function: Callable[..., Any], *, workers: int | None = None) -> External:
    """Wrap a log-likelihood written with NumPy, SciPy or compiled code.

    It gets `theta` as a dict of NumPy values. If it has a parameter named `key`, it is a noisy
    estimate, and `key` is a whole number to seed it with: `np.random.default_rng(key)`.
    Evaluations are spread over `workers` processes, by default one for each core; with
    `workers=1` they run in this process. Workers get the function, and the modules of your own
    that it uses, as they are when a run starts.
    """
    is_noisy(function, "external likelihood")
    workers = machine.cores() if workers is None else workers
    require_count(workers=workers)
    return External(function, workers)


class ExternalDensity:
    """An external likelihood, as the sampler's `LogDensity`."""

    def __init__(self, wrapped: External, space: Space, role: str) -> None:
        self._kept = wrapped  # so that its id, a key of the cache, is never used again
        self.noisy = is_noisy(wrapped.function, role)
        self._task = functools.partial(evaluate_rows, wrapped.function, self.noisy, role)
        self._workers, self._space, self._role = wrapped.workers, space, role

    def __call__(self, key: Array, positions: Array, live: Array | None = None) -> Array:
        if is_tracing():
            raise TypeError("An external likelihood cannot run under jit or vmap: use sample.")
        theta = self._space.decode(positions)[0]
        entropy = np.random.SeedSequence(np.asarray(splitmix.words_of(key)).tolist())
        seeds = entropy.generate_state(len(positions), np.uint64) >> np.uint64(1)

        def task(rows: np.ndarray) -> tuple:
            return {name: x[rows] for name, x in theta.items()}, seeds[rows]

        def evaluate(indices: np.ndarray) -> np.ndarray:
            if self._workers == 1:
                return self._task(task(indices))
            shares = np.array_split(indices, min(len(indices), self._workers * _TASKS_PER_WORKER))
            values = np.concatenate(self._pool.map(map(task, shares)))
            self._confirm(task(indices[[values.argmax()]]), values.max())
            return values

        return across_processes(evaluate, np.asarray(positions), live)

    def prepare(self) -> None:
        """There is nothing to compile."""

    def gradient(self, positions: Array) -> Array:
        raise ValueError("Gradients need a likelihood written in JAX, but this one is external.")

    @functools.cached_property
    def _pool(self) -> Workers:
        return Workers(self._task, self._workers)

    def _confirm(self, task: tuple, theirs: float) -> None:
        """Some state cannot travel to a worker, so one row of each batch is repeated here."""
        same = functools.partial(np.isclose, self._task(task)[0], rtol=1e-6, atol=1e-6)
        # A function that does not agree with itself cannot be checked.
        if not same(theirs) and same(self._task(task)[0]):
            raise ValueError(
                f"The {self._role} likelihood gives other values in the workers than here, so "
                "they have stale code or data. Something was changed in this process that cannot "
                "be sent to them, such as a setting of an installed library. Make that change "
                "inside the function, or use workers=1."
            )
