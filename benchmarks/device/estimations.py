"""Whole estimations. Each runs twice, and what the first takes longer counts as compiling."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import mtsmc
from benchmarks.device.answers import against
from benchmarks.harness.measuring import Row
from benchmarks.problems import medium, reference
from benchmarks.problems.reference import FOLDER, Case

# By importance sampling with no tempering, in `benchmarks.large.second_order`.
_SECOND_ORDER = -1009.81, 0.07


def defaults(quick: bool) -> Iterator[Row]:
    yield _estimated("VAR with stochastic volatility", reference.second_order("var_dgp1"))
    yield _estimated("RBC at second order", reference.second_order("rbc_mild"))
    answer, problem = reference.VALUES["medium.mod"], medium.model().problem(order=1, check=False)
    case = Case(problem, answer["log_evidence"], answer["log_evidence_se"])
    yield _estimated("Medium-scale model at first order", case)


def paper(quick: bool) -> Iterator[Row]:
    """Its algorithm, bootstrap filters and numbers of particles, at ψ = 1."""
    for work, make, name, count, steps in (
        ("VAR", mtsmc.models.var_sv, "var_dgp1", 500, 1),
        ("RBC", mtsmc.models.rbc, "rbc_mild", 1000, 2),
    ):
        count, size = (100, 100) if quick else (count, None)
        problem = make(FOLDER / f"{name}.csv", filter="bootstrap", num_particles=size)
        case = reference.second_order(name)._replace(problem=problem)
        options = {"psi": 1, "num_particles": count, "tuning": mtsmc.Tuning.paper(0.95, steps)}
        yield _estimated(f"The paper's algorithm, {work}, {count:,} particles", case, **options)


def second_order(quick: bool) -> Iterator[Row]:
    if not quick:
        case = Case(medium.model().problem(order=2, check=False), *_SECOND_ORDER)
        yield _estimated("Medium-scale model at second order", case)


def _estimated(work: str, case: Case, **options: Any) -> Row:
    """The same seed makes the same run, so the two times differ by compiling alone."""
    first, again = (reference.repeat(case, 1, **options) for _ in range(2))
    (result,), (seconds,) = again.results, again.seconds
    text = (
        f"{seconds:.1f} s, and {first.seconds[0] - seconds:.1f} s to compile; "
        f"{result.num_evals:,} evaluations; log evidence {result.log_evidence:.2f}"
    )
    # The paper's short moves leave a bias that its standard error does not show.
    se = None if options else float(np.hypot(result.log_evidence_se, case.log_evidence_se))
    return against(work, text, float(again.errors[0]), se)
