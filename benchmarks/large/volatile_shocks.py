"""Stochastic volatility and fat tails in DSGE models: exactness, noise, speed and calibration.

The small model's data are those of Herbst and Schorfheide (2016), by way of StateSpaceRoutines.jl
(BSD-3-Clause, Federal Reserve Bank of New York), with dates added.
"""

import time
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import mtsmc
from benchmarks.correctness import calibration
from benchmarks.harness import measuring, reporting
from benchmarks.problems.reference import FOLDER, VALUES
from mtsmc import dsge, examples, priors
from mtsmc.dsge import analysis
from mtsmc.dsge.methods.volatile import Sized
from mtsmc.dsge.state_space import Solved, StateSpace
from mtsmc.filters import kalman_filter
from mtsmc.filters.volatile_shocks import VolatileModel, volatile_filter
from mtsmc.numerics.linalg import invert_in_order, matmul
from mtsmc.numerics.resampling import systematic
from mtsmc.runtime.staging import compiled

Rows = list[dict[str, Any]]
SMALL_DATA, MEDIUM_DATA = FOLDER / "us_1983q1_2002q4.csv", examples.path("us_quarterly")
USUAL = {"sv_rho": 0.9, "sv_xi": 0.3, "df": 5.0}
# The small model's log-likelihoods at its calibration and `USUAL`, found independently, and errors.
ANSWERS = {"volatility": (-280.442, 0.02), "fat_tails": (-300.383, 0.013), "both": (-287.923, 0.03)}
GAUSSIAN = -292.229865


def small() -> dsge.Model:
    return _read(FOLDER.parent / "dsge" / "models" / "nk.mod")


def medium() -> dsge.Model:
    return _read(examples.path("medium"))


def means(quick: bool) -> Rows:
    """The log of the estimates' mean, against the known values."""
    rows, count = [], 500 if quick else 4000
    models = {"volatility": small().with_volatility(), "fat_tails": small().with_fat_tails()}
    models["both"] = models["volatility"].with_fat_tails()
    for name, model in models.items():
        batch = _batch(model, SMALL_DATA)
        timing = batch.time(_at(model, count), 1)
        rows.append(_agreement(f"nk.mod, {name}", timing, *ANSWERS[name]))
    timing = batch.time(_at(model, 200, sv_xi=1e-5, df=1e8), 1)
    return [*rows, _agreement("nk.mod, all but Gaussian", timing, GAUSSIAN)]


def noise(quick: bool) -> Rows:
    """Variance × time beside the plain filter's, at the Gaussian posterior's mean."""
    model, centre = medium().with_volatility(), VALUES["medium.mod"]["mean"]
    values = model.problem(MEDIUM_DATA, check=False).target.sample.data.values
    thetas = _at(model, 256 if quick else 1024, **centre)

    def plain(theta: Any, key: Any) -> Any:
        return rao_blackwellised(
            key, Sized(StateSpace(model, Solved.of(model, theta), values)).for_filter()
        )

    ours = _batch(model, MEDIUM_DATA).time(thetas, 1)
    batch = measuring.InSampler(model.prior, plain, thetas)
    theirs = batch.time(measuring.first(thetas, 64 if quick else 256), 1)
    ratio = theirs.sd**2 * theirs.cpu_seconds / (ours.sd**2 * ours.cpu_seconds)
    ours_text, theirs_text = (
        f"{1e3 * t.cpu_seconds:.3g} ms, sd {t.sd:.2g}" for t in (ours, theirs)
    )
    details = {"ours_details": ours.summary(), "plain": theirs.summary()}
    work = "medium.mod with volatility, variance × CPU time"
    return [measuring.row(work, ours_text, theirs_text, ratio, 300, **details)]


def outlier(quick: bool) -> Rows:
    """One observation 20 standard deviations out. The tests check for bias against quadrature."""
    values = np.array(small().problem(SMALL_DATA, 1, check=False).target.sample.data.values)
    values[60, 0] -= 20 * values[:, 0].std()
    rows, volatile = [], small().with_volatility()
    for name, model in {"volatility": volatile, "both": volatile.with_fat_tails()}.items():
        sd = _batch(model, values).time(_at(model, 200 if quick else 1000), 1).sd
        rows.append(reporting.check(f"nk.mod, outlier, {name}", f"sd {sd:.2f}", "under 1", sd < 1))
    return rows


