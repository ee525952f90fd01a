"""What makes the RBC model's weight variance at ψ = 0.2, which the paper gives as 37.

    python -m benchmarks.paper.weights

A large pool of draws from `prior × M0^ψ` is weighted to three targets, each of which adds one
cause: M0 itself, M1 by a precise filter, and M1 by the paper's. Sets of 1,000 draws from the pool
then show how far the figure of a single run can stray.
"""

import argparse
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.special import softmax

import mtsmc
from benchmarks.problems import reference
from mtsmc import models
from mtsmc.numerics.resampling import equally_weighted

_PSI, _PAPER_PARTICLES, _PAPER_VARIANCE = 0.2, 1000, 37
_SETS, _PRECISE_SIZE = 4000, 32
# The paper's filter is slow, so it is spared the draws that hold this share of the weight in all.
_NEGLIGIBLE = 0.002


def log_weights(data: np.ndarray, pool: int) -> dict[str, np.ndarray]:
    """Of each draw in the pool, by target."""
    prior, precise, linear = models.rbc(data, num_particles=_PRECISE_SIZE)
    leg = mtsmc.sample(0, prior, linear, power=_PSI, num_particles=pool, progress=False)
    rows = equally_weighted(leg.weights, pool)
    draws = {name: values[rows] for name, values in leg.particles.items()}
    first = leg.log_likelihood[rows]
    second = _estimates(1, precise, draws)
    shares = softmax(second - _PSI * first)
    order = np.argsort(shares)
    heavy = order[np.cumsum(shares[order]) > _NEGLIGIBLE]
    noisy, bootstrap = second.copy(), models.rbc(data, filter="bootstrap").target
    noisy[heavy] = _estimates(2, bootstrap, {name: x[heavy] for name, x in draws.items()})
    targets = {"M0": first, "M1, precise filter": second, "M1, the paper's filter": noisy}
    return {name: values - _PSI * first for name, values in targets.items()}


def _estimates(seed: int, target: Callable[..., Any], draws: dict[str, np.ndarray]) -> np.ndarray:
    keys = jax.random.split(jax.random.key(seed), len(draws["tau"]))
    values = np.asarray(jax.lax.map(lambda row: target(*row), (draws, keys)))
    return np.where(np.isnan(values), -np.inf, values)


def single_runs(logs: np.ndarray) -> np.ndarray:
    """The paper's statistic, in many sets of as many draws as it has."""
    sets = np.random.default_rng(0).choice(logs, (_SETS, _PAPER_PARTICLES))
    return np.var(_PAPER_PARTICLES * softmax(sets, axis=1), axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pool", type=int, default=10_000)
    parser.add_argument("--samples", type=int, default=1, help="simulated, beside the mild one")
    args = parser.parse_args()
    samples = {"mild": mtsmc.data.read(reference.FOLDER / "rbc_mild.csv").values}
    samples |= {f"simulated {n}": np.asarray(models.simulate_rbc(n)) for n in range(args.samples)}
    print(f"| Sample | Target | Median | 90% of runs | At most {_PAPER_VARIANCE} |\n{'|---' * 5}|")
    for sample, data in samples.items():
        for target, logs in log_weights(data, args.pool).items():
            variances = single_runs(logs)
            low, median, high = np.quantile(variances, [0.05, 0.5, 0.95])
            share = np.mean(variances <= _PAPER_VARIANCE)
            row = f"| {sample} | {target} | {median:.0f} | {low:.0f} to {high:.0f} | {share:.1%} |"
            print(row, flush=True)


if __name__ == "__main__":
    main()
