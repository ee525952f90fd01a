"""What a GPU would be asked to do, counted without one: python -m benchmarks.device.counts

The section `kernels` needs JAX's CUDA plugin: pip install "jax[cuda12]".
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import mtsmc
from benchmarks.device import h100, traffic
from benchmarks.device.answers import against
from benchmarks.harness import reporting
from benchmarks.harness.measuring import Row
from benchmarks.harness.reporting import check
from benchmarks.large import constraints
from benchmarks.problems import medium, reference
from mtsmc import dsge, examples, models
from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import NO_KEY, space_of
from mtsmc.numerics.platforms import ACCELERATOR, forms_for

_ROWS, _HALF_THE_CARD = 1024, 40e9
_RUNG, _MOST_KERNELS = "Medium-scale model, approximate second order", 10_000
_BOUND = reference.VALUES["nk_bound.mod"]
_MEDIUM = reference.VALUES["medium.mod"]


def _new_keynesian(change: Callable[[dsge.Model], dsge.Model]) -> mtsmc.Problem:
    with warnings.catch_warnings(action="ignore"):
        return change(dsge.read_mod(examples.path("new_keynesian"))).problem(order=1, check=False)


def _starting(**options: Any) -> Callable[[dsge.Model], dsge.Model]:
    def change(model: dsge.Model) -> dsge.Model:
        model.estimation = dsge.Estimation(**vars(model.estimation) | options)
        return model

    return change


def likelihoods(quick: bool) -> Iterator[tuple[str, Any, mtsmc.Likelihood, Any]]:
    """Every kind that is built in: a name, the prior, itself, and the posterior if it is known."""
    rbc, var = reference.FOLDER / "rbc_mild.csv", reference.FOLDER / "var_dgp1.csv"
    of_rbc = reference.VALUES[rbc.name]["target"]
    ladders = [("RBC", models.rbc(rbc), of_rbc)]
    if not quick:
        ladders += [
            ("Medium-scale model", medium.model().problem(order=2, check=False), _MEDIUM),
            ("VAR", models.var_sv(var), None),
            ("New Keynesian model", _new_keynesian(dsge.Model.with_volatility), None),
            ("New Keynesian model", _new_keynesian(dsge.Model.with_fat_tails), None),
            ("Lower bound", constraints.model("nk").problem(check=False), _BOUND),
        ]
    for name, (prior, target, approx), answer in ladders:
        for each in (*(target.rungs or [approx]), target):
            yield f"{name}, {each.label}", prior, each, answer
    if not quick:
        yield "RBC, bootstrap filter", *models.rbc(rbc, "bootstrap")[:2], of_rbc
        yield "VAR, bootstrap filter", *models.var_sv(var, 1, "bootstrap")[:2], None
        yield "The normal pair", *models.normal_pair(1, 2)[:2], None
        for name, start in (("lik_init", 2), ("diffuse_filter", True)):
            problem = _new_keynesian(_starting(**{name: start}))
            yield f"New Keynesian model, {name}={start}", *problem[:2], None


def kernels(quick: bool) -> Iterator[Row]:
    """In a batch near the posterior; or where that is not known, at draws of the prior."""
    for name, prior, likelihood, answer in likelihoods(quick):
        with forms_for(ACCELERATOR):
            space = space_of(prior, True, Limits(_HALF_THE_CARD, _ROWS))
            batch = likelihood_of(likelihood, space, "target")._values
            rows = space.draw(NO_KEY, _ROWS)
            rows = rows if answer is None else space.encode(reference.near(answer, _ROWS))
            indices = np.arange(_ROWS, dtype=np.int32)
            found = h100.count(batch._loop, batch._program.data, NO_KEY, rows, indices)
        text = (
            f"{found.kernels:,.0f} kernels, {found.waits:,.0f} waits, {found.megabytes:,.0f} MB; "
            f"{found.compile_seconds:.0f} s to compile"
        )
        target = (f"{_MOST_KERNELS:,}", found.kernels <= _MOST_KERNELS) if name == _RUNG else None
        yield check(name, text, *target or ("", None), **found._asdict())


def whole_run(quick: bool) -> Iterator[Row]:
    """The medium-scale model at first order, with the defaults."""
    prior, target, _ = medium.model().problem(order=1, check=False)
    for seed in range(1 if quick else 3):
        with forms_for(ACCELERATOR), traffic.counted() as seen:
            result = mtsmc.sample(seed, prior, target, progress=False)
        work, share = f"A first-order run, seed {seed}", seen.real_rows / seen.computed_rows
        yield check(work, f"{seen.reads} reads from the device", "300", seen.reads <= 300)
        yield check(work, f"{seen.calls} batches, {share:.0%} of them real", "50%", share >= 0.5)
        se = np.hypot(result.log_evidence_se, _MEDIUM["log_evidence_se"])
        error = result.log_evidence - _MEDIUM["log_evidence"]
        yield against(work, f"log evidence {result.log_evidence:.2f}", error, se)


if __name__ == "__main__":
    reporting.main("counts", __doc__, {"kernels": kernels, "whole_run": whole_run})
