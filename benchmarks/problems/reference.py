"""The five reference data sets, their known answers, and repeated runs on them."""

import functools
import json
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mtsmc

FOLDER = Path(__file__).parents[2] / "tests" / "reference"
VALUES = json.loads((FOLDER / "values.json").read_text())
RBC, VAR = ("rbc_mild", "rbc_nonlinear"), ("var_dgp1", "var_dgp2", "var_dgp3")


class Case(NamedTuple):
    problem: mtsmc.Problem
    log_evidence: float
    log_evidence_se: float = 0.0


@functools.cache
def second_order(name: str) -> Case:
    """The costly model of a data set, with the cheap one as its approximation."""
    make = mtsmc.models.rbc if name in RBC else mtsmc.models.var_sv
    answer = VALUES[f"{name}.csv"]["target"]
    return Case(make(FOLDER / f"{name}.csv"), answer["log_evidence"], answer["log_evidence_se"])


def first_order(name: str) -> Case:
    """The cheap model alone: the RBC's Kalman likelihood, or the homoskedastic VAR."""
    (prior, _, approx), answer = second_order(name).problem, VALUES[f"{name}.csv"]["approx"]
    if name in RBC:
        problem = mtsmc.Problem(prior, approx, None)
        return Case(problem, answer["log_evidence"], answer["log_evidence_se"])
    prior = {("Phi", "Sigma"): prior["Phi", "Sigma"]}
    # As a function of its own it is sampled like any other. The built-in one is drawn exactly.
    problem = mtsmc.Problem(prior, lambda theta: approx(theta), None)
    return Case(problem, answer["log_evidence_by_psi"]["1.0"])


def near(answer: dict[str, Any], count: int) -> dict[str, np.ndarray]:
    """Parameters within an sd of a known posterior's means."""
    noise, sds = np.random.default_rng(0).uniform(-1, 1, (len(answer["sd"]), count)), answer["sd"]
    return {n: answer["mean"][n] + sds[n] * x for n, x in zip(sds, noise, strict=True)}


class Runs(NamedTuple):
    """Runs with seeds 0, 1, ...: the errors of their log evidence, and their seconds."""

    results: list[mtsmc.Result]
    errors: np.ndarray
    seconds: np.ndarray

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def warm_seconds(self) -> float:
        """The first run may have compiled."""
        return float(self.seconds[1:].mean())

    @property
    def num_evals(self) -> float:
        return float(np.mean([result.num_evals for result in self.results]))

    @property
    def bias_se(self) -> float:
        return float(self.errors.std(ddof=1) / np.sqrt(len(self.errors)))


def repeat(case: Case, num_seeds: int, **options: Any) -> Runs:
    (prior, target, approx), results, seconds = case.problem, [], []
    for seed in range(num_seeds):
        started = time.perf_counter()
        results.append(mtsmc.sample(seed, prior, target, approx=approx, progress=False, **options))
        seconds.append(time.perf_counter() - started)
    errors = np.array([result.log_evidence for result in results]) - case.log_evidence
    return Runs(results, errors, np.array(seconds))


@functools.cache
def with_defaults(name: str, quick: bool) -> Runs:
    return repeat(second_order(name), 3 if quick else 20)
