"""Warm starts beside fresh runs: python -m benchmarks.large.warm_start [FILE.mod ...]

On `medium.mod` and each file, at first order: with a year of new data, and with one prior's mean
moved by half its sd. That run also checks what `prior_sensitivity` predicts of it.
"""

import copy
import dataclasses
import sys
import warnings
from pathlib import Path

import numpy as np

import mtsmc
from mtsmc import dsge, examples


def compared(path: Path) -> str:
    model = dsge.read_mod(path)
    prior, target, _ = model.problem(order=1, check=False)
    shorter = copy.copy(model)
    count = len(target.sample.data.values) - 4
    shorter.estimation = dataclasses.replace(model.estimation, nobs=count)
    earlier = mtsmc.sample(0, *shorter.problem(order=1, check=False)[:2])
    fresh = mtsmc.sample(1, prior, target)
    warm = mtsmc.sample(2, prior, target, warm_start=earlier)

    # The prior whose mean matters most to its own parameter, within the range of a tangent.
    found = mtsmc.prior_sensitivity(fresh, prior)
    own = {row: x for row, x in found.summary()["own mean"].items() if row.startswith("mean")}
    name = (row := max(own, key=lambda row: own[row] * (own[row] < 1))).partition(" of ")[2]
    _, mean, sd = prior[name].describe()
    changed = {**prior, name: prior[name].restated(mean + sd / 2, sd)}
    moved = mtsmc.sample(3, changed, target, warm_start=fresh)
    shift = (moved.mean()[name] - fresh.mean()[name]) / fresh.sd()[name]
    gap = warm.log_evidence - fresh.log_evidence
    return (
        f"{path.name}: {fresh.num_evals:,} evaluations afresh; {warm.num_evals:,} from a year "
        f"less, and {moved.num_evals:,} from another prior.\n  The evidences differ by {gap:.2f} ± "
        f"{np.hypot(warm.log_evidence_se, fresh.log_evidence_se):.2f}. The mean of {name} moves by "
        f"{shift:.2f} sd, and was to by {own[row] / 2:.2f}; the evidence by "
        f"{moved.log_evidence - fresh.log_evidence:.2f}, and was to by "
        f"{found.summary()['log evidence'][row] / 2:.2f}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for file in (examples.path("medium"), *map(Path, sys.argv[1:])):
        print(compared(file), flush=True)
