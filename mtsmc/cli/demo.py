"""Estimate a VAR with stochastic volatility on US data, and save a figure."""

import argparse
import time
from pathlib import Path

import mtsmc
from mtsmc.cli.output import figure_path, save_figure, say
from mtsmc.report.figures import plotting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default="mtsmc-demo.png", help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument("--particles", type=int, default=1000, help="default: 1000")


def run(args: argparse.Namespace) -> None:
    out = figure_path(args.out.expanduser())
    out.parent.mkdir(parents=True, exist_ok=True)
    data, started = mtsmc.data.us_macro(), time.perf_counter()
    assert data.dates is not None
    say(
        f"A VAR with stochastic volatility of US {', '.join(data.names)}, {data.dates[0]} to "
        f"{data.dates[-1]},\nby model tempering from the VAR with constant volatility.\n"
    )
    prior, target, approx = mtsmc.models.var_sv(data)
    result = mtsmc.sample(args.seed, prior, target, approx=approx, num_particles=args.particles)
    say(result.summary())
    seconds = time.perf_counter() - started
    volatility = mtsmc.models.var_sv_volatility(args.seed, result, data)
    axes = plotting().fans(volatility)
    axes[0].figure.suptitle("Standard deviation of the innovations")
    axes[0].set_ylabel("percentage points a year")
    save_figure(axes, out)
    say(f"\nEstimated in {seconds:.0f} s, compilation included. Saved {out}.")
