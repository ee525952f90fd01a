"""Estimate a Dynare model at first or second order, and save the result and figures."""

import argparse
import math
from pathlib import Path
from typing import Any

import mtsmc
from mtsmc.cli import data_options, model_options, sampling
from mtsmc.cli.output import plotting, save_figure, say
from mtsmc.dsge import Model, analysis

# Of the posterior, for the figures of the shocks.
_NUM_DRAWS = 300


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
    for flag, feature in (("--volatility", "stochastic volatility"), ("--fat-tails", "t tails")):
        text = f"give these shocks, by default all, {feature}; the order is then 1"
        add(flag, nargs="*", action="extend", metavar="SHOCK", help=text)
    sampling.add_arguments(parser, "MODEL-run")
    data_options.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    model = model_options.load_model(args)
    for shocks, extend in (
        (args.volatility, Model.with_volatility),
        (args.fat_tails, Model.with_fat_tails),
    ):
        if shocks is not None:
            model = extend(model, ",".join(shocks).split(",") if shocks else None)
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
    if any(model.features):
        _compare_with_gaussian(model, result)
    else:
        _compare_orders(order, result)
    if args.figures:
        _draw(model, order, result, out)
        _draw_shocks(args.seed, model, result, data, reading, out)
    say(f"Saved in {out}.")


def _compare_orders(order: int, result: mtsmc.Result) -> None:
    say(f"\nLog evidence at order {order}: {result.log_evidence:.3f}")
    if result.approx is not None and result.approx.power == 1:
        say(f"Log evidence at order 1: {result.approx.log_evidence:.3f}")
        say(f"Log Bayes factor of order 2 against order 1: {result.log_evidence_ratio:.3f}")


def _compare_with_gaussian(model: Model, result: mtsmc.Result) -> None:
    words = zip(("stochastic volatility", "fat tails"), model.features, strict=True)
    features, plain = " and ".join(word for word, shocks in words if shocks), result.approx
    say(f"\nLog evidence with {features}: {result.log_evidence:.3f} ± {result.log_evidence_se:.3f}")
    if plain is None or plain.power != 1:
        say("The Bayes factor against the Gaussian model needs its evidence: leave out --psi.")
        return
    # Any error that the two legs share cancels in the ratio, so this errs on the safe side.
    error = math.hypot(result.log_evidence_se, plain.log_evidence_se)
    say(
        f"Log evidence of the Gaussian model: {plain.log_evidence:.3f} "
        f"± {plain.log_evidence_se:.3f}\n"
        f"Log Bayes factor against the Gaussian model: {result.log_evidence_ratio:.3f} "
        f"± {error:.3f}"
    )


def _draw_shocks(
    seed: int, model: Model, result: mtsmc.Result, data: Any, reading: dict[str, Any], out: Path
) -> None:
    plot, options = plotting(), {"num_draws": _NUM_DRAWS, **reading}
    if shocks := model.features.volatile:
        axes = plot.fans(analysis.volatility(seed, model, result, data, **options), shocks)
        axes[0].figure.suptitle("Volatility of the shocks, with 50%, 70% and 90% bands")
        save_figure(axes, out / "volatility.png")
    if shocks := model.features.fat_tailed:
        axes = plot.probabilities(analysis.outliers(seed, model, result, data, **options), shocks)
        axes[0].figure.suptitle("Probability of a shock beyond three times its scale")
        save_figure(axes, out / "outliers.png")


def _draw(model: Model, order: int, result: mtsmc.Result, out: Path) -> None:
    plot = plotting()
    save_figure(plot.marginals(result, model.prior), out / "marginals.png")
    save_figure(plot.diagnostics(result), out / "diagnostics.png")
    for shock in model.shocks:
        responses = analysis.impulse_responses(model, result, shock, order=order)
        axes = plot.fans(responses, model.observed)
        axes[0].figure.suptitle(f"Responses to one standard deviation of {shock}", parse_math=False)
        save_figure(axes, out / f"responses_{shock}.png")
