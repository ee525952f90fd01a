"""What the commands that estimate share: the sampler's flags, and the folder of a run."""

import argparse
import dataclasses
from pathlib import Path

import jax

import mtsmc
from mtsmc.cli.output import say
from mtsmc.report import writer

_TUNING = ("alpha", "max_stages", "memory_budget")
# The stems of the files that follow from a posterior.
_RESULTS = """conditional_forecast diagnostics evidence filtered filtered_shocks forecast
    historical_decomposition identification marginals moments outliers parameters predictive_scores
    responses smoothed smoothed_shocks variance_decomposition volatility"""


def add_arguments(parser: argparse.ArgumentParser, default_folder: str) -> None:
    add = parser.add_argument_group("the run").add_argument
    add("--out", type=Path, help=f"for results, and to resume from; default: {default_folder}")
    add("--overwrite", action="store_true", help="start afresh, and replace the run in --out")
    add("--seed", type=int, default=0, help="default: 0")
    add("--particles", type=int, default=1000, help="of the sampler; default: 1000")
    add("--filter-particles", type=int, help="default: chosen from the measured noise")
    add("--psi", type=float, help="the weight on the approximate model; default: chosen")
    add("--alpha", type=float, help="the share of the effective sample size that a stage keeps")
    add("--max-stages", type=int)
    add("--memory-budget", type=float, metavar="BYTES")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")
    add("--figures", action=argparse.BooleanOptionalAction, default=True)


def protect(data: Path, out: Path) -> None:
    """A data file that bears a result's name, in the folder of the results, would be lost."""
    is_named_so = data.suffix.lower() == ".csv" and data.stem.lower() in _RESULTS.split()
    if is_named_so and data.parent.resolve() == out.resolve():
        raise ValueError(f"The results would replace the data in {data}. Give another --out.")


def settings(args: argparse.Namespace, result: mtsmc.Result) -> dict[str, object]:
    """The sampler's, as given or as chosen."""
    chosen = {"psi": result.approx and f"{result.psi:g}", "filter particles": result.filter_size}
    return {"seed": args.seed, "particles": args.particles} | {
        name.replace("_", " "): value
        for name, value in (chosen | {name: getattr(args, name) for name in _TUNING}).items()
        if value is not None
    }


def estimate(args: argparse.Namespace, problem: mtsmc.Problem, out: Path) -> mtsmc.Result:
    """Run or resume, print the summary, and save it with the result."""
    prior, target, approx = problem
    tuning = mtsmc.Tuning(**{n: x for n in _TUNING if (x := getattr(args, n)) is not None})
    if sample := getattr(target, "sample", None):
        say(f"Sample: {sample}", *(f"\nWarning: {doubt}" for doubt in sample.warnings))
    # A run that replaces another has a checkpoint of its own, so a failure loses nothing.
    checkpoint, replacement = out / "checkpoint.mtsmc", out / "replacement.mtsmc"
    if args.overwrite:
        replacement.unlink(missing_ok=True)
    path = (
        replacement
        if (args.overwrite and checkpoint.exists()) or replacement.exists()
        else checkpoint
    )
    if path.exists():
        say(f"Resuming from {path}.")
    result = mtsmc.sample(
        args.seed,
        prior,
        target,
        approx=approx,
        psi="auto" if args.psi is None else args.psi,
        num_particles=args.particles,
        tuning=tuning,
        checkpoint=path,
        progress=args.progress,
    )
    summary = result.summary()
    summary = dataclasses.replace(summary, notes=tuple(map(args.translate, summary.notes)))
    say(summary)
    result.save(out / "result.mtsmc")
    summary.to_csv(out / "summary.csv")
    summary.to_latex(out / "summary.tex")
    if args.overwrite or path == replacement:
        _clear_replaced(out, replacement, checkpoint)
    return result


def _clear_replaced(out: Path, replacement: Path, checkpoint: Path) -> None:
    """No table or figure of the old run may pass for the new one's."""
    if jax.process_index():
        return
    named = [out / f"{stem}.{kind}" for stem in _RESULTS.split() for kind in ("csv", "tex", "png")]
    for path in (*named, *out.glob("responses_*.png"), out / writer.NAME):
        path.unlink(missing_ok=True)
    if replacement.exists():
        replacement.replace(checkpoint)
