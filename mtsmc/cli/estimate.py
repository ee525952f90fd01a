"""Estimate a Dynare model at first or second order, and save its results and a report."""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import Any

import mtsmc
from mtsmc.cli import data_options, model_options, result_options, sampling
from mtsmc.cli.output import say
from mtsmc.dsge import Estimation, Model
from mtsmc.report import posterior
from mtsmc.report.folder import checksum, claim
from mtsmc.report.provenance import Inputs, add_provenance
from mtsmc.report.requested import LEVEL, Requested, titles_of
from mtsmc.report.writer import Figures, Report
from mtsmc.results.summary import has_bayes_factor

_NOGRAPH = "The file says nograph, so only basic figures are drawn. --figures draws all."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_options.add_arguments(parser)
    add = parser.add_argument
    add("--data", help="a CSV, Excel, .mat or .m file; default: the model file's datafile")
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
    add(
        "--piecewise-kalman",
        action="store_true",
        help="for a model with OccBin's constraints, take Dynare's approximation as the target",
    )
    sampling.add_arguments(parser, "MODEL-run")
    parser.set_defaults(figures=None)  # The model file has a say.
    result_options.add_arguments(parser)
    data_options.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    model, notice, files = model_options.load(args)
    reading = data_options.options(args, model.observed)
    model, out = _as_asked(args, model, reading), args.out or Path(f"{Path(args.model).stem}-run")
    if args.piecewise_kalman and not model.constraints:
        raise ValueError(f"--piecewise-kalman needs occbin_constraints, and {args.model} has none.")
    options: dict[str, Any] = {"filter": "piecewise_kalman"} if args.piecewise_kalman else {}
    problem = model.problem(args.data, num_particles=args.filter_particles, **options, **reading)
    data = Path(args.data or model.estimation.datafile or "").expanduser()
    inputs = Inputs.of(args.command_line, files, [data])

    with claim(out, [*files, data]) as folder:
        result = sampling.estimate(args, problem, folder)
        if any(model.features):
            _compare_with_gaussian(model, result)
        elif not model.constraints:
            _compare_orders(model.estimation.order, result)
        elif has_bayes_factor(result):
            factor = posterior.bayes_factor(result)
            say(f"\nLog Bayes factor against the model without constraints: {factor}")

        report = Report(folder, _figures(args, model), args.translate)
        if data.is_file() and checksum(data) not in inputs.checksums.values():
            report.warn(changed := f"{data} changed during the run. Paths use its new numbers.")
            say(f"Warning: {changed}")
        _add_results(report, args, model, problem, result, reading)
        settings = sampling.settings(args, result) | _settings(model, result)
        add_provenance(report, inputs, result, settings)
        notes = notice.splitlines()
        if args.figures is None and model.requests.figures is False:
            notes.append(_NOGRAPH)
        path = report.finish(f"{files[0].name}: {result.label}", f"Sample: {result.sample}", notes)
    say(f"Saved in {out}. The report is {path}.")


def _as_asked(args: argparse.Namespace, model: Model, reading: dict[str, Any]) -> Model:
    """The model, with all that the flags change in it."""
    for shocks, extend in (
        (args.volatility, Model.with_volatility),
        (args.fat_tails, Model.with_fat_tails),
    ):
        if shocks is not None:
            model = extend(model, ",".join(shocks).split(",") if shocks else None)
    if model.prior is None:
        raise ValueError(f"{args.model} has no estimated_params block, so nothing is estimated.")
    model.requests = result_options.requests(args, model)
    given = {name: x for name in ("order", "pruning") if (x := getattr(args, name)) is not None}
    model.estimation = dataclasses.replace(model.estimation, **given)
    if args.measurement_error is None:
        return model
    return model.with_measurement_error(args.measurement_error, args.data, **reading)


def _compare_orders(order: int, result: mtsmc.Result) -> None:
    say(f"\nLog evidence at order {order}: {result.log_evidence:.3f}")
    if result.approx is not None and result.approx.power == 1:
        say(f"Log evidence at order 1: {result.approx.log_evidence:.3f}")
        say(f"Log Bayes factor of order 2 against order 1: {posterior.bayes_factor(result)}")


def _compare_with_gaussian(model: Model, result: mtsmc.Result) -> None:
    evidence, plain = f"{result.log_evidence:.3f} ± {result.log_evidence_se:.3f}", result.approx
    say(f"\nLog evidence with {model.features}: {evidence}")
    if plain is None or plain.power != 1:
        say("The Bayes factor against the Gaussian model needs its evidence: leave out --psi.")
        return
    say(
        f"Log evidence of the Gaussian model: {plain.log_evidence:.3f} "
        f"± {plain.log_evidence_se:.3f}\n"
        f"Log Bayes factor against the Gaussian model: {posterior.bayes_factor(result)}"
    )


def _figures(args: argparse.Namespace, model: Model) -> Figures:
    if args.figures is False:
        return "none"
    return "basic" if model.requests.figures is False else "all"


def _add_results(
    report: Report,
    args: argparse.Namespace,
    model: Model,
    problem: mtsmc.Problem,
    result: mtsmc.Result,
    reading: dict[str, Any],
) -> None:
    posterior.add_warnings(report, result)
    posterior.add_sample(report, result, titles_of(model))
    posterior.add_evidence(report, result)
    _add_parameters(report, model, problem, result)
    requested = Requested(report, args.seed, model, result, args.data, reading, args.path_particles)
    requested.add_all(lambda title: say(f"{title}...") if sys.stdout.isatty() else None)
    posterior.add_sampler(report, result)


def _add_parameters(
    report: Report, model: Model, problem: mtsmc.Problem, result: mtsmc.Result
) -> None:
    with report.section("Parameters"):
        labels: dict[str, Any] = {"tex_names": model.tex_names, "long_names": model.long_names}
        level = model.requests.level or LEVEL
        table = mtsmc.parameter_table(result, problem.prior, problem.target, level=level, **labels)
        report.table(table, "parameters")
    with report.section("Prior and posterior"):
        titles = titles_of(model)
        report.figure(
            "marginals",
            "",
            lambda plot: plot.marginals(result, problem.prior, titles=titles),
            is_basic=True,
        )


def _settings(model: Model, result: mtsmc.Result) -> dict[str, object]:
    """The order, the options that differ from their defaults, and what is not estimated."""
    usual, options = Estimation(), vars(model.estimation)
    changed = {
        name: ", ".join(value) if isinstance(value, dict) else value
        for name, value in options.items()
        if name != "datafile" and (name == "order" or value != getattr(usual, name))
    }
    if guess := model.estimation.guess:
        changed["guess"] = ", ".join(f"{name} = {x:.10g}" for name, x in guess.items())
    fixed = [f"{n} = {x:.10g}" for n, x in model.parameters.items() if n not in result.particles]
    return changed | {"calibrated": ", ".join(fixed) or "nothing"}
