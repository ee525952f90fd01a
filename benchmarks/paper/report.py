"""Our figures beside the paper's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import mtsmc
from benchmarks.paper.state_space import Sample

# The paper's τ1/τ0. With them, a relative runtime rests on counts of stages and not on a clock.
_VAR_COST, _RBC_COST = 9.14, 109


def by_run(sample: Sample, name: str) -> np.ndarray:
    """One number from each run, by ψ and run."""
    return np.array([[run[name] for run in runs] for runs in sample["runs"]])


def relative(sample: Sample, name: str = "seconds") -> np.ndarray:
    """By ψ, over that of likelihood tempering."""
    means = by_run(sample, name).mean(axis=1)
    return means / means[0]


def predicted(sample: Sample, cost: float | None = None) -> np.ndarray:
    """The relative runtime by the paper's formula, if τ1/τ0 is `cost` or else as measured."""
    time_ratio = 1 / cost if cost else sample["assessed"]["time_ratio"]
    second, first = (by_run(sample, name).mean(axis=1) for name in ("stages", "approx_stages"))
    return mtsmc.relative_runtime(second, first, second[0], time_ratio)


def beside_the_paper(
    pairs: list[dict[str, Any]], vars_: dict[int, list[Sample]], rbc: list[Sample], mild: Sample
) -> list[dict[str, Any]]:
    """Each row has our value on every sample, or in every run for the normal pair."""
    rows = [("Stages from N(−3, 0.2²) to N(0, 1)", 71, pairs[0]["stages"])]
    for dgp, saved in ((1, 79), (2, None), (3, 27)):
        for how, ratios in _both_ways(vars_[dgp], _VAR_COST).items():
            ours = [100 * (1 - by_psi.min()) for by_psi in ratios]
            rows.append((f"VAR DGP {dgp}: % of the runtime saved at the best ψ{how}", saved, ours))
    named = {f"VAR DGP {dgp}": samples for dgp, samples in vars_.items()}
    named |= {"RBC": rbc, "Mild RBC": [mild]}
    for name, variance in {"VAR DGP 1": 75, "VAR DGP 3": 357, "RBC": 37, "Mild RBC": 37}.items():
        ours = [s["assessed"]["weight_variance"][s["psi"].index(0.2)] for s in named[name]]
        rows.append((f"{name}: weight variance at ψ = 0.2", variance, ours))
    for name in ("RBC", "Mild RBC"):
        for psi, runtime in ((0.2, 0.30), (1, 0.12)):
            for how, ratios in _both_ways(named[name], _RBC_COST).items():
                ours = [by_psi[mild["psi"].index(psi)] for by_psi in ratios]
                rows.append((f"{name}: relative runtime at ψ = {psi:g}{how}", runtime, ours))
    for name, ratio in {"VAR DGP 1": _VAR_COST, "RBC": _RBC_COST, "Mild RBC": _RBC_COST}.items():
        ours = [1 / sample["assessed"]["time_ratio"] for sample in named[name]]
        rows.append((f"{name}: τ1/τ0", ratio, ours))
    for name, samples in named.items():
        paper = [by_run(s, "seconds")[-1].mean() for s in samples]
        rows.append((f"{name}: seconds at ψ = 1", 4800 if "RBC" in name else None, paper))
        defaults = [sample["defaults"]["seconds"] for sample in samples]
        rows.append((f"{name}: seconds with our defaults", None, defaults))
        gaps = [by_run(s, "log_evidence") - s["defaults"]["log_evidence"] for s in samples]
        errors = [np.sqrt(np.mean(gap**2)) for gap in gaps]
        rows.append((f"{name}: RMS gap of the log evidence from our defaults'", None, errors))
    return [
        {"figure": name, "paper": paper, "ours": list(map(float, ours))}
        for name, paper, ours in rows
        if ours
    ]


def _both_ways(samples: list[Sample], cost: float) -> dict[str, list[np.ndarray]]:
    """Each sample's relative runtimes, under what the name of their row ends with."""
    return {
        "": [relative(sample) for sample in samples],
        ", by stages at the paper's τ1/τ0": [predicted(sample, cost) for sample in samples],
    }


def as_markdown(rows: Sequence[dict[str, Any]]) -> str:
    lines = ["| Figure | Paper | Ours: median | Range |", "|---|---|---|---|"]
    for row in rows:
        low, median, high = np.quantile(row["ours"], [0, 0.5, 1])
        paper = "" if row["paper"] is None else f"{row['paper']:g}"
        lines.append(f"| {row['figure']} | {paper} | {median:.3g} | {low:.3g} to {high:.3g} |")
    return "\n".join(lines)