def start(quick: bool) -> Rows:
    """Does tempering from the Gaussian posterior, which pins each shock's sd, lose any mass?"""
    model = small().with_volatility()
    model.prior = {name: p for name, p in model.prior.items() if name.startswith(("std", "sv_"))}
    prior, target, approx = model.problem(SMALL_DATA, check=False)
    ours = mtsmc.sample(0, prior, target, approx=approx, progress=False)
    plain = mtsmc.sample(1, prior, target.rungs[1], progress=False)
    plain = mtsmc.sample(2, prior, target, approx=target.rungs[1], start=plain, progress=False)
    texts = [
        f"{r.log_evidence:.2f} ± {r.log_evidence_se:.2f}, sd of stderr_e_R "
        f"{r.sd()['stderr_e_R']:.3f}, of stderr_e_z {r.sd()['stderr_e_z']:.3f}"
        for r in (ours, plain)
    ]
    gap = abs(ours.log_evidence - plain.log_evidence)
    met = gap < 3 * np.hypot(ours.log_evidence_se, plain.log_evidence_se)
    # The evidence hardly feels a lost tail, but the spread does.
    met &= all(2 / 3 < ours.sd()[name] / plain.sd()[name] < 3 / 2 for name in prior)
    return [reporting.check("From the Gaussian posterior, and from the prior", *texts, met)]


def ranks(quick: bool) -> Rows:
    """Simulation-based calibration of both legs, under the default priors of both features."""
    model = dsge.Model(
        lambda past, now, future, e, p: [now.y - p.rho * past.y - e.e],
        variables=["y"],
        shocks={"e": "sd"},
        parameters={"rho": 0.5, "sd": 1.0},
        steady_state=lambda p: {"y": 0.0},
        observed={"y": 0.3},
        prior={"rho": priors.Uniform(0.0, 0.95), "sd": priors.InvGamma(1.0, 8.0)},
    )
    model, periods = model.with_volatility().with_fat_tails(), 24
    prior = priors.Joint(model.prior)

    @compiled
    def one(key: Any) -> dict[str, Any]:
        keys = jax.random.split(key, 4)
        truth = prior.sample(keys[0])
        data = analysis.simulate(keys[1], model, periods, truth).data

        def at(theta: Any) -> VolatileModel:
            """`problem` cannot take traced data."""
            space = Sized(StateSpace(model, Solved.of(model, theta), np.zeros((periods, 1))))

            def exact(sds: Any) -> Any:
                form = space.form(sds)
                return kalman_filter(form.linear, data, shock_covariances=form.shock_covariances)

            return space.for_filter()._replace(observations=data, log_likelihood=exact)

        def gaussian(theta: Any) -> Any:
            return (form := at(theta)).log_likelihood(form.sds)

        first = mtsmc.Sampler(prior, gaussian, num_particles=200)
        second = mtsmc.Sampler(
            prior, lambda x, key: volatile_filter(key, at(x), 1), approx=gaussian
        )
        draws, weights = second.draws(second.run(keys[3], first.run(keys[2])))
        return {name: weights @ (draws[name] < truth[name]) for name in truth}

    each = [one(key) for key in jax.random.split(jax.random.key(0), 100 if quick else 500)]
    found = {name: calibration.uniformity(np.array([r[name] for r in each])) for name in each[0]}
    text = ", ".join(f"{name} {p:.2f}" for name, p in found.items())
    work = f"Uniform ranks over {len(each)} data sets"
    return [reporting.check(work, text, "each p above 0.002", min(found.values()) > 0.002)]


def small_estimation(quick: bool) -> Rows:
    model = small().with_volatility().with_fat_tails()
    return _estimation("nk.mod with both", model, SMALL_DATA, 60, 2 if quick else 6)


def medium_estimation(quick: bool) -> Rows:
    model = medium().with_volatility()
    return _estimation("medium.mod with volatility", model, MEDIUM_DATA, 600, 1 if quick else 3)


