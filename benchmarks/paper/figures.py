"""The figures of illustrations 2 and 3. The first sample is drawn boldly, and the others thinly."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import gaussian_kde

from benchmarks.paper.plan import PSI, grid, save
from benchmarks.paper.report import by_run, predicted, relative
from benchmarks.paper.state_space import Sample

_SHOWN = "Phi[0,1]"  # the paper's Φ₁,₂₁


def draw_var(by_dgp: dict[int, list[Sample]], out: Path) -> None:
    posteriors, schedules = grid(2, 3), grid(1, 3, sharey=True)
    evidence, runtime = grid(1, 2), grid(1, 3)
    for column, (dgp, samples) in enumerate(by_dgp.items()):
        sample, style = samples[0], {"color": f"C{column}", "label": f"DGP {dgp}"}
        posteriors[0, column].plot(sample["volatility"], label=["d₁", "d₂"])
        posteriors[0, column].set(title=f"DGP {dgp}: volatility", xlabel="period")
        _densities(posteriors[1, column], sample, _SHOWN)
        _schedules(schedules[column], sample, f"DGP {dgp}")
        if (by_psi := by_run(sample, "log_evidence")).shape[1] > 1:
            spread = by_psi.std(axis=1, ddof=1)
            _by_psi(evidence[1], "Spread of the log evidence", PSI, [spread], **style)
        _costs(runtime[:2], samples, **style)
        for each in samples:
            runtime[2].plot(predicted(each), relative(each), ".", color=style["color"])
    _band(evidence[0], "Log evidence, DGP 1", by_run(by_dgp[1][0], "log_evidence"))
    evidence[0].axhline(by_dgp[1][0]["defaults"]["log_evidence"], color="k", label="our defaults")
    evidence[1].set(ylim=0, visible=evidence[1].has_data())
    runtime[2].axline((0, 0), (1, 1), color="0.6", linewidth=0.8)
    runtime[2].set(title="Relative runtime", xlabel="by the formula", ylabel="measured")
    for ax in (*posteriors[:, 0], schedules[-1], *evidence, runtime[0]):
        if ax.has_data():
            ax.legend(frameon=False, fontsize="small")
    statistics = grid(3, 4, sharex=True)
    for row, name in zip(statistics, (_SHOWN, "Sigma[1,1]", "xi[1]"), strict=True):
        for ax, kind in zip(row, ("mean", "sd", "5%", "95%"), strict=True):
            values = [[run["summary"][kind][name] for run in runs] for runs in by_dgp[1][0]["runs"]]
            _band(ax, f"{name}: {kind}", np.array(values))
    names = ("posteriors", "schedules", "evidence", "runtime", "statistics")
    for name, axes in zip(
        names, (posteriors, schedules, evidence, runtime, statistics), strict=True
    ):
        save(axes, out / f"var_{name}.png")


def draw_rbc(samples: list[Sample], out: Path) -> None:
    axes, names = grid(1, 3), ("output", "investment", "hours")
    for ax, name, series in zip(axes, names, samples[0]["data"].T, strict=True):
        ax.plot(series)
        ax.set(title=f"Log {name}", xlabel="period")
    save(axes, out / "rbc_data.png")

    axes = grid(2, 2)
    gaps = [by_run(s, "log_evidence")[:, 0] - s["defaults"]["log_evidence"] for s in samples]
    _by_psi(axes[0, 0], "Log evidence, less our defaults'", samples[0]["psi"], gaps, color="C0")
    axes[0, 0].axhline(0, color="0.6", linewidth=0.8)
    _schedules(axes[0, 1], samples[0], "Schedules")
    axes[0, 1].legend(frameon=False, fontsize="small")
    _costs(axes[1], samples, color="C0")
    save(axes, out / "rbc_results.png")

    axes = grid(3, 3)
    for ax, name in zip(axes.flat, samples[0]["defaults"]["summary"]["mean"], strict=True):
        _densities(ax, samples[0], name)
    axes[0, 0].legend(frameon=False)
    save(axes, out / "rbc_posteriors.png")


def _by_psi(
    ax: Any, title: str, psi: Sequence[float], curves: Sequence[Any], color: str, label: str = ""
) -> None:
    ax.plot(psi, curves[0], "o-", color=color, label=label, markersize=4)
    for curve in curves[1:]:
        ax.plot(psi, curve, color=color, linewidth=0.7, alpha=0.5)
    ax.set(title=title, xlabel="ψ")


def _band(ax: Any, title: str, values: np.ndarray) -> None:
    _by_psi(ax, title, PSI, [values.mean(axis=1)], "C0", "mean and 90% of runs")
    ax.fill_between(PSI, *np.quantile(values, [0.05, 0.95], axis=1), alpha=0.2, linewidth=0)


def _costs(axes: Any, samples: list[Sample], **style: str) -> None:
    psi = samples[0]["psi"]
    _by_psi(axes[0], "Relative runtime", psi, [relative(sample) for sample in samples], **style)
    variances = [sample["assessed"]["weight_variance"] for sample in samples]
    _by_psi(axes[1], "Variance of the weights", psi, variances, **style)


def _schedules(ax: Any, sample: Sample, title: str) -> None:
    for psi, runs in zip(sample["psi"], sample["runs"], strict=True):
        ax.plot(runs[0]["schedule"], color=plt.cm.viridis(0.9 * psi), label=f"ψ = {psi:g}")
    ax.set(title=title, xlabel="stage", ylabel="φ")


def _densities(ax: Any, sample: Sample, name: str) -> None:
    draws = {model: each[name] for model, each in sample["runs"][-1][0]["draws"].items()}
    pooled = np.concatenate(list(draws.values()))
    x = np.linspace(pooled.min(), pooled.max(), 200)
    for (model, values), style in zip(draws.items(), ("k--", "C0"), strict=True):
        ax.plot(x, gaussian_kde(values)(x), style, label=model)
    ax.set(title=name, yticks=[], ylim=(0, None))
    ax.locator_params(axis="x", nbins=4)
