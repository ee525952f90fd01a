"""A vector autoregression with stochastic volatility, approximated by one without:

    y[t] = (y[t-1], ..., y[t-lags], 1) @ Phi + chol(Sigma) @ (exp(h[t] / 2) × normals)
    h[t] = rho × h[t-1] + xi × normals

`h` starts from its stationary law.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.data import Dataset, read
from mtsmc.data.sample import Sample
from mtsmc.data.splitting import first_rows
from mtsmc.filters import StateSpaceModel, bootstrap_filter, volatility_filter
from mtsmc.filters.particle import normals
from mtsmc.likelihood import Likelihood
from mtsmc.models.var_equations import by_equation
from mtsmc.models.var_pegs import pegs
from mtsmc.numerics import splitmix
from mtsmc.numerics.keys import as_key
from mtsmc.numerics.linalg import cholesky, matmul, solve_triangular
from mtsmc.priors import InvGamma, Joint, Minnesota, Uniform
from mtsmc.priors.joint import Theta
from mtsmc.priors.transforms import is_traced
from mtsmc.problem import Problem, filter_size
from mtsmc.runtime.checks import require_count

# In rows. A series that ends earlier has been discontinued, and must not cut the sample unnoticed.
_LONGEST_EDGE = 12
_PARAMETERS = ("Phi", "Sigma", "rho", "xi")
# (rho, xi) in each of the paper's data-generating processes.
_DGPS = {1: ((0.5, 0.9), (0.2, 0.2)), 2: ((0.2, 0.6), (0.8, 0.9)), 3: ((0.5, 0.9), (0.8, 0.9))}


def var_sv(
    data: Any,
    lags: int = 1,
    filter: str = "guided",
    num_particles: int | None = None,
    *,
    presample: int | None = None,
) -> Problem:
    """The VAR of all columns of `data`, with the Minnesota prior.

    The "guided" filter takes one orthogonalised series at a time, and the sampler chooses its
    size unless `num_particles` does. The "bootstrap" filter is the paper's, of all at once.

    The likelihoods condition on the first `presample` rows, by default `lags`. To compare lag
    lengths, give every model the longest as its `presample`. If some series end earlier than
    others, the sample ends with them, and `var_sv_forecast` takes in the rest.
    """
    size, adjustable = filter_size(filter, num_particles, guided=8, bootstrap=100)
    sample = read_sample(data, lags, presample)
    values, n = sample.data.values, len(sample.data.names)
    prior = Joint(
        {
            ("Phi", "Sigma"): Minnesota(values, lags),
            "rho": Uniform(np.zeros(n), 1.0),
            "xi": InvGamma(np.full(n, 0.3), 2.0),
        }
    )
    outcomes, regressors = regression(sample, lags)
    # Sums of squares need only this triangle, however long the sample.
    triangle = np.asarray(np.linalg.qr(np.hstack([regressors, outcomes]), mode="r"))

    def homoskedastic(theta: Theta) -> Array:
        errors, log_scale = orthogonalised(theta, triangle[:, -n:], triangle[:, :-n])
        total = -jnp.sum(errors**2) / 2 - len(outcomes) * (log_scale + n * np.log(2 * np.pi) / 2)
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

    def heteroskedastic(theta: Theta, key: Array, filter_size: int) -> Array:
        for name in ("rho", "xi"):
            if (shape := jnp.shape(theta[name])) != (n,):
                raise ValueError(f"{name} has shape {shape}, but needs one value a series: ({n},).")
        errors, log_scale = orthogonalised(theta, outcomes, regressors)
        estimate = _filter_apart if filter == "guided" else _filter_jointly
        total = estimate(key, theta["rho"], theta["xi"], errors, filter_size)
        total -= len(outcomes) * log_scale
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

    @functools.lru_cache(1)  # The two likelihoods of one problem share their blocks.
    def shortened(count: int) -> Problem:
        rows, fixed = first_rows(sample, count), None if adjustable else size
        return var_sv(rows.data, lags, num_particles=fixed, presample=sample.presample)

    def of_first_rows(which: str, count: Any) -> Callable[..., Array]:
        if not is_traced(count):
            return getattr(shortened(count), which)
        seen = np.arange(sample.presample, len(values)) < count
        masked = _masked_target if which == "target" else _masked_approx
        return functools.partial(masked, outcomes, regressors, seen)

    factorise = functools.partial(by_equation, regressors, outcomes, sample.data.names)
    target = Likelihood(
        heteroskedastic,
        filter_size=size,
        adjustable=adjustable,
        sample=dataclasses.replace(sample, warnings=tuple(pegs(sample, outcomes, regressors))),
        label="stochastic volatility",
        first_rows=functools.partial(of_first_rows, "target"),
        factorise=factorise if filter == "guided" else None,
        unchanging=True,
    )
    approx = Likelihood(
        homoskedastic,
        sample=sample,
        label="homoskedastic",
        first_rows=functools.partial(of_first_rows, "approx"),
        factorise=factorise,
        unchanging=True,
    )
    return Problem(prior, target, approx)


def var_sv_dgp(number: int) -> dict[str, np.ndarray]:
    """The parameters of the paper's data-generating process 1, 2 or 3."""
    if number not in _DGPS:
        raise ValueError(f"The paper's DGPs are 1, 2 and 3, not {number!r}.")
    return {
        "Phi": np.array([[0.6, 0.0], [0.3, 0.4], [0.0, 0.0]]),
        "Sigma": np.array([[1.0, 0.7], [0.7, 1.49]]),
        "rho": np.array(_DGPS[number][0]),
        "xi": np.array(_DGPS[number][1]),
    }


