"""What the commands that estimate share: the sampler's flags, and the run itself."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import mtsmc
from mtsmc.cli.output import say
from mtsmc.cli.saved_run import sample_in
from mtsmc.report.export import draws_csv
from mtsmc.report.folder import Folder
from mtsmc.smc import Adaptive

_TUNING = ("alpha", "max_stages", "memory_budget")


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
    add("--max-moves", type=int, help=f"in a stage; default: {Adaptive.max_moves}")
    add("--memory-budget", type=float, metavar="BYTES")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")
    add("--figures", action=argparse.BooleanOptionalAction, default=True)


def settings(args: argparse.Namespace, result: mtsmc.Result) -> dict[str, object]:
    """The sampler's, as given or as chosen."""
    chosen = {"psi": result.approx and f"{result.psi:g}", "filter particles": result.filter_size}
    return {"seed": args.seed, "particles": args.particles} | {
        name.replace("_", " "): value
        for name, value in (
            chosen | {name: getattr(args, name) for name in (*_TUNING, "max_moves")}
        ).items()
        if value is not None
    }


def run_options(args: argparse.Namespace) -> dict[str, Any]:
    """For `sample`."""
    tuning = mtsmc.Tuning(**{n: x for n in _TUNING if (x := getattr(args, n)) is not None})
    if args.max_moves is not None:
        tuning = tuning.replace(kernel=Adaptive(max_moves=args.max_moves))
    psi = "auto" if args.psi is None else args.psi
    return {
        "psi": psi,
        "num_particles": args.particles,
        "tuning": tuning,
        "progress": args.progress,
    }


def estimate(
    args: argparse.Namespace,
    problem: mtsmc.Problem,
    folder: Folder,
    hint: mtsmc.Result | None = None,
) -> mtsmc.Result:
    """Run or resume, print the summary, and save it with the result."""
    (prior, target, approx), options = problem, run_options(args)
    if sample := getattr(target, "sample", None):
        say(f"Sample: {sample}", *(f"\nWarning: {doubt}" for doubt in sample.warnings))

    def run(checkpoint: Path) -> mtsmc.Result:
        result = mtsmc.sample(
            args.seed,
            prior,
            target,
            approx=approx,
            warm_start=hint,
            checkpoint=checkpoint,
            **options,
        )
        # Printed before it is saved, so that a full disk does not take all.
        summary = result.summary()
        say(dataclasses.replace(summary, notes=tuple(map(args.translate, summary.notes))))
        return result

    result = sample_in(folder, run, args.overwrite)
    summary = result.summary()
    folder.write("summary", ".csv", summary.to_csv())
    folder.write("summary", ".tex", summary.to_latex())
    folder.write("draws", ".csv", draws_csv(result))
    return result
