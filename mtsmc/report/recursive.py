"""Forecasts from a range of past dates, each after an estimation on the data up to it."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from mtsmc.data.sample import Sample
from mtsmc.dsge import Model
from mtsmc.dsge.analysis.histories import histories
from mtsmc.dsge.analysis.simulation import draw_normals
from mtsmc.dsge.analysis.study import Study
from mtsmc.dsge.state_space import StateSpace
from mtsmc.report.requested import LEVEL
from mtsmc.report.writer import Report
from mtsmc.results.bands import summaries
from mtsmc.results.result import Result
from mtsmc.results.table import Table

_HORIZON = 4


class Round(NamedTuple):
    """The forecasts from one origin, of the series as the likelihood sees them."""

    origin: str
    result: Result
    draws: np.ndarray  # by draw, horizon and series, with measurement error
    actual: np.ndarray  # NaN beyond the data


def first_rows(sample: Sample, first: int | str) -> int:
    """The rows of the sample up to the first origin, which is a date or that number."""
    count = len(sample.data.values)
    rows = first if isinstance(first, int) else len(sample.data.between(end=first).values)
    if not sample.presample < rows <= count:
        raise ValueError(
            f"Recursive forecasts must start in rows {sample.presample + 1} to {count} of the "
            f"sample, not in row {rows}."
        )
    return rows


def rounds(
    seed: int,
    model: Model,
    data: Any,
    reading: Mapping[str, Any],
    estimate: Callable[[Model, Mapping[str, Any], Result | None], Result],
    last: Result,
) -> list[Round]:
    """As the requests ask. `estimate(model, reading, earlier)` makes all runs but `last`."""
    (whole, sample), asked = model.with_sample(data, reading), model.requests
    assert last.sample and asked.recursive is not None
    start, count = first_rows(last.sample, asked.recursive), len(sample.values)
    horizon = asked.forecast or _HORIZON
    reading = {name: x for name, x in reading.items() if name not in ("start", "end")}
    raw = _with(whole, nobs=None, prefilter=False).with_sample(data, reading)[1].values
    raw = np.pad(raw, ((0, horizon), (0, 0)), constant_values=np.nan)
    found, result = [], None
    for rows in range(start, count + 1):
        shorter = _with(whole, nobs=rows)
        result = last if rows == count else estimate(shorter, reading, result)
        draws = _forecasts(Study(seed, shorter, result, data, reading, None, None, 1000), horizon)
        means = np.nanmean(raw[:rows], axis=0) * model.estimation.prefilter
        origin = sample.dates[rows - 1] if sample.dates else str(rows)
        found.append(Round(origin, result, draws + means, raw[rows : rows + horizon]))
    return found


def add_tables(report: Report, found: list[Round], model: Model) -> None:
    level = model.requests.forecast_level or model.requests.level or LEVEL
    report.text(
        "Each forecast follows an estimation on the data up to its origin, and has the series' "
        f"measurement error. A lower CRPS is better, and {level:.0%} should be in the band."
    )
    forecasts = forecasts_table(found, model.observed, level)
    report.save("recursive_forecasts", ".csv", forecasts.to_csv())
    report.table(evidence_table(found), "recursive_evidence")
    report.table(scores_table(forecasts), "recursive_scores")


def _with(model: Model, **options: Any) -> Model:
    model = copy.copy(model)
    model.estimation = dataclasses.replace(model.estimation, **options)
    return model


def _forecasts(study: Study, horizon: int) -> np.ndarray:
    def errors(key: Array, space: StateSpace) -> Array:
        # The paths have used this key.
        key = jax.random.fold_in(key, 1)
        return draw_normals(key, model.error_law.covariance(space.parameters), horizon)

    model, paths = study.model, histories(study, horizon=horizon).variables[:, -horizon:]
    signals = paths[..., [model.variables.index(name) for name in model.observed]]
    return signals + study.at_each_draw(errors, linearised=True)


def crps(draws: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of draws along the first axis. Lower is better."""
    count = len(draws)
    ranks = (2 * np.arange(count) + 1 - count) / (count * (count - 1))
    return abs(draws - actual).mean(axis=0) - np.tensordot(ranks, np.sort(draws, axis=0), 1)


def forecasts_table(found: list[Round], names: tuple[str, ...], level: float) -> Table:
    """A row for each origin, horizon and series."""
    tables = []
    for each in found:
        horizons, series = np.indices(each.actual.shape)
        tables.append(
            {"horizon": horizons + 1, "variable": np.array(names)[series]}
            | summaries(each.draws, level)
            | {"actual": each.actual, "error": each.actual - each.draws.mean(axis=0)}
            | {"crps": crps(each.draws, each.actual)}
        )
    columns = {name: np.ravel([table[name] for table in tables]) for name in tables[0]}
    return Table("origin", tuple(x.origin for x in found for _ in x.actual.flat), columns)


def scores_table(forecasts: Table) -> Table:
    """By series and horizon, over the origins whose outcome is known."""
    columns = forecasts.columns
    _, _, _, low, _, high, actual, error, score = columns.values()
    is_known, cells = ~np.isnan(actual), []
    for name in dict.fromkeys(columns["variable"].tolist()):
        for horizon in np.unique(columns["horizon"][is_known & (columns["variable"] == name)]):
            rows = is_known & (columns["variable"] == name) & (columns["horizon"] == horizon)
            inside = (low <= actual) & (actual <= high)
            means = (x[rows].mean() for x in (error, error**2, score, inside))
            cells.append((name, horizon, rows.sum(), *means))
    if not cells:
        raise ValueError("The data end at the first origin, so no forecast has an outcome.")
    names, horizons, counts, biases, squares, scores, shares = map(
        np.array, zip(*cells, strict=True)
    )
    found = {"horizon": horizons, "forecasts": counts, "mean error": biases, "RMSE": squares**0.5}
    return Table("variable", tuple(names.tolist()), found | {"CRPS": scores, "in the band": shares})


def evidence_table(found: list[Round]) -> Table:
    """The rise in the log evidence is the log predictive score of each new period."""
    evidences, errors = np.array(
        [(x.result.log_evidence, x.result.log_evidence_se) for x in found]
    ).T
    columns = {
        "log_evidence": evidences,
        "se": errors,
        "log_score": np.diff(evidences, prepend=np.nan),
        "evaluations": np.array([sum(leg.num_evals for leg in x.result.legs) for x in found]),
    }
    notes = ("The log score is that of the origin's data, given those before. The first has none.",)
    return Table("origin", tuple(each.origin for each in found), columns, notes)
