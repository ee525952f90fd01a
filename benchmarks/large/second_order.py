"""The medium-scale model at second order, with pruning.

Each seed takes minutes, so its checkpoint stays in `benchmarks/out/second_order/`, and a repeated
command goes on from there. Delete that folder after a change to the sampler. The `dynare` section
needs Octave and Dynare 5.
"""

import functools
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import special, stats

import mtsmc
from benchmarks.dynare.octave import bundled_example, data_script, run_dynare
from benchmarks.harness import reporting
from benchmarks.harness.isolated import Worker, together
from benchmarks.harness.measuring import InSampler, Row, Timing, row
from benchmarks.harness.reporting import check
from benchmarks.large.first_order import ANSWER, model
from mtsmc import examples
from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import space_of
from mtsmc.inference.choices import path_length

FOLDER = Path("benchmarks/out/second_order")
_SEEDS, _LARGE_FILTER, _DEGREES = 3, 32, 15
_TIMED = _SEEDS - 1  # the seed that `cost` makes, and that the other checks start from
_DYNARE_PARTICLES = 10_000
# Dynare seeds its filter afresh for each call, so each estimate gets one more particle.
_DYNARE = """
  draw = load('draw.txt')';
  [set, set_info, ~, ~, M, options, oo, e, b, bounds] = ...
    dynare_estimation_init({}, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
  options.particle.algorithm = 'sequential_importance_particle_filter';
  for i = 1:REPEATS
    clear sequential_importance_particle_filter
    options.particle.number_of_particles = PARTICLES + i;
    start = cputime;
    cost = non_linear_dsge_likelihood(draw, set, set_info, options, M, e, b, bounds, oo);
    out.seconds(i) = cputime - start;
    out.values(i) = -cost - priordens(draw, b.pshape, b.p6, b.p7, b.p3, b.p4);
  end
"""


@functools.cache
def problem() -> mtsmc.Problem:
    return model().problem(order=2, check=False)


@functools.cache
def result(seed: int) -> mtsmc.Result:
    prior, target, approx = problem()
    return mtsmc.sample(seed, prior, target, approx=approx, checkpoint=_checkpoint(seed))


def _checkpoint(seed: int) -> Path:
    FOLDER.mkdir(parents=True, exist_ok=True)
    return FOLDER / f"{seed}.mtsmc"


def _results(quick: bool) -> list[mtsmc.Result]:
    return [result(seed) for seed in range(2 if quick else _SEEDS)]


def cost(quick: bool) -> list[Row]:
    """Reading, checking and compiling included. It makes the last seed afresh."""
    checkpoint = _checkpoint(_TIMED)
    checkpoint.unlink(missing_ok=True)
    with Worker("medium", 2, str(checkpoint)) as worker:
        (job,) = together([worker], _TIMED)
    seconds, gigabytes = job["seconds"], job["megabytes"] / 1e3
    error = job["values"]["log_evidence_se"][-1]
    found = f"{seconds:.0f} s, {job['cpu_seconds']:.0f} CPU s, {gigabytes:.1f} GB, se {error:.2f}"
    met = seconds <= 600 and gigabytes <= 3 and error <= 0.3
    return [check("A fresh process", found, "600 s, 3 GB, se 0.3", met, **job["values"])]


def seeds(quick: bool) -> list[Row]:
    results = _results(quick)
    values, errors = np.array([(r.log_evidence, r.log_evidence_se) for r in results]).T
    spread = np.sum(((values - np.average(values, weights=errors**-2)) / errors) ** 2)
    chance = stats.chi2.sf(spread, len(results) - 1)
    text = ", ".join(f"{x:.2f} ± {error:.2f}" for x, error in zip(values, errors, strict=True))
    means, sds = (np.array([r.summary().columns[c] for r in results]) for c in ("mean", "sd"))
    ranges = np.ptp(means, axis=0) / sds.mean(axis=0)
    widest = f"{ranges.max():.2f} sd, for {list(results[0].particles)[ranges.argmax()]}"
    warnings = [leg.warnings for r in results for leg in r.legs]
    return [
        check("Log evidence", f"{text}; χ² p = {chance:.2f}", "p > 0.01", chance > 0.01),
        check("Largest gap between two means", widest, "≤ 0.25 sd", ranges.max() <= 0.25),
        check("Warnings", str(sum(map(len, warnings))), "none", not any(warnings), all=warnings),
    ]


