"""Estimate a VAR with stochastic volatility, and save its volatilities, responses and forecasts."""

import argparse
import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

import mtsmc
from mtsmc import models
from mtsmc.cli import data_options, sampling
from mtsmc.cli.output import say
from mtsmc.data import Dataset
from mtsmc.models.var import without_edge
from mtsmc.report import posterior
from mtsmc.report.folder import claim
from mtsmc.report.provenance import Inputs, add_provenance
from mtsmc.report.writer import Report
from mtsmc.results.bands import Bands
from mtsmc.results.table import Table
from mtsmc.runtime.checks import require_count

_LEVELS, _PERCENTILES = (0.68, 0.9), (5, 16, 50, 84, 95)
_LEGEND = "median, 68% and 90% bands"
_FORECASTS, _RESPONSES = 12, 20  # periods, by default


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", help="a CSV, Excel or .mat file, or the example us_quarterly")
    add("--lags", type=int, default=1, help="default: 1")
    add(
        "--series",
        nargs="+",
        metavar="NAME",
        help="the columns to use, in the order that identifies the shocks; default: all",
    )
    add(
        "--presample",
        type=int,
        metavar="ROWS",
        help="rows that serve only as lags; default: --lags. To compare lags, give the longest",
    )
    add(
        "--horizon",
        type=int,
        metavar="PERIODS",
        help=f"default: {_FORECASTS} for forecasts and {_RESPONSES} for responses",
    )
    data_options.add_arguments(parser)
    sampling.add_arguments(parser, "DATA-run")


def run(args: argparse.Namespace) -> None:
    if args.horizon is not None:
        require_count(horizon=args.horizon)
    data, out = _read(args), args.out or Path(f"{Path(args.data).stem}-run")
    problem = models.var_sv(
        data, args.lags, num_particles=args.filter_particles, presample=args.presample
    )
    files = [data_options.path_of(args.data)]
    inputs = Inputs.of(args.command_line, [], files)
    with claim(out, files) as folder:
        result = _compare(args, problem, sampling.estimate(args, problem, folder))
        report = Report(folder, "all" if args.figures else "none", args.translate)
        posterior.add_warnings(report, result)
        posterior.add_evidence(report, result)
        _add_results(report, args, result, data)
        posterior.add_sample(report, result.sample, {})
        posterior.add_sampler(report, result)
        settings = sampling.settings(args, result) | {"lags": args.lags}
        add_provenance(report, inputs, result, settings)
        title = f"{Path(args.data).name}: VAR({args.lags}) with stochastic volatility"
        path = report.finish(title, f"Sample: {result.sample}", [])
    say(f"Saved in {out}. The report is {path}.")


def _add_results(
    report: Report, args: argparse.Namespace, result: mtsmc.Result, data: Dataset
) -> None:
    arguments, ahead = (args.seed, result, data), args.horizon or _FORECASTS
    with report.section("Volatility"):
        volatility = models.var_sv_volatility(*arguments)
        report.save("volatility", ".csv", _table({"": volatility}).to_csv())
        title = "Standard deviation of the innovations"
        report.figure("volatility", title, lambda plot: plot.fans(volatility, levels=_LEVELS))
        report.figure("marginals", "", lambda plot: _marginals(plot, result, data.names))
    with report.section("Impulse responses"):
        responses = models.var_sv_responses(*arguments, args.horizon or _RESPONSES)
        table = _table({f" to {shock}": bands for shock, bands in responses.items()})
        report.save("responses", ".csv", table.to_csv())
        title = f"Responses to shocks of average size: {_LEGEND}"
        report.figure("responses", title, lambda plot: _responses(plot, responses))
    with report.section("Forecast"):
        forecast = models.var_sv_forecast(*arguments, ahead, history=2 * ahead)
        edge = len(data.values) - len(without_edge(data).values)
        if edge:
            report.text(f"The first {edge} periods are nowcasts, given the values that they have.")
        report.save("forecast", ".csv", _table({"": forecast}, slice(-ahead - edge, None)).to_csv())
        style: dict[str, Any] = {"levels": _LEVELS, "horizon": ahead + edge}
        report.figure("forecast", "Forecasts", lambda plot: plot.forecasts(forecast, data, **style))


def _read(args: argparse.Namespace) -> Dataset:
    # "a,b" is two series, but "GDP, real" is one.
    series = [name for given in args.series or () for name in re.split(r",(?! )", given) if name]
    series = series or [name for name, _ in args.column]
    options: dict[str, Any] = {"columns": series or None} | data_options.options(args, series)
    return mtsmc.data.read(data_options.path_of(args.data), **options)


def _compare(
    args: argparse.Namespace, problem: mtsmc.Problem, result: mtsmc.Result
) -> mtsmc.Result:
    """Print the Bayes factor, and return the result with a whole first leg."""
    plain = result.approx
    if plain is None or plain.power != 1:
        assert problem.approx is not None
        plain = mtsmc.sample(args.seed, problem.prior, problem.approx, progress=False)
        result = dataclasses.replace(result, approx=plain, rungs=(), shared_variance=0.0)
    say(
        f"\nLog evidence with stochastic volatility: {result.log_evidence:.3f} "
        f"± {result.log_evidence_se:.3f}\n"
        f"Log evidence with constant volatility: {plain.log_evidence:.3f} "
        f"± {plain.log_evidence_se:.3f}\n"
        f"Log Bayes factor for stochastic volatility: {result.log_evidence_ratio:.3f} "
        f"± {result.log_evidence_ratio_se:.3f}"
    )
    return result


def _table(by_suffix: Mapping[str, Bands], periods: slice = slice(None)) -> Table:
    """A row for each period, and a column for each percentile of each path."""
    columns = {}
    for suffix, bands in by_suffix.items():
        for name, paths in bands.quantile(np.divide(_PERCENTILES, 100)).items():
            for percentile, path in zip(_PERCENTILES, paths, strict=True):
                columns[f"{name}{suffix} {percentile}%"] = path[periods]
    labels = bands.dates or tuple(map(str, bands.periods))
    return Table("date" if bands.dates else "period", labels[periods], columns)


def _marginals(plot: ModuleType, result: mtsmc.Result, series: Sequence[str]) -> np.ndarray:
    parameters = ["rho", "xi"]
    titles = {
        f"{p}[{row}]": f"{p} of {name}" for p in parameters for row, name in enumerate(series)
    }
    return plot.marginals(result, None, parameters, titles=titles)


def _responses(plot: ModuleType, responses: Mapping[str, Bands]) -> np.ndarray:
    """A column for each shock, and a row for each series."""
    count = len(responses)
    grid = plot.layout.panels(None, count**2, (2.4, 1.8), count).reshape(count, count)
    for column, (shock, bands) in zip(grid.T, responses.items(), strict=True):
        for ax in plot.fans(bands, axes=column, levels=_LEVELS, legend=False):
            ax.set_title("")
        column[0].set_title(f"{shock} shock", **plot.layout.PLAIN)
    for row, name in zip(grid, responses, strict=True):
        row[0].set_ylabel(name, fontsize="large", **plot.layout.PLAIN)
    return grid
