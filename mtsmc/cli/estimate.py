"""Estimate a Dynare model at first or second order, and save its results and a report."""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import Any

import numpy as np

import mtsmc
from mtsmc.cli import data_options, model_options, result_options, sampling
from mtsmc.cli.output import say
from mtsmc.cli.saved_run import file_of
from mtsmc.data.errors import listed
from mtsmc.dsge import Estimation, Model
from mtsmc.dsge.analysis.constrained import row_of
from mtsmc.priors.joint import names_of
from mtsmc.priors.marginals import bounds
from mtsmc.report import posterior, recursive
from mtsmc.report.export import mode_mat
from mtsmc.report.folder import checksum, claim
from mtsmc.report.provenance import Inputs, add_provenance
from mtsmc.report.requested import LEVEL, Requested, titles_of
from mtsmc.report.writer import Figures, Report
from mtsmc.results import shapes
from mtsmc.results.summary import has_bayes_factor

_NOGRAPH = "The file says nograph, so only basic figures are drawn. --figures draws all."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_options.add_arguments(parser)
    add = parser.add_argument
    add("--data", help="a CSV, Excel, .mat or .m file, or an example; default: the datafile")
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
    add("--from", dest="earlier", type=Path, metavar="RUN", help="an earlier run, as a warm start")
    add("--keep-draws", action="store_true", help="estimate nothing, but apply that run's draws")
    sampling.add_arguments(parser, "MODEL-run")
    parser.set_defaults(figures=None)  # The model file has a say.
    result_options.add_arguments(parser)
    data_options.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    model, notice, files = model_options.load(args)
    reading = data_options.options(args, model.observed)
    args.data = args.data and str(data_options.path_of(args.data))
    model, out = _as_asked(args, model, reading), args.out or Path(f"{Path(args.model).stem}-run")
    if args.piecewise_kalman and not model.constraints:
        raise ValueError(f"--piecewise-kalman needs occbin_constraints, and {args.model} has none.")
    problem = _problem(args, model, reading)
    data = Path(args.data or model.estimation.datafile or "").expanduser()
    inputs = Inputs.of(args.command_line, files, [data])

    earlier = args.earlier and mtsmc.load(file_of(args.earlier.expanduser()))
    if args.keep_draws:
        _check_kept(earlier, problem, out)
    if (first := model.requests.recursive) is not None:
        recursive.first_rows(problem.target.sample, first)
    if date := model.requests.response_date:
        sample = problem.target.sample
        rows = sample.data.dates or [str(row + 1) for row in range(len(sample.data.values))]
        row_of(date, rows[sample.presample :])

    with claim(out, [*files, data]) as folder:
        if args.keep_draws:
            folder.clear()
            result, label = earlier, "stored draws on other data"
        else:
            result = sampling.estimate(args, problem, folder, earlier)
            label = str(result.label)
            _compare(model, result)
        report = Report(folder, _figures(args, model), args.translate)
        if data.is_file() and checksum(data) not in inputs.checksums.values():
            _warn(report, f"{data} changed during the run. Paths use its new numbers.")
        _add_results(report, args, model, problem, result, reading)
        settings = sampling.settings(args, result) | _settings(model, result)
        add_provenance(report, inputs, result, settings)
        notes = notice.splitlines()
        if args.figures is None and model.requests.figures is False:
            notes.append(_NOGRAPH)
        path = report.finish(f"{files[0].name}: {label}", f"Sample: {problem.target.sample}", notes)
    say(f"Saved in {out}. The report is {path}.")


def _check_kept(earlier: mtsmc.Result | None, problem: mtsmc.Problem, out: Path) -> None:
    if earlier is None:
        raise ValueError("--keep-draws needs --from, and the run whose draws to keep.")
    if odd := set(earlier.particles) ^ set(names_of(problem.prior)):
        raise ValueError(
            f"--keep-draws needs the same estimated parameters, but {listed(sorted(odd))} differ."
        )
    if any(out.expanduser().glob("*.mtsmc")):
        raise ValueError(
            f"{out} holds a run, whose results these would replace. Give another --out."
        )


