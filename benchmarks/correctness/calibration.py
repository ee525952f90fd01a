"""Are the error bars honest, and is the whole sampler calibrated?"""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import stats

import mtsmc
from benchmarks.problems import targets
from mtsmc import filters, priors
from mtsmc.numerics import linalg
from mtsmc.runtime.staging import compiled

PERIODS, NOISE_SD = 15, 0.5
PRIOR = priors.Joint({"rho": priors.Uniform(0.0, 0.95), "sigma": priors.InvGamma(0.7, 8.0)})


def coverage(known: targets.Known, num_seeds: int, **options: Any) -> dict[str, float]:
    """How often ±2 se covers the truth, and the typical se over the real spread."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mtsmc.SamplerWarning)
        options |= {"approx": known.approx, "num_runs": num_seeds}
        runs = mtsmc.replicate(0, known.prior, known.target, **options).results
    tables = [run.summary().columns for run in runs]
    means, mean_errors = (np.array([t[name][0] for t in tables]) for name in ("mean", "mc_error"))
    evidences, evidence_errors = np.array([(r.log_evidence, r.log_evidence_se) for r in runs]).T
    pairs = {
        "evidence": (evidences - known.log_evidence, evidence_errors),
        "mean": (means - np.ravel(known.mean)[0], mean_errors),
    }
    found = {}
    for name, (errors, reported) in pairs.items():
        found[f"{name} covered"] = float(np.mean(np.abs(errors) <= 2 * reported))
        found[f"{name} se/spread"] = float(np.sqrt(np.mean(reported**2)) / errors.std(ddof=1))
    return found


def ranks(num_datasets: int, num_particles: int, power: float = 1.0) -> dict[str, np.ndarray]:
    """Simulation-based calibration on an AR(1) state seen with noise.

    For parameters drawn from the prior and data drawn given them, the posterior probability below
    the truth is uniform. The exact log-likelihood is one more such quantity, and a keen one.
    A `power` below one gives a wrong posterior, to show that the check can fail.
    """

    def one(key: Any) -> dict[str, Any]:
        keys = jax.random.split(key, 4)
        truth = PRIOR.sample(keys[0])
        data = _simulate(keys[1], truth)

        def independent(theta: Any) -> Any:
            return norm.logpdf(data, 0.0, jnp.hypot(_stationary_sd(theta), NOISE_SD)).sum()

        def filtered(theta: Any, key: Any) -> Any:
            return filters.bootstrap_filter(key, _state_space(theta), data[:, None], 48)

        first = mtsmc.Sampler(PRIOR, independent, power=0.5, num_particles=num_particles)
        second = mtsmc.Sampler(PRIOR, filtered, approx=independent, power=power)
        draws, weights = second.draws(second.run(keys[3], first.run(keys[2])))
        draws["likelihood"] = jax.vmap(_exact, (0, None))(draws, data)
        truth["likelihood"] = _exact(truth, data)
        return {name: weights @ (draws[name] < truth[name]) for name in truth}

    program = compiled(one)
    each = [program(key) for key in jax.random.split(jax.random.key(0), num_datasets)]
    return {name: np.array([found[name] for found in each]) for name in each[0]}


def uniformity(values: np.ndarray) -> float:
    """The Kolmogorov–Smirnov p-value."""
    return float(stats.kstest(values, "uniform").pvalue)


def _stationary_sd(theta: Any) -> Any:
    return theta["sigma"] / jnp.sqrt(1 - theta["rho"] ** 2)


def _state_space(theta: Any) -> filters.StateSpaceModel:
    return filters.StateSpaceModel(
        lambda key, size: _stationary_sd(theta) * jax.random.normal(key, (size,)),
        lambda key, x: theta["rho"] * x + theta["sigma"] * jax.random.normal(key, x.shape),
        lambda x, y: norm.logpdf(y[0], x, NOISE_SD),
    )


def _root(theta: Any) -> Any:
    """Of the covariance of all the observations."""
    lags = np.abs(np.arange(PERIODS) - np.arange(PERIODS)[:, None])
    covariance = _stationary_sd(theta) ** 2 * theta["rho"] ** lags + NOISE_SD**2 * np.eye(PERIODS)
    return linalg.cholesky(covariance)


def _simulate(key: Any, theta: Any) -> Any:
    return _root(theta) @ jax.random.normal(key, (PERIODS,))


def _exact(theta: Any, data: Any) -> Any:
    root = _root(theta)
    standard = linalg.solve_triangular(root, data[:, None])
    return -jnp.sum(standard**2) / 2 - jnp.log(jnp.diag(root)).sum()