def rao_blackwellised(key: Any, model: VolatileModel, size: int = 100) -> Any:
    """Volatility from its law, and a Kalman filter for each particle. No gaps or tails."""
    linear, (rho, xi, _), (num_series, n) = model.linear, model.law, model.linear.loading.shape
    on_state = jnp.vstack([linear.loading, linear.transition])
    on_shocks = jnp.vstack([linear.feedthrough, linear.impact]) * model.sds[0]
    errors = jnp.pad(linear.noise_covariance, (0, n))

    def update(h: Any, mean: Any, covariance: Any, values: Any) -> tuple:
        joint = matmul(matmul(on_state, covariance), on_state.T) + errors
        joint, mean = joint + matmul(on_shocks * jnp.exp(h), on_shocks.T), matmul(on_state, mean)
        inverse, log_determinant = invert_in_order(joint[:num_series, :num_series])
        error, cross = values - mean[:num_series], joint[:num_series, num_series:]
        gain = matmul(cross.T, inverse)
        covariance = joint[num_series:, num_series:] - matmul(gain, cross)
        law = (h, mean[num_series:] + matmul(gain, error), (covariance + covariance.T) / 2)
        return law, -(
            log_determinant + error @ inverse @ error + num_series * np.log(2 * np.pi)
        ) / 2

    def period(particles: tuple, now: tuple) -> tuple:
        (h, *law), (keys, values) = particles, now
        h = rho * h + xi * jax.random.normal(keys[0], h.shape)
        particles, log_weights = jax.vmap(update, (0, 0, 0, None))(h, *law, values)
        ancestors = systematic(keys[1], jax.nn.softmax(log_weights))
        return tuple(x[ancestors] for x in particles), jax.nn.logsumexp(log_weights) - np.log(size)

    key, start_key = jax.random.split(key)
    h = xi / jnp.sqrt(1 - rho**2) * jax.random.normal(start_key, (size, len(xi)))
    first = (h, jnp.zeros((size, n)), jnp.broadcast_to(linear.initial_covariance, (size, n, n)))
    rows = (jax.random.split(key, (len(model.sds), 2)), model.observations - linear.intercept)
    return lax.scan(period, first, rows)[1].sum()


def _estimation(work: str, model: dsge.Model, data: Any, limit: float, num_seeds: int) -> Rows:
    """The first seed is timed, with its compilation."""
    started = time.perf_counter()
    prior, target, approx = model.problem(data)
    results = [mtsmc.sample(0, prior, target, approx=approx, progress=False)]
    seconds = time.perf_counter() - started
    for seed in range(1, num_seeds):
        results.append(mtsmc.sample(seed, prior, target, approx=approx, progress=False))
    values, errors = np.array([(r.log_evidence, r.log_evidence_se) for r in results]).T
    text = ", ".join(f"{x:.2f} ± {error:.2f}" for x, error in zip(values, errors, strict=True))
    agree = errors.max() <= 0.3 and np.all(np.abs(values - values.mean()) < 3 * errors)
    return [
        reporting.check(work, f"{seconds:.0f} s", f"{limit} s", seconds <= limit),
        reporting.check(f"{work}, evidence", text, "se up to 0.3; seeds agree", agree),
    ]


def _agreement(work: str, timing: measuring.Timing, answer: float, se: float = 1e-4) -> Any:
    mean = timing.summary()["log_mean"]
    error = np.std(np.exp(timing.values - mean)) / np.sqrt(len(timing.values))
    text = f"{mean:.3f} ± {error:.3f}; sd {timing.sd:.2f}, {1e3 * timing.cpu_seconds:.2g} ms of CPU"
    met = abs(mean - answer) < 3 * np.hypot(error, se)
    return reporting.check(work, text, f"{answer:.3f} ± {se:.3f}", met)


def _batch(model: dsge.Model, data: Any) -> measuring.InSampler:
    return measuring.InSampler(model.prior, model.problem(data, check=False).target, _at(model, 1))


def _at(model: dsge.Model, count: int, **changes: float) -> measuring.Thetas:
    """Copies of the calibration. A change may name a parameter or, without its shock, a kind."""
    values = {name: model.parameters[name] for name in model.prior}
    for name, value in (USUAL | changes).items():
        values |= {n: value for n in values if n == name or (name in USUAL and n.startswith(name))}
    return {name: np.full(count, value) for name, value in values.items()}


def _read(path: Any) -> dsge.Model:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dsge.ModFileNotice)
        return dsge.read_mod(path)


if __name__ == "__main__":
    sections = (means, noise, outlier, start, ranks, small_estimation, medium_estimation)
    reporting.main("volatile_shocks", __doc__, {section.__name__: section for section in sections})
