"""How large each shock was at each date: its volatility, and whether it was an outlier.

Paths of the shocks' sizes are drawn as for the likelihood, and one is chosen by its weight. Given
that path the model is Gaussian, so the Kalman smoother does the rest.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge import checks
from mtsmc.dsge.model import Model
from mtsmc.dsge.state_space import FirstOrder, StateSpace
from mtsmc.dsge.volatility import Volatile
from mtsmc.filters.linear_paths import linear_path
from mtsmc.filters.volatile_shocks import draw_paths
from mtsmc.priors.joint import Theta
from mtsmc.results.bands import Bands, Posterior, over_posterior, weighted_draws
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import in_float64

NUM_PATHS = 16
# Past this variance of a filter's log-likelihood, its paths are visibly off.
_NOISIEST = 0.5


class Sizes(NamedTuple):
    """One draw of the shocks' sizes, given the data."""

    form: FirstOrder  # the Gaussian model that they leave, with the shocks in their own units
    volatility: Array  # `sd × exp(h/2)`, by period and shock
    noise: Array  # about the variance of the log of the draws' mean weight


def volatility(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    horizon: int = 0,
    *,
    num_draws: int = 500,
    num_particles: int = NUM_PATHS,
    **reading: Any,
) -> Bands:
    """Each shock's `sd × exp(h/2)` given all the data, in the sample and `horizon` more periods.

    That is its standard deviation at that date, or, if it has fat tails, its scale.
    """
    require_count(0, horizon=horizon)
    options = (num_draws, num_particles, horizon)
    return _bands(key, model, posterior, data, reading, *options, lambda _, __, s: s.volatility)


def outliers(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    *,
    threshold: float = 3.0,
    num_draws: int = 500,
    num_particles: int = NUM_PATHS,
    **reading: Any,
) -> Bands:
    """One where a shock was beyond `threshold` times its `volatility` at that date, else zero.

    So the result's `mean()` is the probability that each date's shock was an outlier.
    """
    if np.ndim(threshold) or not 0 < threshold < np.inf:
        raise ValueError(f"threshold must be a positive number, not {threshold!r}.")

    def is_outlier(key: Array, space: StateSpace, sizes: Sizes) -> Array:
        form, values = sizes.form, space.values - space.trend
        path = linear_path(key, form.linear, values, True, form.diffuse, form.shock_covariances)
        shocks = jnp.abs(path[:, len(space.solution.states) :])
        is_beyond = (shocks > threshold * sizes.volatility) & (sizes.volatility > 0)
        return jnp.where(jnp.isnan(shocks), jnp.nan, is_beyond)

    return _bands(key, model, posterior, data, reading, num_draws, num_particles, 0, is_outlier)


def draw_sizes(key: Array, model: Model, space: StateSpace, num_paths: int) -> Sizes:
    """NaN where the model has no likelihood."""
    volatile = Volatile(model, space)
    if not any(model.features):
        return Sizes(volatile.form(volatile.sds), volatile.sds, jnp.zeros(()))
    (key, choice_key), filtered = jax.random.split(key), volatile.for_filter()
    paths = draw_paths(key, filtered, num_paths)
    weights, choice = (
        jax.nn.softmax(paths.log_weights),
        jax.random.categorical(choice_key, paths.log_weights),
    )
    h, log_variances = (jnp.where(weights[choice] > 0, x[choice], jnp.nan) for x in paths[:2])
    noise = jnp.sum(weights**2) - 1 / num_paths
    return Sizes(volatile.form(filtered.scaled(log_variances)), filtered.scaled(h), noise)


def without_noise(paths: np.ndarray, num_particles: int) -> np.ndarray:
    """All but the last column, which holds the filter's noise. It warns if that is high."""
    if (noise := np.median(paths[:, 0, -1])) > _NOISIEST:
        warnings.warn(
            f"With {num_particles} particles the filter's log-likelihood has a variance near "
            f"{noise:.1f}, so the bands may be off. Raise num_particles.",
            stacklevel=5,
        )
    return paths[..., :-1]


@in_float64
def _bands(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any,
    reading: dict[str, Any],
    num_draws: int,
    num_particles: int,
    horizon: int,
    measure: Callable[[Array, StateSpace, Sizes], Array],
) -> Bands:
    model, dataset = model.with_sample(data, reading)
    presample = model.estimation.presample
    checks.check_estimable(model, 1)
    if model.error_law.absent:
        checks.check_regular(model, dataset, weighted_draws(posterior)[0])

    def path(theta: Theta, key: Array) -> Array:
        space, keys = (
            StateSpace(model, theta, dataset.values, horizon=horizon),
            jax.random.split(key),
        )
        sizes = draw_sizes(keys[0], model, space, num_particles)
        table = measure(keys[1], space, sizes)[presample:]
        return jnp.hstack([table, jnp.full((len(table), 1), sizes.noise)])

    paths = without_noise(over_posterior(key, path, posterior, num_draws), num_particles)
    return Bands.of(paths, model.shocks, presample + 1, dataset.dates)
