"""Likelihoods that JAX cannot trace, run in worker processes."""

import functools

import numpy as np
from jax import Array

from mtsmc.evaluation.dealing import across_processes
from mtsmc.evaluation.rows import evaluate_rows
from mtsmc.evaluation.space import Space
from mtsmc.evaluation.workers import Workers
from mtsmc.likelihood import Likelihood
from mtsmc.numerics import splitmix
from mtsmc.runtime.staging import is_tracing

_TASKS_PER_WORKER = 4


class ExternalDensity:
    """An external likelihood, as the sampler's `LogDensity`."""

    def __init__(self, likelihood: Likelihood, space: Space, role: str) -> None:
        self._kept = likelihood  # so that its function's id, a key of the cache, is not used again
        self.noisy = likelihood.noisy
        self._task = functools.partial(evaluate_rows, likelihood.sized, self.noisy, role)
        self._workers, self._space, self._role = likelihood.workers or 1, space, role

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