def importance_sampling(quick: bool) -> list[Row]:
    """Independent draws of a Student t, weighted by a large filter: no tempering, moves or rung.

    The t has the timed seed's mean and covariance in unconstrained coordinates.
    """
    prior, target, _ = problem()
    space, first = space_of(prior, True, Limits()), result(_TIMED)
    centre, covariance = first.weights @ first.positions, np.cov(first.positions.T)
    proposal = stats.multivariate_t(centre, covariance, df=_DEGREES, seed=0)
    draws, key = proposal.rvs(1000 if quick else 8000), jax.random.key(0)
    estimates = likelihood_of(target.resize(_LARGE_FILTER), space, "target")(key, draws)
    log_weights = np.asarray(space.density(key, draws) + estimates) - proposal.logpdf(draws)
    value = special.logsumexp(log_weights) - np.log(len(draws)) - space.prior.log_mass
    weights = special.softmax(log_weights)
    error = np.sqrt(weights @ weights - 1 / len(draws))
    thetas = np.column_stack([space.decode(draws)[0][name] for name in first.particles])
    means, table = weights @ thetas, first.summary().columns
    errors = np.hypot(np.sqrt(weights**2 @ (thetas - means) ** 2), table["mc_error"])
    gaps = np.abs(means - table["mean"])
    return [
        check(
            f"Log evidence from {len(draws):,} draws, {_LARGE_FILTER} filter particles",
            f"{value:.2f} ± {error:.2f}, ESS {1 / (weights @ weights):.0f}",
            f"{first.log_evidence:.2f} ± {first.log_evidence_se:.2f}",
            abs(value - first.log_evidence) < 3 * np.hypot(error, first.log_evidence_se),
        ),
        check(
            "Their posterior means, against the timed seed's",
            f"within {np.max(gaps / table['sd']):.2f} sd, and {np.max(gaps / errors):.1f} errors",
            "4 errors",
            np.all(gaps < 4 * errors),
            means=dict(zip(first.particles, means, strict=True)),
        ),
    ]


def two_models(quick: bool) -> list[Row]:
    """Extrapolated: the bridge from first order straight to the filter, with the same moves.

    Its stages follow from the length of its path. Each gets the moves that the rung's leg needed
    for a like stage, which favours the bridge, since the filter's noise would slow them.
    """
    prior, target, _ = problem()
    linear, rung, last = result(_TIMED).legs
    rows = np.arange(0, len(linear.weights), 5)
    timing = InSampler(prior, target, linear.particles).time(_rows(linear, rows), 1)
    log_density = (linear.log_prior + linear.log_likelihood)[rows]
    gaps = timing.values - linear.log_likelihood[rows]
    length = path_length(linear.positions[rows], log_density, gaps)
    stages = length / np.sqrt(-np.log(mtsmc.Tuning().alpha))
    usual, final = rung.history.num_evals[-2:]
    on_filter, on_rung = (
        InSampler(prior, function, last.particles).time(_rows(last, rows), 1).cpu_seconds
        for function in (target, target.rungs[-1])
    )
    theirs = ((stages - 1) * usual + final) * on_filter
    ours = rung.num_evals * on_rung + last.num_evals * on_filter
    return [
        row(
            "Likelihoods after the first leg",
            f"{rung.num_evals:,} × {1e3 * on_rung:.1f} ms and {last.num_evals:,} × "
            f"{1e3 * on_filter:.1f} ms of CPU",
            f"{stages:.0f} stages for a gap of sd {np.std(gaps):.1f}, "
            f"{theirs / on_filter:,.0f} estimates (extrapolated)",
            theirs / ours,
            None,
        )
    ]


def dynare(quick: bool) -> list[Row]:
    """Both filters at the posterior mean. Dynare's collapses, so a ratio would mean nothing."""
    prior, target, _ = problem()
    mean, path = result(_TIMED).mean(), examples.path("medium")
    options = "datafile=sample, plot_priors=0, order=2, particle_filter_options=('pruning', true)"
    files = bundled_example(path, options)
    files["draw.txt"] = " ".join(str(float(mean[name])) for name in ANSWER["sd"])
    files["sample.m"] = data_script(model().observed, target.sample.values)
    script = _DYNARE.replace("PARTICLES", str(_DYNARE_PARTICLES))
    found = run_dynare(path, script.replace("REPEATS", "4" if quick else "10"), files=files)
    seconds = min(found["seconds"])
    theirs = Timing(np.array(found["values"]), seconds, seconds, 0.0)
    thetas = {name: np.full(200, value) for name, value in mean.items()}
    ours = InSampler(prior, target, thetas).time(thetas, 1)
    return [
        check(
            work,
            f"{1e3 * t.cpu_seconds:,.1f} ms, sd {t.sd:.2f}, mean {t.values.mean():.0f}",
            "",
            None,
        )
        for work, t in (
            ("One likelihood", ours),
            (f"The same in Dynare {found['version']}, {_DYNARE_PARTICLES:,} particles", theirs),
        )
    ]


def _rows(leg: mtsmc.Result, rows: np.ndarray) -> dict[str, Any]:
    return {name: values[rows] for name, values in leg.particles.items()}


if __name__ == "__main__":
    sections = (cost, seeds, importance_sampling, two_models, dynare)
    reporting.main("second_order", __doc__, {section.__name__: section for section in sections})
