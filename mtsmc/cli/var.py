"""Estimate a VAR with stochastic volatility, and save its volatilities, responses and forecasts."""

import argparse
import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mtsmc
from mtsmc import examples, models
from mtsmc.cli import data_options, sampling
from mtsmc.cli.output import plotting, save_figure, say
from mtsmc.data import Dataset
from mtsmc.results.bands import Bands
from mtsmc.results.table import Table
from mtsmc.runtime.checks import require_count

_LEVELS, _PERCENTILES = (0.68, 0.9), (5, 16, 50, 84, 95)
_LEGEND = "median, 68% and 90% bands"
_FORECASTS, _RESPONSES = 12, 20  # periods, by default


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", help="a CSV, xlsx or .mat file, or the example us_quarterly")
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
    result = sampling.estimate(args, problem, out)
    _compare(args, problem, result)

    arguments, ahead = (args.seed, result, data), args.horizon or _FORECASTS
    volatility = models.var_sv_volatility(*arguments)
    responses = models.var_sv_responses(*arguments, args.horizon or _RESPONSES)
    forecast = models.var_sv_forecast(*arguments, ahead, history=2 * ahead)
    _table({"": volatility}).to_csv(out / "volatility.csv")
    _table({f" to {shock}": x for shock, x in responses.items()}).to_csv(out / "responses.csv")
    _table({"": forecast}, slice(-ahead, None)).to_csv(out / "forecast.csv")
    if args.figures:
        _draw_paths(volatility, "Standard deviation of the innovations", out / "volatility.png")
        _draw_paths(forecast, "Forecasts", out / "forecast.png")
        _draw_responses(responses, out / "responses.png")
        _draw_marginals(result, data.names, out / "marginals.png")
        save_figure(plotting().diagnostics(result), out / "diagnostics.png")
    say(f"Saved in {out}.")


def _read(args: argparse.Namespace) -> Dataset:
    # "a,b" is two series, but "GDP, real" is one.
    series = [name for given in args.series or () for name in re.split(r",(?! )", given) if name]
    series = series or [name for name, _ in args.column]
    options: dict[str, Any] = {"columns": series or None} | data_options.options(args, series)
    return mtsmc.data.read(_data_path(args.data), **options)


def _data_path(name: str) -> Path:
    """A file of the user's own hides an example."""
    try:
        return Path(name) if Path(name).is_file() else examples.path(f"{name}.csv")
    except ValueError:
        return Path(name)


def _compare(args: argparse.Namespace, problem: mtsmc.Problem, result: mtsmc.Result) -> None:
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


def _table(by_suffix: Mapping[str, Bands], periods: slice = slice(None)) -> Table:
    """A row for each period, and a column for each percentile of each path."""
    columns = {}
    for suffix, bands in by_suffix.items():
        for name, paths in bands.quantile(np.divide(_PERCENTILES, 100)).items():
            for percentile, path in zip(_PERCENTILES, paths, strict=True):
                columns[f"{name}{suffix} {percentile}%"] = path[periods]
    labels = bands.dates or tuple(map(str, bands.periods))
    return Table("date" if bands.dates else "period", labels[periods], columns)


def _draw_paths(bands: Bands, title: str, path: Path) -> None:
    axes = plotting().fans(bands, levels=_LEVELS)
    axes[0].figure.suptitle(f"{title}\n{_LEGEND}")
    save_figure(axes, path)


def _draw_marginals(result: mtsmc.Result, series: Sequence[str], path: Path) -> None:
    plot, parameters = plotting(), ["rho", "xi"]
    axes = plot.marginals(result, None, parameters)
    titles = [f"{parameter} of {name}" for parameter in parameters for name in series]
    for ax, title in zip(np.ravel(axes), titles, strict=True):
        ax.set_title(title, fontsize="medium", **plot.layout.PLAIN)
    save_figure(axes, path)


def _draw_responses(responses: Mapping[str, Bands], path: Path) -> None:
    """A column for each shock, and a row for each series."""
    plot, count = plotting(), len(responses)
    grid = plot.layout.panels(None, count**2, (2.4, 1.8), count).reshape(count, count)
    for column, (shock, bands) in zip(grid.T, responses.items(), strict=True):
        for ax in plot.fans(bands, axes=column, levels=_LEVELS, legend=False):
            ax.set_title("")
        column[0].set_title(f"{shock} shock", **plot.layout.PLAIN)
    for row, name in zip(grid, responses, strict=True):
        row[0].set_ylabel(name, fontsize="large", **plot.layout.PLAIN)
    grid[0, 0].figure.suptitle(f"Responses to shocks of average size\n{_LEGEND}")
    save_figure(grid, path)
