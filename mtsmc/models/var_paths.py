"""Volatility paths, responses and forecasts of the VAR with stochastic volatility."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.data import read
from mtsmc.data.periods import rows_between
from mtsmc.data.sample import Sample
from mtsmc.filters.volatility import volatility_smoother
from mtsmc.models.var import (
    dimensions,
    lagged,
    orthogonalised,
    read_sample,
    regression,
    run_forward,
)
from mtsmc.models.var_edge import nowcast
from mtsmc.numerics.linalg import cholesky, matmul
from mtsmc.priors.joint import Theta
from mtsmc.results.bands import Bands, Posterior, over_posterior, weighted_draws
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import in_float64

_STARTS = 8  # draws of the last volatility, among which a ragged edge chooses


@in_float64
def var_sv_volatility(
    key: Any, posterior: Posterior, data: Any, *, log: bool = False, num_draws: int = 1000
) -> Bands:
    """The standard deviation of each series' innovation in each period, given all the data.

    With `log`, the paths are the log variances `h` of the orthogonalised shocks instead: the
    paper's `ln d`. They start after the rows on which the likelihood conditions.
    """
    sample, lags = _sample(posterior, data)

    def path(theta: Theta, key: Array) -> Array:
        h = _log_volatility(key, theta, sample, lags)
        return (h if log else jnp.sqrt(matmul(cholesky(theta["Sigma"]) ** 2, jnp.exp(h)))).T

    paths = over_posterior(key, path, posterior, num_draws)
    return Bands.of(paths, sample.data.names, sample.presample + 1, sample.data.dates)


@in_float64
def var_sv_responses(
    key: Any,
    posterior: Posterior,
    data: Any,
    horizon: int = 20,
    *,
    date: Any = None,
    num_draws: int = 1000,
) -> dict[str, Bands]:
    """For each series' shock, every series' response in periods 0 to `horizon`.

    The shocks are orthogonalised in the order of the series, so none moves an earlier series on
    impact. A shock is one standard deviation: that of the period `date`, or else the root of its
    mean variance over the sample.
    """
    require_count(0, horizon=horizon)
    sample, lags = _sample(posterior, data)
    names, periods = sample.data.names, _periods(sample, date)

    def paths(theta: Theta, key: Array) -> Array:
        variances = jnp.exp(_log_volatility(key, theta, sample, lags)[:, periods]).mean(axis=1)
        impacts = (cholesky(theta["Sigma"]) * jnp.sqrt(variances)).T

        def period(recent: Array, _: None) -> tuple[Array, Array]:
            following = matmul(recent, theta["Phi"][:-1])
            return jnp.hstack([following, recent[:, : -len(names)]]), recent[:, : len(names)]

        recent = jnp.pad(impacts, ((0, 0), (0, len(names) * (lags - 1))))
        return lax.scan(period, recent, length=horizon + 1)[1]

    by_shock = np.moveaxis(over_posterior(key, paths, posterior, num_draws), 2, 0)
    return {name: Bands.of(x, names, 0, None) for name, x in zip(names, by_shock, strict=True)}


@in_float64
def var_sv_forecast(
    key: Any,
    posterior: Posterior,
    data: Any,
    horizon: int = 12,
    *,
    history: int = 0,
    num_draws: int = 1000,
) -> Bands:
    """The next `horizon` periods, after up to `history` periods of the data themselves.

    The rows of a ragged edge, in which some series are missing, come between the two. They hold a
    nowcast of what is missing, given what is not.
    """
    require_count(horizon=horizon)
    require_count(0, history=history)
    sample, lags = _sample(posterior, whole := read(data))
    values, first = sample.data.values, max(len(sample.data.values) - history, 0)
    edge = whole.values[len(values) :]

    def path(theta: Theta, key: Array) -> Array:
        past_key, future_key = jax.random.split(key)
        recent, rows = jnp.asarray(lagged(values, lags)[-1, :-1]), jnp.asarray(edge)
        if len(edge):
            edge_key, *keys = jax.random.split(past_key, 1 + _STARTS)
            starts = jax.vmap(lambda key: _log_volatility(key, theta, sample, lags)[:, -1])(
                jnp.stack(keys)
            )
            rows, h = nowcast(edge_key, theta, recent, starts, edge)
            recent = jnp.concatenate([rows[::-1].ravel(), recent])[: len(recent)]
        else:
            h = _log_volatility(past_key, theta, sample, lags)[:, -1]
        return jnp.vstack(
            [values[first:], rows, run_forward(future_key, theta, recent, h, horizon)[0]]
        )

    paths = over_posterior(key, path, posterior, num_draws)
    return Bands.of(paths, sample.data.names, first + 1, whole.dates)


def _sample(posterior: Posterior, data: Any) -> tuple[Sample, int]:
    particles, _ = weighted_draws(posterior)
    n, lags = dimensions({name: values.shape[1:] for name, values in particles.items()})
    estimated_on = getattr(posterior, "sample", None)
    sample = read_sample(data, lags, estimated_on and estimated_on.presample)
    if (count := len(sample.data.names)) != n:
        raise ValueError(f"The posterior is of {n} series, but the data have {count}.")
    return sample, lags


def _periods(sample: Sample, date: Any) -> slice:
    """Among the rows that are explained: all, or those of this date."""
    if date is None:
        return slice(None)
    dates = sample.data.dates
    if dates is None:
        raise ValueError(f"date={date!r} needs data with dates, and these have none.")
    return rows_between(dates[sample.presample :], date, date)


def _log_volatility(key: Array, theta: Theta, sample: Sample, lags: int) -> Array:
    errors, _ = orthogonalised(theta, *regression(sample, lags))
    keys = jax.random.split(key, len(errors))
    h = jax.vmap(volatility_smoother)(keys, theta["rho"], theta["xi"], errors)
    # The smoother takes NaN for a missing value, but here it marks an invalid Sigma.
    return jnp.where(jnp.isnan(errors), jnp.nan, h)
