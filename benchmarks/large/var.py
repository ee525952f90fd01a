"""VARs with stochastic volatility of the size that people run: 3 and 7 US series, with 4 lags.

`--seeds N` sets the number of runs behind each figure of accuracy; the default is 10.
"""

import argparse
import functools
import sys
from typing import NamedTuple

import jax
import numpy as np
from scipy import special, stats

import mtsmc
from benchmarks.harness import reporting
from benchmarks.harness.isolated import Worker, together
from benchmarks.harness.measuring import Row, row
from benchmarks.harness.reporting import check
from benchmarks.harness.turns import two_cores
from benchmarks.problems import reference
from mtsmc import examples
from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.space import space_of
from mtsmc.inference.blocks.factors import Factored, factored

_ANSWERS = reference.VALUES["us_1947q3_2004q4.csv"]
_SEEDS, _GIGABYTES = 10, 2.0
# Of importance sampling: the proposal's degrees of freedom, its refits, and the filter's size.
_DEGREES, _REFITS, _LARGE_FILTER = 12, 6, 16


class _Size(NamedTuple):
    series: list[str] | None
    answers: dict
    rmse: float
    seconds: float


_SIZES = {
    3: _Size(["dy", "pinfobs", "robs"], _ANSWERS["dy, pinfobs, robs"], 0.1, 20),
    7: _Size(None, _ANSWERS["all seven, in the file's order"], 0.3, 120),
}


@functools.cache
def case(num_series: int) -> reference.Case:
    series, answers, *_ = _SIZES[num_series]
    data = mtsmc.data.read(examples.path("us_quarterly"), columns=series, start="1965Q1")
    error = answers.get("log_evidence_se", 0.0)
    return reference.Case(mtsmc.models.var_sv(data, 4), answers["log_evidence"], error)


@functools.cache
def _runs(num_series: int, seeds: int) -> reference.Runs:
    return reference.repeat(case(num_series), seeds)


def accuracy(num_series: int, seeds: int, quick: bool) -> list[Row]:
    """All seeds run in this process."""
    size, runs = _SIZES[num_series], _runs(num_series, 2 if quick else seeds)
    work = f"{num_series} series, {len(runs.errors)} seeds"
    reported = np.array([result.log_evidence_se for result in runs.results])
    covered = np.abs(runs.errors) <= 2 * np.hypot(reported, case(num_series).log_evidence_se)
    plain = runs.results[0].approx.log_evidence - size.answers["approx_log_evidence"]
    doubts = [result.warnings for result in runs.results if result.warnings]
    return [
        check(
            f"Log evidence, {work}",
            f"RMSE {runs.rmse:.3f}, bias {runs.errors.mean():+.3f} ± {runs.bias_se:.3f}; "
            f"{runs.num_evals:,.0f} evaluations, {len(doubts)} runs warned",
            f"RMSE ≤ {size.rmse}",
            runs.rmse <= size.rmse,
            errors=runs.errors,
            warnings=doubts,
        ),
        check(
            f"Error bars of the evidence, {work}",
            f"±2 se covers in {covered.sum()}; se {reported.mean():.3f}, "
            f"spread {runs.errors.std(ddof=1):.3f}",
            "95% coverage, at the 1% level",
            stats.binom.cdf(covered.sum(), len(covered), 0.95) > 0.01,
            reported=reported,
        ),
        check(
            f"Homoskedastic log evidence, {num_series} series",
            f"off by {plain:+.1e}",
            "the reference's rounding",
            abs(plain) < 1e-4,
        ),
        *_means(work, runs.results, size.answers.get("mean", {})),
    ]


def _means(work: str, results: list[mtsmc.Result], answers: dict) -> list[Row]:
    """The error bars of all means against their spread, and some means against the reference."""
    tables = [result.summary().columns for result in results]
    means, errors = (np.array([table[name] for table in tables]) for name in ("mean", "mc_error"))
    ratio = np.sqrt(np.mean(means.var(axis=0, ddof=1) / np.mean(errors**2, axis=0)))
    # A run's distance from the mean of all runs is a little less than its error.
    distances = np.abs(means - means.mean(axis=0)) / np.sqrt(1 - 1 / len(means))
    covered = np.mean(distances <= 2 * errors)
    found = f"±2 se covers {covered:.0%}; the spread is {ratio:.2f} se"
    met = covered >= 0.88 and 1 / 1.5 < ratio < 1.5
    rows = [check(f"Error bars of all means, {work}", found, "≥ 88%; within 1.5×", met)]
    if answers:
        gaps = np.array(
            [[(r.mean()[name] - x) / r.sd()[name] for name, x in answers.items()] for r in results]
        )
        worst, biased = np.sqrt(np.mean(gaps**2, axis=0)).max(), np.abs(gaps.mean(axis=0)).max()
        found = f"largest RMSE {worst:.2f} sd, largest bias {biased:.2f} sd"
        rows.append(
            check(f"Means of rho and xi, {work}", found, "≤ 0.15 sd", worst <= 0.15, z=gaps)
        )
    return rows