def simulate_var_sv(
    key: Any, theta: Mapping[str, Any], num_periods: int = 100
) -> tuple[Array, Array]:
    """Observations, of which the first `lags` rows are zero, and the log volatilities `h`."""
    theta = {name: jnp.asarray(value, float) for name, value in theta.items()}
    n, lags = dimensions({name: value.shape for name, value in theta.items()})
    require_count(num_periods=num_periods)
    if not (np.abs(theta["rho"]) < 1).all():
        raise ValueError(f"Volatility has no stationary start with rho = {theta['rho']}.")
    if not (np.linalg.eigvalsh(theta["Sigma"]) > 0).all():
        raise ValueError("Sigma must be positive definite.")
    start_key, key = jax.random.split(as_key(key))
    h = theta["xi"] / jnp.sqrt(1 - theta["rho"] ** 2) * jax.random.normal(start_key, (n,))
    observations, log_volatilities = run_forward(key, theta, jnp.zeros(n * lags), h, num_periods)
    return jnp.vstack([jnp.zeros((lags, n)), observations]), log_volatilities


def run_forward(
    key: Array, theta: Theta, recent: Array, h: Array, num_periods: int
) -> tuple[Array, Array]:
    """Paths of `y` and `h` that follow `h` and the `recent` observations, newest first."""
    factor = cholesky(theta["Sigma"])

    def period(carry: tuple[Array, Array], shocks: Array) -> tuple[tuple, tuple]:
        recent, h = carry
        h = theta["rho"] * h + theta["xi"] * shocks[0]
        y = jnp.append(recent, 1.0) @ theta["Phi"] + factor @ (jnp.exp(h / 2) * shocks[1])
        return (jnp.concatenate([y, recent[: -len(y)]]), h), (y, h)

    return lax.scan(period, (recent, h), jax.random.normal(key, (num_periods, 2, len(h))))[1]


def read_sample(data: Any, lags: int, presample: int | None) -> Sample:
    """The data, if a VAR with this many lags can take them."""
    require_count(lags=lags)
    presample = lags if presample is None else presample
    require_count(lags, presample=presample)
    dataset = without_edge(read(data))
    dataset.require_complete(
        "A VAR regresses on its own lags, so it needs every value, but for the last "
        f"{_LONGEST_EDGE} or fewer of a series."
    )
    if (rows := len(dataset.values)) <= presample:
        needs = f"{lags} lags" if presample == lags else f"presample={presample}"
        raise ValueError(f"A VAR with {needs} needs more than the {rows} rows given.")
    return Sample(dataset, presample)


