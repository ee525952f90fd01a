"""Estimate a Dynare model at first or second order, and save the result and figures."""

import argparse
from pathlib import Path

import mtsmc
from mtsmc.cli import data_options, model_options, sampling
from mtsmc.cli.output import plotting, save_figure, say
from mtsmc.dsge import Model, analysis


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_options.add_arguments(parser)
    add = parser.add_argument
    add("--data", help="a CSV, xlsx, .mat or .m file; default: the model file's datafile")
    add("--order", type=int, choices=(1, 2), help="default: the model file's")
    add("--pruning", action=argparse.BooleanOptionalAction, help="default: the model file's")
    add(
        "--measurement-error",
        type=float,
        metavar="SHARE",
        help="give each series that has none an error with this share of its variance",
    )
    sampling.add_arguments(parser, "MODEL-run")
    data_options.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    model = model_options.load_model(args)
    if model.prior is None:
        raise ValueError(f"{args.model} has no estimated_params block, so nothing is estimated.")
    data, order = args.data, args.order or model.estimation.order
    reading = data_options.options(args, model.observed)
    if args.measurement_error is not None:
        model = model.with_measurement_error(args.measurement_error, data, **reading)
    problem = model.problem(
        data, order, pruning=args.pruning, num_particles=args.filter_particles, **reading
    )
    out = args.out or Path(f"{Path(args.model).stem}-run")
    result = sampling.estimate(args, problem, out)
    say(f"\nLog evidence at order {order}: {result.log_evidence:.3f}")
    if result.approx is not None and result.approx.power == 1:
        say(f"Log evidence at order 1: {result.approx.log_evidence:.3f}")
        say(f"Log Bayes factor of order 2 against order 1: {result.log_evidence_ratio:.3f}")
    if args.figures:
        _draw(model, order, result, out)
    say(f"Saved in {out}.")


def _draw(model: Model, order: int, result: mtsmc.Result, out: Path) -> None:
    plot = plotting()
    save_figure(plot.marginals(result, model.prior), out / "marginals.png")
    save_figure(plot.diagnostics(result), out / "diagnostics.png")
    for shock in model.shocks:
        responses = analysis.impulse_responses(model, result, shock, order=order)
        axes = plot.fans(responses, model.observed)
        axes[0].figure.suptitle(f"Responses to one standard deviation of {shock}", parse_math=False)
        save_figure(axes, out / f"responses_{shock}.png")
