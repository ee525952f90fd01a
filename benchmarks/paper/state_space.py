"""Illustrations 2 and 3: every ψ, on simulated samples of the VAR and of the RBC model."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import mtsmc
from benchmarks.paper.plan import PSI, Size, Store
from benchmarks.problems import reference
from mtsmc import models
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.results.summary import scalars

# "data", "psi", "assessed", "defaults", and "runs": for each ψ, a list of runs.
Sample = dict[str, Any]


def var_experiment(dgp: int, size: Size, store: Store) -> list[Sample]:
    samples = []
    for number in range(size.var_samples):
        data, h = models.simulate_var_sv(100 * dgp + number, models.var_sv_dgp(dgp))
        name, count = f"var{dgp} sample {number}", size.var_particles
        study = _Study(name, models.var_sv, np.asarray(data), 1, store, size.clock)
        found = study.all(PSI, count, count, 1 if number else size.var_runs)
        samples.append(found | {"volatility": np.exp(h)})
    return samples


def rbc_experiment(size: Size, store: Store) -> list[Sample]:
    return [
        _rbc_sample(f"rbc sample {number}", np.asarray(models.simulate_rbc(number)), size, store)
        for number in range(size.rbc_samples)
    ]


def mild_rbc_experiment(size: Size, store: Store) -> Sample:
    """A sample on which the second-order terms matter little, as they do on the paper's."""
    data = mtsmc.data.read(reference.FOLDER / "rbc_mild.csv").values
    return _rbc_sample("rbc mild", data, size, store)


def _rbc_sample(name: str, data: np.ndarray, size: Size, store: Store) -> Sample:
    study = _Study(name, models.rbc, data, 2, store, size.clock)
    return study.all(size.rbc_psi, size.rbc_particles, size.rbc_assessed, 1)


class _Study:
    """One sample. Nothing is built or compiled for a job that is already stored."""

    def __init__(
        self,
        name: str,
        model: Callable[..., Any],
        data: np.ndarray,
        steps: int,
        store: Store,
        clock: Callable[[], float],
    ) -> None:
        self._clock = clock
        self._name, self._model, self._data, self._store = name, model, data, store
        self._tuning, self._warm = mtsmc.Tuning.paper(num_mh_steps=steps), False

    def all(self, grid: tuple[float, ...], count: int, assessed: int, num_runs: int) -> Sample:
        def job(label: str, function: Callable[..., Any], *arguments: Any) -> Any:
            return self._store.get(f"{self._name} {label}", lambda: function(*arguments))

        return {
            "data": self._data,
            "psi": grid,
            "runs": [
                [job(f"psi {psi} run {n}", self._run, n, psi, count) for n in range(num_runs)]
                for psi in grid
            ],
            "assessed": job("assessed", self._assess, grid, assessed),
            "defaults": job("defaults", self._defaults),
        }

    @functools.cached_property
    def _problem(self) -> mtsmc.Problem:
        return self._model(self._data, filter="bootstrap")

    def _assess(self, grid: tuple[float, ...], count: int) -> dict[str, Any]:
        found = mtsmc.assess(0, *self._problem, psi=grid, num_particles=count, tuning=self._tuning)
        return {"weight_variance": found.weight_variance, "time_ratio": found.time_ratio}

    def _defaults(self) -> dict[str, Any]:
        problem = self._model(self._data)
        _timed(self._clock, 0, problem)  # It compiles.
        return _timed(self._clock, 1, problem)

    def _run(self, number: int, psi: float, count: int) -> dict[str, Any]:
        problem = self._problem
        if not self._warm:
            brief = self._tuning.replace(alpha=1e-3)
            _timed(self._clock, 0, problem, psi=1.0, num_particles=count, tuning=brief)
            self._warm = True
        seed = 1000 * number + PSI.index(psi)
        options = {"psi": psi, "num_particles": count, "tuning": self._tuning}
        return _timed(self._clock, seed, problem, keep_draws=number == 0, **options)


def _timed(
    clock: Callable[[], float],
    seed: int,
    problem: mtsmc.Problem,
    keep_draws: bool = False,
    **options: Any,
) -> dict[str, Any]:
    started = clock()
    result = mtsmc.sample(seed, *problem[:2], approx=problem.approx, progress=False, **options)
    record = {
        "seconds": clock() - started,
        "log_evidence": result.log_evidence,
        "stages": result.num_stages,
        "evals": result.num_evals,
        "approx_stages": result.approx.num_stages if result.approx else 0,
        "schedule": np.append(0, result.history.temperature),
        "summary": {name: result.summary()[name] for name in ("mean", "sd", "5%", "95%")},
    }
    if keep_draws and result.approx and result.psi == 1:
        record["draws"] = {"M0": _thinned(result.approx), "M1": _thinned(result)}
    return record


def _thinned(result: mtsmc.Result) -> dict[str, np.ndarray]:
    rows = equally_weighted(result.weights, len(result.weights))
    return {name: draws[rows] for name, draws in scalars(result.particles).items()}
