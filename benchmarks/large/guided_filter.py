"""The guided filter's variance × CPU time, and the rung's time and gap.

Likelihoods are evaluated as the sampler does, solution included, at draws from the first-order
posterior.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import mtsmc
from benchmarks.harness.measuring import InSampler, Thetas, first, repeated
from mtsmc import dsge, examples, models

SIZES = {"medium": (8, 128), "rbc": (8,), "new_keynesian": (8,)}
_RUNG_POINTS = 48


def problem_of(options: argparse.Namespace, size: int | None = None) -> Any:
    warnings.simplefilter("ignore", dsge.ModFileNotice)
    model, data = models.rbc_model(), options.data
    if options.model != "rbc":
        model = dsge.read_mod(options.file or examples.path(options.model))
    return model.problem(data, order=2, num_particles=size, check=False)


def posterior(prior: Any, likelihood: Any, count: int) -> Thetas:
    result = mtsmc.sample(0, prior, likelihood, num_particles=400)
    weights = np.asarray(result.weights)
    rows = np.random.default_rng(0).choice(len(weights), count, replace=False, p=weights)
    return {name: np.asarray(values)[rows] for name, values in result.particles.items()}


def measure(options: argparse.Namespace, thetas: Thetas) -> None:
    """Print a line for each size, with the variance averaged over the parameters."""
    for size in options.sizes or SIZES[options.model]:
        prior, target, _ = problem_of(options, size)
        timing = InSampler(prior, target, thetas).time(repeated(thetas, options.repeats), 2)
        variances = timing.values.reshape(-1, options.repeats).var(axis=1, ddof=1)
        ms = 1e3 * timing.cpu_seconds
        print(
            f"Size {size}: {ms:.3g} ms, sd {variances.mean() ** 0.5:.2g} (median "
            f"{np.median(variances) ** 0.5:.2g}), variance × ms {variances.mean() * ms:.3g}, "
            f"compiled in {timing.compile_seconds:.1f} s",
            flush=True,
        )


def measure_rung(options: argparse.Namespace, thetas: Thetas) -> None:
    """The gap is the log of the mean estimate, less the rung. Its sd includes that mean's noise."""
    prior, target, _ = problem_of(options, 32)
    timing = InSampler(prior, target.rungs[-1], thetas).time(thetas)
    estimates = InSampler(prior, target, thetas).time(repeated(thetas, 8), 1).values.reshape(-1, 8)
    gaps = special.logsumexp(estimates, axis=1, b=1 / 8) - timing.values
    noise = (estimates.var(axis=1, ddof=1).mean() / 8) ** 0.5
    print(
        f"The rung: {1e3 * timing.cpu_seconds:.3g} ms, gap {gaps.mean():.2f} with sd "
        f"{gaps.std(ddof=1):.2g}, of which noise {noise:.2g}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=SIZES, default="medium")
    parser.add_argument("--file", type=Path, help="a .mod file in place of the example's")
    parser.add_argument("--data", type=Path, help="needed if the model names no data")
    parser.add_argument("--sizes", type=int, nargs="+")
    parser.add_argument("--points", type=int, default=12)
    parser.add_argument("--repeats", type=int, default=16)
    parser.add_argument("--no-rung", action="store_true")
    options = parser.parse_args()
    prior, _, approx = problem_of(options)
    thetas = posterior(prior, approx, max(options.points, _RUNG_POINTS))
    measure(options, first(thetas, options.points))
    if not options.no_rung:
        measure_rung(options, thetas)


if __name__ == "__main__":
    main()