def _warn(report: Report, message: str) -> None:
    report.warn(message)
    say(f"Warning: {message}")


def _compare(model: Model, result: mtsmc.Result) -> None:
    if any(model.features):
        _compare_with_gaussian(model, result)
    elif not model.constraints:
        _compare_orders(model.estimation.order, result)
    elif has_bayes_factor(result):
        factor = posterior.bayes_factor(result)
        say(f"\nLog Bayes factor against the model without constraints: {factor}")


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
    problem: Any,
    result: mtsmc.Result,
    reading: dict[str, Any],
) -> None:
    posterior.add_warnings(report, result)
    if args.keep_draws:
        _warn(report, f"Nothing was estimated. The draws are from the sample {result.sample}.")
    else:
        _add_parameters(report, model, problem, result)
        posterior.add_evidence(report, result)
    sample = problem.target.sample
    requested = Requested(report, args.seed, model, result, args.data, reading, args.path_particles)
    requested.add_all(lambda title: say(f"{title}...") if sys.stdout.isatty() else None)
    if model.requests.recursive is not None and not args.keep_draws:
        _add_recursive(report, args, model, result, reading)
    posterior.add_sample(report, sample, titles_of(model))
    if not args.keep_draws:
        posterior.add_sampler(report, result)


def _add_recursive(
    report: Report, args: argparse.Namespace, model: Model, last: mtsmc.Result, reading: dict
) -> None:
    def estimate(shorter: Model, reading: Any, earlier: mtsmc.Result | None) -> mtsmc.Result:
        prior, target, approx = _problem(args, shorter, {**reading, "check": False})
        say(f"Recursive forecasts: {target.sample}")
        options, hint = sampling.run_options(args), earlier or last
        return mtsmc.sample(args.seed, prior, target, approx=approx, warm_start=hint, **options)

    with report.section("Recursive forecasts"):
        found = recursive.rounds(args.seed, model, args.data, reading, estimate, last)
        recursive.add_tables(report, found, model)


def _problem(args: argparse.Namespace, model: Model, reading: dict[str, Any]) -> Any:
    options: dict[str, Any] = {"filter": "piecewise_kalman"} if args.piecewise_kalman else {}
    return model.problem(args.data, num_particles=args.filter_particles, **options, **reading)


def _add_parameters(report: Report, model: Model, problem: Any, result: mtsmc.Result) -> None:
    titles = titles_of(model)
    with report.section("Parameters"):
        labels: dict[str, Any] = {"tex_names": model.tex_names, "long_names": model.long_names}
        level = model.requests.level or LEVEL
        table = mtsmc.parameter_table(result, problem.prior, problem.target, level=level, **labels)
        report.table(table, "parameters")
        # Marginal modes need not make a point that has a likelihood.
        best = np.argmax(result.log_prior + result.log_likelihood)
        mode = (
            table["mode"]
            if "mode" in table.columns
            else {n: x[best] for n, x in result.particles.items()}
        )
        report.save("mode", ".mat", mode_mat(model, result, mode))
    with report.section("Prior and posterior"):
        for remark in shapes.remarks(result, bounds(problem.prior)):
            _warn(report, remark)
        if len((modes := result.modes()).rows) > 1:
            report.table(modes, "modes")
        report.figure(
            "marginals",
            "",
            lambda plot: plot.marginals(result, problem.prior, titles=titles),
            is_basic=True,
        )
    if model.requests.prior_sensitivity:
        with report.section("How much the prior matters"):
            found = mtsmc.prior_sensitivity(result, problem.prior)
            report.table(found.summary(), "prior_sensitivity")
            report.save("prior_derivatives", ".csv", found.derivatives().to_csv())
            report.figure("prior_sensitivity", "", lambda plot: plot.prior_sensitivity(found))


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