def without_edge(dataset: Dataset) -> Dataset:
    """Less the ragged edge: the last rows, after the series that ends first has ended."""
    edge = np.argmin(np.isnan(dataset.values[::-1]), axis=0).max(initial=0)
    count = len(dataset.values) - edge * (edge <= _LONGEST_EDGE)
    return Dataset(dataset.values[:count], dataset.names, dataset.dates and dataset.dates[:count])


def dimensions(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, int]:
    """The numbers of series and of lags that parameters of these shapes imply."""
    if missing := [name for name in _PARAMETERS if name not in shapes]:
        raise ValueError(f"A VAR with stochastic volatility needs {', '.join(missing)} too.")
    n = math.prod(shapes["rho"]) or 1
    lags = max((math.prod(shapes["Phi"][:1]) - 1) // n, 1)
    for name, shape in zip(_PARAMETERS, [(n * lags + 1, n), (n, n), (n,), (n,)], strict=True):
        if shapes[name] != shape:
            raise ValueError(
                f"{name} has shape {shapes[name]}. With n series, Phi is (n × lags + 1, n), "
                "Sigma is (n, n), and rho and xi are (n,)."
            )
    return n, lags


def regression(sample: Sample, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are explained, and their regressors."""
    return sample.values, lagged(sample.data.values, lags)[sample.presample - lags : -1]


def lagged(values: np.ndarray, lags: int) -> np.ndarray:
    """The regressors of every row after the first `lags`, and of the period after the last."""
    past = [values[lags - lag : len(values) + 1 - lag] for lag in range(1, lags + 1)]
    return np.hstack([*past, np.ones((len(past[0]), 1))])


def orthogonalised(theta: Theta, outcomes: Any, regressors: Any) -> tuple[Array, Array]:
    """The `(n, T)` uncorrelated residuals, and the log determinant of `chol(Sigma)`."""
    factor = cholesky(theta["Sigma"])
    residuals = outcomes.T - matmul(theta["Phi"].T, jnp.asarray(regressors.T))
    whitening = solve_triangular(factor, jnp.eye(len(factor)))
    return matmul(whitening, residuals), jnp.log(jnp.diag(factor)).sum()


def _masked_approx(outcomes: Any, regressors: Any, seen: Array, theta: Theta) -> Array:
    errors, log_scale = orthogonalised(theta, outcomes, regressors)
    return jnp.where(seen, -(errors**2 + np.log(2 * np.pi)).sum(axis=0) / 2 - log_scale, 0.0).sum()


def _masked_target(
    outcomes: Any, regressors: Any, seen: Array, theta: Theta, key: Array, filter_size: int
) -> Array:
    errors, log_scale = orthogonalised(theta, outcomes, regressors)
    total = _filter_apart(key, theta["rho"], theta["xi"], errors, filter_size, seen)
    return total - seen.sum() * log_scale


def _filter_apart(
    key: Array, rho: Array, xi: Array, errors: Array, size: int, seen: Array | None = None
) -> Array:
    keys = jax.random.split(splitmix.from_key(key), len(errors))
    series = errors if seen is None else jnp.where(seen, errors, jnp.nan)
    each = jax.vmap(volatility_filter, (0, 0, 0, 0, None))(keys, rho, xi, series, size)
    # The filter takes NaN for a missing value, but here it marks an invalid Sigma.
    return jnp.where(jnp.isnan(errors).any(), -jnp.inf, each.sum())


def _filter_jointly(key: Array, rho: Array, xi: Array, errors: Array, size: int) -> Array:
    rho, xi, shape = rho[:, None], xi[:, None], (len(errors), size)

    def log_density(h: Array, error: Array) -> Array:
        first, *others = jnp.unstack(np.log(2 * np.pi) + h + error[:, None] ** 2 * jnp.exp(-h))
        return -sum(others, first) / 2

    model = StateSpaceModel(
        initial=lambda key, _: xi / jnp.sqrt(1 - rho**2) * normals(key, shape),
        transition=lambda key, h: rho * h + xi * normals(key, shape),
        log_density=log_density,
    )
    total = bootstrap_filter(key, model, errors.T, size)
    return jnp.where(jnp.isnan(errors).any(), -jnp.inf, total)
