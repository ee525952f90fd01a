"""The sections that any estimation has: its sample, evidence and sampler."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from mtsmc.data.sample import Sample
from mtsmc.report.writer import Report
from mtsmc.results.result import Result
from mtsmc.results.summary import earlier_warnings, has_bayes_factor
from mtsmc.results.table import Table


def bayes_factor(result: Result) -> str:
    return f"{result.log_evidence_ratio:.3f} ± {result.log_evidence_ratio_se:.3f}"


def add_warnings(report: Report, result: Result) -> None:
    for warning in (*result.warnings, *earlier_warnings(result, result.warnings)):
        report.warn(warning)


def add_sample(report: Report, sample: Sample | None, titles: Mapping[str, str]) -> None:
    if sample is None:
        return
    with report.section("Sample"):
        series = np.ma.masked_invalid(sample.values)
        statistics = {
            "observations": series.count(axis=0),
            "mean": series.mean(axis=0),
            "sd": series.std(axis=0, ddof=1),
            "least": series.min(axis=0),
            "most": series.max(axis=0),
        }
        columns = {name: np.ma.filled(x.astype(float), np.nan) for name, x in statistics.items()}
        report.text("The series as the likelihood sees them, without any presample.")
        report.table(Table("series", tuple(titles.get(n, n) for n in sample.data.names), columns))


def add_evidence(report: Report, result: Result) -> None:
    """Of the target, and of the first leg's model if that leg went all the way."""
    with report.section("Evidence"):
        plain = result.approx if has_bayes_factor(result) else None
        legs = [plain, result] if plain else [result]
        names = tuple(leg.label or ("target" if leg is result else "approx") for leg in legs)
        columns = {
            "log_evidence": np.array([leg.log_evidence for leg in legs]),
            "se": np.array([leg.log_evidence_se for leg in legs]),
        }
        report.text("The log marginal likelihood, with its Monte Carlo standard error.")
        if plain:
            ratio, error = result.log_evidence_ratio, result.log_evidence_ratio_se
            columns["log_bayes_factor"] = np.array([0.0, ratio])
            columns["bayes_factor_se"] = np.array([0.0, error])
            report.text(f"Log Bayes factor, {names[1]} against {names[0]}: {bayes_factor(result)}")
        report.table(Table("model", names, columns), "evidence")


def add_sampler(report: Report, result: Result) -> None:
    with report.section("Sampler"):
        summary = result.summary()
        notes = tuple(
            report.reword(note) for note in summary.notes if not note.startswith("Warning")
        )
        report.text("mc_error is the Monte Carlo standard error of a posterior mean.")
        report.table(dataclasses.replace(summary, notes=notes))
        for decision in result.decisions:
            report.text(decision)
        report.figure("diagnostics", "", lambda plot: plot.diagnostics(result), is_basic=True)
