"""The exact filter for occasionally binding constraints: python -m benchmarks.large.constraints"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import mtsmc
from benchmarks.correctness.calibration import uniformity
from benchmarks.harness import reporting
from benchmarks.harness.measuring import InSampler, Row, peak_gigabytes, repeated
from benchmarks.harness.reporting import check
from benchmarks.problems import reference
from mtsmc import dsge, filters, priors
from mtsmc.dsge.methods.piecewise import switching_model
from mtsmc.dsge.state_space import StateSpace
from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import space_of
from mtsmc.filters.switching_particles import switching_filter
from mtsmc.runtime.staging import compiled


def model(name: str) -> dsge.Model:
    with warnings.catch_warnings(action="ignore"):
        return dsge.read_mod(reference.FOLDER / f"{name}_bound.mod")


def _mean_of(logs: np.ndarray) -> tuple[float, float]:
    """The log of the mean, and its standard error."""
    mean = special.logsumexp(logs) - np.log(len(logs))
    return mean, np.exp(logs - mean).std() / len(logs) ** 0.5


def _agreement(work: str, ours: tuple, other: tuple, more: str = "") -> Row:
    met = abs(ours[0] - other[0]) < 3 * np.hypot(ours[1], other[1])
    target = f"{other[0]:.3f} ± {other[1]:.3f}"
    return check(work, f"{ours[0]:.3f} ± {ours[1]:.3f}{more}", target, met)


def likelihoods(quick: bool) -> Iterator[Row]:
    """At each calibration, and with the floor out of reach."""
    for name in ("nk",) if quick else ("nk", "medium"):
        read, answer = model(name), reference.VALUES[f"{name}_bound.mod"]
        prior, target, _ = read.problem(check=False)
        prior = {**prior, "r_floor": priors.Normal(0, 1)}
        theta = {each: np.array([read.parameters[each]]) for each in prior}
        thetas = repeated(theta, 100 if quick else 1000)
        ours = InSampler(prior, target, thetas)
        found = ours.time(thetas, 1)
        truth = answer["loglik_at_calibration"], answer["loglik_se"]
        cost = f"; {found}, {found.compile_seconds:.0f} s to compile"
        yield _agreement(f"Likelihood, {name}", _mean_of(found.values), truth, cost)
        gap = ours.time(repeated(theta | {"r_floor": np.array([-99.0])}, 8), 1).values
        gap = np.abs(gap - answer["loglik_without_floor"]).max()
        yield check(f"The floor out of reach, {name}", f"off by {gap:.0e}", "Kalman's", gap < 1e-5)
        rung = InSampler(prior, target.rungs[1], thetas).time(repeated(theta, 64))
        text = f"{rung.values[0]:.3f} in {1e3 * rung.seconds:.2g} ms"
        yield check(f"Gaussian-sum filter, {name}", text, "", None)


def bootstrap(quick: bool) -> Iterator[Row]:
    """On quarters at the floor, beside a filter that only simulates, with the one-state solver.

    The steady state is moved near the floor. From the file's own, about one of the bootstrap's
    particles reaches the first quarter's data, and its estimates are then far too low.
    """
    read = model("nk")
    read.parameters |= {"pi_bar": np.array(0.3), "trend": np.array(0.0), "r_bar": np.array(0.05)}
    prior, target, _ = read.problem(start="2009Q3", end="2013Q2", check=False)
    thetas = repeated({name: np.array([read.parameters[name]]) for name in prior}, 1000)
    ours = InSampler(prior, target, thetas).time(thetas, 1).values

    rule, sds = read.solve(), np.array([read.parameters[f"stderr_{n}"] for n in read.observed])
    linear, count = rule.linearised(), len(read.states)
    rows, form = np.array(linear.rows(read.observed)), linear.linear_model(read.observed, np.eye(3))
    covariance = filters.kalman.stationary_covariance(form.transition, form.impact)

    def first(key: Any, size: int) -> Any:
        states = jax.random.multivariate_normal(
            key, np.zeros(count), covariance, (size,), method="svd"
        )
        return jnp.pad(states, ((0, 0), (0, len(rows)))).T

    def moved(key: Any, last: Any) -> Any:
        shocks = jax.random.normal(key, (last.shape[1], 3)) @ linear.shock_factor.T
        states, now = jax.lax.map(lambda x: rule.step(*x), (last[:count].T, shocks), batch_size=50)
        return jnp.hstack([states, (linear.levels + now)[:, rows]]).T

    def density(now: Any, seen: Any) -> Any:
        return jax.scipy.stats.norm.logpdf(seen, now[count:].T, sds).sum(axis=1)

    plain, size = filters.StateSpaceModel(first, moved, density), 5000 if quick else 20_000
    run = compiled(lambda key: filters.bootstrap_filter(key, plain, target.sample.values, size))
    theirs = np.array([run(key) for key in jax.random.split(jax.random.key(0), 10)])
    yield _agreement("16 quarters, beside a bootstrap filter", _mean_of(ours), _mean_of(theirs))


def _borrowing() -> dsge.Model:
    """Debt follows what is wished for, up to a limit. Spending falls ahead of any shortfall."""
    return dsge.Model(
        lambda past, now, future, shocks, p: [
            now.wish - p.rho * past.wish - shocks.e,
            now.debt - jnp.where(p.limit, 0.5, now.wish),
            now.spending - 0.6 * future.spending - 0.4 * now.debt + now.wish - now.debt,
        ],
        variables=["wish", "debt", "spending"],
        shocks={"e": "sd"},
        parameters={"rho": 0.5, "sd": 1.0},
        steady_state=lambda p: dict.fromkeys(["wish", "debt", "spending"], 0.0),
        observed={"debt": 0.2, "spending": 0.3},
        prior={"rho": priors.Beta(0.6, 0.12), "sd": priors.Gamma(0.8, 0.2)},
        constraints={"limit": dsge.Constraint(lambda now, p: now.wish > 0.5, horizon=60)},
    )


def calibration(quick: bool) -> Iterator[Row]:
    """For parameters from the prior and data given them, the posterior rank of each is uniform."""
    small, periods, count = _borrowing(), 12, 50 if quick else 400
    prior, blank = priors.Joint(small.prior), np.zeros((periods, 2))

    def likelihood(theta: Any, key: Any, data: Any) -> Any:
        space = StateSpace(small, small.method().solve(small, theta), blank)
        space.trend = -data  # so that one program serves all data sets
        return switching_filter(
            key, switching_model(space), 8
        ).log_likelihood, space.log_likelihood()

    @compiled
    def ranks(key: Any) -> Any:
        keys = jax.random.split(key, (2, 301))
        thetas = jax.vmap(prior.sample)(keys[0])
        truth, draws = (jax.tree.map(lambda x, i=i: x[i], thetas) for i in (0, slice(1, None)))
        data = dsge.analysis.simulate(keys[1, 0], small, periods, truth).data
        logs = jnp.stack(jax.vmap(likelihood, (0, 0, None))(draws, keys[1, 1:], data))
        return jax.nn.softmax(logs) @ jnp.column_stack([draws[n] < truth[n] for n in truth])

    found = np.array([ranks(key) for key in jax.random.split(jax.random.key(0), count)])
    for work, each in zip(
        ("the exact filter", "Kalman's, a control"), found.swapaxes(0, 1), strict=True
    ):
        values, is_control = [uniformity(column) for column in each.T], "control" in work
        text = "p-values: " + ", ".join(f"{value:.2g}" for value in values)
        target, met = "must fail" if is_control else "uniform", (min(values) > 0.01) != is_control
        yield check(f"Calibration of {work}, {count} data sets", text, target, met)


def _run(name: str, seed: int, particles: int) -> tuple[mtsmc.Result, str, float]:
    """The first of a process includes all compiling."""
    started = time.perf_counter()
    prior, target, approx = model(name).problem()
    result = mtsmc.sample(seed, prior, target, approx=approx, num_particles=particles)
    seconds = time.perf_counter() - started
    return (
        result,
        f"{seconds:.0f} s, {peak_gigabytes():.1f} GB, {result.num_evals:,} estimates",
        seconds,
    )


def small(quick: bool) -> Iterator[Row]:
    """Beside the reference, and beside importance sampling from a t fitted to the result."""
    answer, (result, cost, seconds) = (
        reference.VALUES["nk_bound.mod"],
        _run("nk", 0, 200 if quick else 1000),
    )
    yield check("Estimation, nk", cost, "120 s", seconds < 120)
    ours = result.log_evidence, result.log_evidence_se
    gap = max(abs(result.mean()[n] - mean) / answer["sd"][n] for n, mean in answer["mean"].items())
    truth = answer["log_evidence"], answer["log_evidence_se"]
    yield _agreement("Its evidence", ours, truth, f"; means within {gap:.2f} sd")

    prior, target, _ = model("nk").problem(check=False)
    space = space_of(prior, True, Limits())
    mean, spread = (
        np.average(result.positions, 0, result.weights),
        np.cov(result.positions.T, aweights=result.weights),
    )
    proposal, key = stats.multivariate_t(mean, spread, 8, seed=0), jax.random.key(0)
    points = proposal.rvs(500 if quick else 8000)
    logs = likelihood_of(target, space, "target")(key, points) + space.density(key, points)
    yield _agreement(
        "The same, beside importance sampling", ours, _mean_of(logs - proposal.logpdf(points))
    )


def medium(quick: bool) -> Iterator[Row]:
    found = []
    for seed in range(0 if quick else 3):
        result, cost, seconds = _run("medium", seed, 1000)
        found.append((result.log_evidence, result.log_evidence_se))
        text = f"{cost}; {found[-1][0]:.2f} ± {found[-1][1]:.2f}"
        met = seconds < 900 and peak_gigabytes() < 3 and result.log_evidence_se < 0.3
        yield check(f"Estimation, medium, seed {seed}", text, "900 s, 3 GB, ± 0.3", met)
        if seed:
            yield _agreement("Its evidence, beside the first seed's", found[-1], found[0])


if __name__ == "__main__":
    sections = (small, likelihoods, bootstrap, calibration, medium)
    reporting.main("constraints", __doc__, {section.__name__: section for section in sections})