def importance_sampling(seeds: int, quick: bool) -> list[Row]:
    """Independent draws of a Student t for each equation: no tempering, moves or bridge."""
    rows, count = [], 20_000 if quick else 200_000
    for num_series in _SIZES:
        prior, target, _ = case(num_series).problem
        problem = factored(target.factorise, space_of(prior, True, Limits()))
        log_weights = np.array([_log_weights(problem, index, count) for index in problem.indices])
        value = np.sum(special.logsumexp(log_weights, axis=1) - np.log(count))
        squares = np.sum(special.softmax(log_weights, axis=1) ** 2, axis=1)
        error, runs = np.sqrt(np.sum(squares - 1 / count)), _runs(num_series, 2 if quick else seeds)
        ours = np.mean([result.log_evidence for result in runs.results])
        reported = np.linalg.norm([result.log_evidence_se for result in runs.results])
        our_error = reported / len(runs.results)
        rows.append(
            check(
                f"Log evidence from {count:,} draws an equation, {num_series} series",
                f"{value:.3f} ± {error:.3f}, least ESS {1 / squares.max():,.0f}",
                f"the runs' mean, {ours:.3f} ± {our_error:.3f}",
                abs(value - ours) < 3 * np.hypot(error, our_error),
                errors=[result.log_evidence - value for result in runs.results],
            )
        )
    return rows


def _log_weights(problem: Factored, index: int, count: int) -> np.ndarray:
    """Of `count` new draws, after the t has been fitted to weighted draws several times."""
    keys = jax.random.split(jax.random.key(index), _REFITS + 2)
    rng, likelihood = np.random.default_rng(index), problem.target(_LARGE_FILTER)[index]
    draws = problem.factors.draw_initial(index, 1.0, 1.0, keys[-1], 20_000)
    log_weights = np.zeros(len(draws))
    for key, size in zip(keys, [len(draws)] * _REFITS + [count], strict=False):
        # Flatter weights fit a safer t, while they are few.
        while (weights := special.softmax(log_weights)) @ weights > 1 / 1000:
            log_weights = 0.8 * log_weights
        proposal = stats.multivariate_t(
            weights @ draws, np.cov(draws.T, aweights=weights), _DEGREES
        )
        draws = proposal.rvs(size, rng)
        log_posterior = problem.prior[index](key, draws) + likelihood(key, draws)
        log_weights = log_posterior - proposal.logpdf(draws)
    return log_weights


def cost(quick: bool) -> list[Row]:
    """A fresh process reads, compiles and runs. The same run again shows what compiling took."""
    rows = []
    for num_series, size in _SIZES.items():
        jobs = []
        for seed in range(1 if quick else 3):
            with Worker("us_var", num_series) as fresh:
                jobs.append([together([fresh], seed)[0] for _ in range(2)])
        cold, warm = np.median([[job["seconds"] for job in pair] for pair in jobs], axis=0)
        gigabytes = max(job["megabytes"] for job, _ in jobs) / 1e3
        found = f"{cold:.1f} s, of which {cold - warm:.1f} s to compile; {gigabytes:.2f} GB"
        limits = f"the limits: {size.seconds} s and {_GIGABYTES:g} GB"
        rows.append(
            row(
                f"A fresh process, {num_series} series",
                found,
                limits,
                size.seconds / cold,
                1,
                jobs=jobs,
            )
        )
        rows[-1]["met"] &= gigabytes <= _GIGABYTES
    return rows


def cores(quick: bool) -> list[Row]:
    return [two_cores(f"{n} series", ("us_var", n), 1 if quick else 5, 1.8) for n in _SIZES]


def unfactored(seeds: int, quick: bool) -> list[Row]:
    """The same model and tuning, with all 51 parameters moved together. Compilation is apart."""
    prior, target, approx = case(3).problem
    # The sampler cannot see that a function of our own is the built-in approximation.
    problem = mtsmc.Problem(prior, target, lambda theta: approx(theta))
    ours = _runs(3, 2 if quick else seeds)
    whole = reference.repeat(case(3)._replace(problem=problem), 2 if quick else 4)
    found, beside = (f"{runs.warm_seconds:.1f} s, RMSE {runs.rmse:.3f}" for runs in (ours, whole))
    ratio = whole.warm_seconds / ours.warm_seconds
    work = "By equation against all at once, 3 series"
    return [row(work, found, beside, ratio, None, errors=whole.errors)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--seeds", type=int, default=_SEEDS)
    own, sys.argv[1:] = parser.parse_known_args()
    if own.seeds < 2:
        parser.error("--seeds must be at least 2, to give a spread.")
    sections: dict[str, reporting.Section] = {
        "cost": cost,
        "three": functools.partial(accuracy, 3, own.seeds),
        "seven": functools.partial(accuracy, 7, own.seeds),
        "importance": functools.partial(importance_sampling, own.seeds),
        "unfactored": functools.partial(unfactored, own.seeds),
        "cores": cores,
    }
    reporting.main("var_size", __doc__, sections)
