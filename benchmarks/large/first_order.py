"""The medium-scale model at first order: 32 parameters, 16 states, seven US series.

The `dynare` section needs Octave and Dynare.
"""

import functools
import warnings
from typing import Any

import jax
import numpy as np
from scipy import stats

from benchmarks.dynare.octave import bundled_example, data_script, timed_likelihoods
from benchmarks.harness import reporting
from benchmarks.harness.isolated import Worker, together
from benchmarks.harness.measuring import Row, row
from benchmarks.harness.reporting import check
from benchmarks.harness.turns import two_cores
from benchmarks.problems import reference
from mtsmc import dsge, examples

ANSWER = reference.VALUES["medium.mod"]
_CHAIN = 250_000  # likelihoods in a usual Dynare run
# Each takes several times our CPU time.
_PEER_SETTINGS = [("random walk", 500, 30, 0.5), ("waste-free", 15000, 150, 0.5)]


@functools.cache
def model() -> dsge.Model:
    with warnings.catch_warnings(action="ignore", category=dsge.ModFileNotice):
        return dsge.read_mod(examples.path("medium"))


def near_the_posterior(count: int) -> dict[str, np.ndarray]:
    """In the order of the model file."""
    return reference.near(ANSWER, count)


@functools.cache
def _runs(quick: bool) -> list[dict[str, Any]]:
    """In one fresh process, so the first includes reading, checking and compiling."""
    with Worker("medium", 1) as worker:
        return [together([worker], seed)[0] for seed in range(2 if quick else 10)]


def _errors(quick: bool) -> np.ndarray:
    return (
        np.ravel([job["values"]["log_evidence"] for job in _runs(quick)]) - ANSWER["log_evidence"]
    )


def estimation(quick: bool) -> list[Row]:
    jobs, errors = _runs(quick), _errors(quick)
    runs = [job["values"] for job in jobs]
    reported, rmse = np.ravel([run["log_evidence_se"] for run in runs]), np.sqrt(np.mean(errors**2))
    covered = np.abs(errors) <= 2 * np.hypot(reported, ANSWER["log_evidence_se"])
    gaps = [
        [(run["mean"][n] - ANSWER["mean"][n]) / sd for n, sd in ANSWER["sd"].items()]
        for run in runs
    ]
    worst = np.sqrt(np.mean(np.square(gaps), axis=0)).max()
    cold, warm = jobs[0]["seconds"], np.median([job["seconds"] for job in jobs[1:]])
    return [
        check(
            f"Log evidence, {len(runs)} seeds",
            f"RMSE {rmse:.3f}, bias {errors.mean():+.3f}; se {reported.mean():.3f}, spread "
            f"{errors.std(ddof=1):.3f}; ±2 se covers in {covered.sum()}",
            "RMSE ≤ 0.15, with coverage",
            rmse <= 0.15 and stats.binom.cdf(covered.sum(), len(runs), 0.95) > 0.01,
            errors=errors,
            gaps=gaps,
            warnings=[run["warnings"] for run in runs],
        ),
        check(
            "Posterior means",
            f"largest RMSE {worst:.2f} sd; largest error {np.abs(gaps).max():.2f} sd",
            "≤ 0.15 sd",
            worst <= 0.15,
        ),
        row(
            "A fresh process",
            f"{cold:.1f} s, and {warm:.1f} s once compiled; {jobs[0]['megabytes']:.0f} MB; "
            f"{np.mean([run['num_evals'] for run in runs]):,.0f} evaluations",
            "the limit: 60 s",
            60 / cold,
            1,
        ),
    ]


def dynare(quick: bool) -> list[Row]:
    """Dynare keeps its default of freezing the gain, which is its fastest."""
    thetas, path = near_the_posterior(50), examples.path("medium")
    target = model().problem(order=1, check=False).target
    files = bundled_example(path, "datafile=sample, plot_priors=0")
    files["sample.m"] = data_script(model().observed, target.sample.values)
    found = timed_likelihoods(path, np.column_stack(list(thetas.values())), files)
    np.testing.assert_allclose(jax.vmap(target)(thetas), found["values"], 1e-4)
    theirs, ours = _CHAIN * found["seconds"], _runs(quick)[0]["seconds"]
    beside = f"{_CHAIN:,} × {1e3 * found['seconds']:.1f} ms in Dynare {found['version']}"
    return [row("A fresh process", f"{ours:.1f} s", beside, theirs / ours, 100)]


def likelihood(quick: bool) -> list[Row]:
    """CPU time for each row of a batch, on one core."""
    drawn = model().prior.sample_many(jax.random.split(jax.random.key(0), 512))
    works = [
        ("near the posterior", near_the_posterior(512), False),
        ("at prior draws", drawn, False),
    ]
    works += [("gradient", near_the_posterior(128), True)] * (not quick)
    rows = []
    for work, thetas, gradient in works:
        listed = {name: np.array(values).tolist() for name, values in thetas.items()}
        with Worker("medium_likelihood", listed, gradient, cores=[0]) as worker:
            cold, *others = (together([worker], 0)[0]["cpu_seconds"] for _ in range(16))
        seconds, count = np.median(others), len(next(iter(listed.values())))
        found = f"{1e3 * seconds / count:.2f} ms; {cold - seconds:.0f} s to compile"
        rows.append(check(f"Kalman, {work}", found, "", None))
    return rows


def cores(quick: bool) -> list[Row]:
    return [two_cores("a whole estimation", ("medium", 1), 1 if quick else 5, 1.8)]


def blackjax(quick: bool) -> list[Row]:
    """Tempering from the prior on our likelihood. The ratio is of MSE × CPU time."""
    from benchmarks.peers import blackjax_smc

    case = reference.Case(model().problem(order=1, check=False), ANSWER["log_evidence"])
    peers = blackjax_smc.every_setting(case, 1 if quick else 2, _PEER_SETTINGS)
    best = min(peers, key=lambda peer: peer["rmse"] ** 2 * peer["cpu_seconds"])
    mse, seconds = (
        np.mean(_errors(quick) ** 2),
        np.mean([j["cpu_seconds"] for j in _runs(quick)[1:]]),
    )
    ours = f"RMSE {mse**0.5:.2f} in {seconds:.0f} CPU s"
    beside = f"{best['setting']}: RMSE {best['rmse']:.2f} in {best['cpu_seconds']:.0f} CPU s"
    ratio = best["rmse"] ** 2 * best["cpu_seconds"] / (mse * seconds)
    return [row("Beside BlackJAX", ours, beside, ratio, None, peers=peers)]


if __name__ == "__main__":
    sections = (estimation, dynare, likelihood, cores, blackjax)
    reporting.main("medium", __doc__, {section.__name__: section for section in sections})
