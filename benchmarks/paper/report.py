"""Our figures beside the paper's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import mtsmc
from benchmarks.paper.plan import PSI
from benchmarks.paper.state_space import Sample


def by_run(sample: Sample, name: str) -> np.ndarray:
    """One number from each run, by ψ and run."""
    return np.array([[run[name] for run in runs] for runs in sample["runs"]])


def relative(sample: Sample, name: str = "seconds") -> np.ndarray:
    """By ψ, over that of likelihood tempering."""
    means = by_run(sample, name).mean(axis=1)
    return means / means[0]


def predicted(sample: Sample) -> np.ndarray:
    """The relative runtime by the paper's formula."""
    second, first = (by_run(sample, name).mean(axis=1) for name in ("stages", "approx_stages"))
    return mtsmc.relative_runtime(second, first, second[0], sample["assessed"]["time_ratio"])


def beside_the_paper(
    pairs: list[dict[str, Any]], vars_: dict[int, list[Sample]], rbc: list[Sample], mild: Sample
) -> list[dict[str, Any]]:
    """Each row has our value on every sample, or in every run for the normal pair."""
    low = PSI.index(0.2)
    rows = [("Stages from N(−3, 0.2²) to N(0, 1)", 71, pairs[0]["stages"])]
    for dgp, saved in ((1, 79), (2, None), (3, 27)):
        ours = [100 * (1 - relative(sample).min()) for sample in vars_[dgp]]
        rows.append((f"VAR DGP {dgp}: % of the runtime saved at the best ψ", saved, ours))
    named = {f"VAR DGP {dgp}": samples for dgp, samples in vars_.items()}
    named |= {"RBC": rbc, "Mild RBC": [mild]}
    for name, variance in {"VAR DGP 1": 75, "VAR DGP 3": 357, "RBC": 37, "Mild RBC": 37}.items():
        ours = [sample["assessed"]["weight_variance"][low] for sample in named[name]]
        rows.append((f"{name}: weight variance at ψ = 0.2", variance, ours))
    for name in ("RBC", "Mild RBC"):
        for index, runtime in ((low, 0.30), (-1, 0.12)):
            ours = [relative(sample)[index] for sample in named[name]]
            rows.append((f"{name}: relative runtime at ψ = {PSI[index]:g}", runtime, ours))
    for name, ratio in (("VAR DGP 1", 9.14), ("RBC", 109)):
        ours = [1 / sample["assessed"]["time_ratio"] for sample in named[name]]
        rows.append((f"{name}: τ1/τ0", ratio, ours))
    for name, samples in named.items():
        paper = [by_run(sample, "seconds")[-1].mean() for sample in samples]
        rows.append((f"{name}: seconds at ψ = 1", 4800 if "RBC" in name else None, paper))
        defaults = [sample["defaults"]["seconds"] for sample in samples]
        rows.append((f"{name}: seconds with our defaults", None, defaults))
        gaps = [by_run(s, "log_evidence") - s["defaults"]["log_evidence"] for s in samples]
        errors = [np.sqrt(np.mean(gap**2)) for gap in gaps]
        rows.append((f"{name}: RMS gap of the log evidence from our defaults'", None, errors))
    return [{"figure": n, "paper": paper, "ours": list(map(float, x))} for n, paper, x in rows]


def as_markdown(rows: Sequence[dict[str, Any]]) -> str:
    lines = ["| Figure | Paper | Ours: median | Range |", "|---|---|---|---|"]
    for row in rows:
        low, median, high = np.quantile(row["ours"], [0, 0.5, 1])
        paper = "" if row["paper"] is None else f"{row['paper']:g}"
        lines.append(f"| {row['figure']} | {paper} | {median:.3g} | {low:.3g} to {high:.3g} |")
    return "\n".join(lines)
