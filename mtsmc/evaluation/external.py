"""Likelihoods that JAX cannot trace, run in worker processes."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import loky
import numpy as np
from jax import Array

from mtsmc import machine
from mtsmc.checks import require_count
from mtsmc.evaluation.batching import across_processes
from mtsmc.evaluation.signature import is_noisy, missing_parameter, require_scalar
from mtsmc.evaluation.space import Space
from mtsmc.staging import is_tracing

# The workers already fill the cores.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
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
    `workers=1` they run in this process.
    """
    is_noisy(function, "external likelihood")
    workers = machine.cores() if workers is None else workers
    require_count(workers=workers)
    return External(function, workers)


class ExternalDensity:
    """An external likelihood, as the sampler's `LogDensity`."""

    def __init__(self, wrapped: External, space: Space, role: str) -> None:
        self.noisy = is_noisy(wrapped.function, role)
        self._task = functools.partial(_evaluate, wrapped.function, self.noisy, role)
        self._workers, self._space = wrapped.workers, space

    def __call__(self, key: Array, positions: Array, live: Array | None = None) -> Array:
        if is_tracing():
            raise TypeError("An external likelihood cannot run under jit or vmap: use sample.")
        theta = self._space.decode(positions)[0]
        entropy = np.random.SeedSequence(np.asarray(jax.random.key_data(key)).tolist())
        seeds = entropy.generate_state(len(positions), np.uint64) >> np.uint64(1)

        def evaluate(indices: np.ndarray) -> np.ndarray:
            shares = np.array_split(indices, min(len(indices), self._workers * _TASKS_PER_WORKER))
            tasks = [({name: x[rows] for name, x in theta.items()}, seeds[rows]) for rows in shares]
            if self._workers == 1:
                return np.concatenate([self._task(task) for task in tasks])
            pool = loky.get_reusable_executor(self._workers, timeout=60, env=_ONE_THREAD)
            try:
                return np.concatenate(list(pool.map(self._task, tasks)))
            except BaseException:
                pool.shutdown(kill_workers=True)
                raise

        return across_processes(evaluate, np.asarray(positions), live)

    def prepare(self) -> None:
        """There is nothing to compile."""

    def gradient(self, positions: Array) -> Array:
        raise ValueError("Gradients need a likelihood written in JAX, but this one is external.")


def _evaluate(function: Callable[..., Any], noisy: bool, role: str, task: tuple) -> np.ndarray:
    thetas, seeds = task
    values = np.empty(len(seeds))
    for row, seed in enumerate(seeds):
        theta = {name: column[row].copy() for name, column in thetas.items()}
        try:
            value = function(theta, key=int(seed)) if noisy else function(theta)
        except KeyError as error:
            raise missing_parameter(error, thetas, role) from error
        except Exception as error:
            error.add_note(f"The {role} raised this at {theta}. Return -inf for invalid values.")
            raise
        require_scalar(value, role)
        values[row] = np.asarray(value).item()
    return np.where(np.isnan(values), -np.inf, values)
