"""Likelihoods a second, at parameters around the posterior, beside the CPU and textbook JAX."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from benchmarks.device.answers import against, peak
from benchmarks.harness.measuring import Row, Thetas, Timing, best_of, repeated, row, under_vmap
from benchmarks.peers import textbook
from benchmarks.problems import medium, reference
from mtsmc import Problem, models
from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import space_of
from mtsmc.runtime import machine, programs

_BATCHES, _QUICK_BATCHES = (1000, 16_000, 100_000), (256,)
# That the peer may choose from. Wide batches of LAPACK calls can deadlock a CPU.
_WIDTHS, _WIDTHS_ON_CPU = (1000, 16_000), (1, 8)
_ROUNDING = 5e-7  # of the exact reference


class _Model(NamedTuple):
    near: Callable[[int], Thetas]
    truth: dict[str, np.ndarray]
    log_likelihood: float  # there
    se: float


def var_rates(quick: bool) -> Iterator[Row]:
    data, truth = reference.FOLDER / "var_dgp1.csv", models.var_sv_dgp(1)
    answer = reference.VALUES[data.name]["target"]

    def near(count: int) -> Thetas:
        entries, thetas = reference.near(answer, count), _copies(truth, count)
        for name, values in entries.items():
            name, place = name.removesuffix("]").split("[")
            thetas[name][:, *map(int, place.split(","))] = values
        return thetas | {"Sigma": np.tril(thetas["Sigma"]) + np.tril(thetas["Sigma"], -1).mT}

    model, problem = _Model(near, truth, answer["loglik_at_truth"], 5e-4), models.var_sv
    peer = textbook.var_sv_likelihood(data)
    yield from _rates("VAR, bootstrap filter", problem(data, 1, "bootstrap"), model, peer, quick)


def rbc_rates(quick: bool) -> Iterator[Row]:
    data, rbc = reference.FOLDER / "rbc_mild.csv", models.rbc_model()
    model = _of(rbc, reference.VALUES[data.name]["target"], "loglik_at_truth")
    peer = textbook.rbc_likelihood(data)
    yield from _rates("RBC, bootstrap filter", models.rbc(data, "bootstrap"), model, peer, quick)
    yield from _rates("RBC, guided filter", models.rbc(data), model, None, quick)


def medium_rates(quick: bool) -> Iterator[Row]:
    problem = medium.model().problem(order=1, check=False)
    model = _of(medium.model(), reference.VALUES["medium.mod"], "loglik_at_calibration")
    peer = textbook.kalman_likelihood(medium.model(), problem.target.sample.values)
    yield from _rates("Medium-scale model, Kalman filter", problem, model, peer, quick)


def _of(dsge: Any, answer: dict[str, Any], entry: str) -> _Model:
    truth, se = {name: dsge.parameters[name] for name in dsge.prior}, answer.get("loglik_se")
    return _Model(lambda n: reference.near(answer, n), truth, answer[entry], se or _ROUNDING)


def _copies(theta: dict[str, np.ndarray], count: int) -> Thetas:
    return repeated({name: value[None] for name, value in theta.items()}, count)


def _rates(work: str, problem: Problem, model: _Model, peer: Any, quick: bool) -> Iterator[Row]:
    counts, is_cpu = _QUICK_BATCHES if quick else _BATCHES, machine.is_on_cpu()
    programs._known._values.clear()  # so that compiling counts, whichever section came before
    batches = [_Batched(problem, count) for count in counts]  # which compile side by side
    with jax.default_device("cpu"):
        on_cpu = None if is_cpu else _Batched(problem, counts[0]).time(model.near)
    best = None
    for count, batch in zip(counts, batches, strict=True):
        ours = batch.time(model.near)
        best = min(ours, best or ours, key=lambda timing: timing.seconds)
        text, beside = f"{_rate(ours)}; {peak()}", on_cpu or ours
        name = f"{machine.cores()} CPU cores: {_rate(beside)}" if on_cpu else "itself"
        ratio, details = (
            beside.seconds / ours.seconds,
            {"ours": ours.times(), "cpu": beside.times()},
        )
        yield row(f"{work}, {count:,} at once", text, name, ratio, None, measured=details)
    values = batches[0].time(lambda count: _copies(model.truth, count)).values
    mean = logsumexp(values) - np.log(len(values))
    # The estimates are about lognormal, and a sample that lacks their tail understates their sd.
    se = np.sqrt(np.expm1(values.var()) / len(values) + model.se**2)
    yield against(f"{work}, its value", f"{mean:.3f}", mean - model.log_likelihood, se)
    if peer is not None:
        widths = _WIDTHS_ON_CPU if is_cpu else _WIDTHS[: 1 if quick else None]
        theirs = under_vmap(peer, model.near(max(*widths, 64)), widths)
        name, ratio = (
            f"Textbook JAX, {theirs.setting}: {_rate(theirs)}",
            theirs.seconds / best.seconds,
        )
        yield row(f"{work}, at best", _rate(best), name, ratio, None, measured=theirs.times())


def _rate(timing: Timing) -> str:
    return f"{1 / timing.seconds:,.0f} a second, {timing.compile_seconds:.1f} s to compile"


class _Batched:
    """The target as the sampler evaluates it for so many particles. It compiles from now on."""

    def __init__(self, problem: Problem, count: int) -> None:
        self._count, self._started = count, time.perf_counter()
        self._space = space_of(problem.prior, True, Limits().for_batches_of(count))
        self._likelihood = likelihood_of(problem.target, self._space, "target")
        self._likelihood.prepare()
        self._compile_seconds = time.perf_counter() - self._started

    def time(self, make: Callable[[int], Thetas]) -> Timing:
        rows = jax.device_put(self._space.encode(make(self._count)))

        def run() -> Any:
            return self._likelihood(jax.random.key(0), rows)

        waiting = best_of(1, run, 0).seconds
        timing = best_of(2, run, 0)
        waited = max(waiting - timing.seconds, 0) * self._count
        return timing._replace(compile_seconds=self._compile_seconds + waited)
