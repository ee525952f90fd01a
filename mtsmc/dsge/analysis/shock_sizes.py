"""How large each shock was at each date: its volatility, and whether it was an outlier."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from mtsmc.dsge.analysis.histories import histories
from mtsmc.dsge.analysis.study import Study
from mtsmc.dsge.methods.linear import first_order_history
from mtsmc.dsge.methods.volatile import Sizes, Volatile, draw_sizes
from mtsmc.dsge.model import Model
from mtsmc.dsge.state_space import StateSpace
from mtsmc.results.bands import Bands
from mtsmc.results.draws import Posterior
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import in_float64

_FEW_DRAWS, _MOST_NAMED = 100, 6
_FALSE_ALARM = 0.001  # the chance that any of a sample's normal shocks is called outlying


@in_float64
def volatility(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    horizon: int = 0,
    *,
    num_draws: int = 500,
    num_particles: int = Volatile.path_particles,
    **reading: Any,
) -> Bands:
    """Each shock's `sd × exp(h/2)` given all the data, in the sample and `horizon` more periods.

    That is its standard deviation at that date, or, if it has fat tails, its scale.
    """
    require_count(0, horizon=horizon)
    study = Study(key, model, posterior, data, reading, 1, False, num_draws, num_particles)
    return _measured(study, lambda _, __, sizes: sizes.volatility[study.presample :], horizon)


@in_float64
def outliers(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    *,
    threshold: float = 3.0,
    num_draws: int = 500,
    num_particles: int = Volatile.path_particles,
    **reading: Any,
) -> Bands:
    """One where a shock was beyond `threshold` times its `volatility` at that date, else zero.

    So the result's `mean()` is the probability that each date's shock was an outlier.
    """
    if np.ndim(threshold) or not 0 < threshold < np.inf:
        raise ValueError(f"threshold must be a positive number, not {threshold!r}.")
    study = Study(key, model, posterior, data, reading, 1, False, num_draws, num_particles)

    def is_outlier(key: Array, space: StateSpace, sizes: Sizes) -> Array:
        shocks = jnp.abs(first_order_history(key, space, sizes.form, True).shocks)
        scales = sizes.volatility[study.presample :]
        return jnp.where(jnp.isnan(shocks), jnp.nan, (shocks > threshold * scales) & (scales > 0))

    return _measured(study, is_outlier)


@in_float64
def outlying(key: Any, model: Model, posterior: Posterior, data: Any, reading: Any) -> str:
    """For a model with normal shocks, a warning of any too large for that law, at first order."""
    study = Study(key, model, posterior, data, reading, 1, False, _FEW_DRAWS)
    drawn = histories(study)
    sizes = np.mean(drawn.shocks / np.where(drawn.sds > 0, drawn.sds, np.inf), axis=0)
    places = np.argwhere(abs(sizes) > -special.ndtri(_FALSE_ALARM / 2 / sizes.size))
    if not len(places):
        return ""
    dates = study.bands(sizes[None], model.shocks).dates
    rows = study.model.estimation.first_obs + study.presample + np.arange(len(sizes))
    labels = dates or [f"row {row}" for row in rows]
    largest = sorted(places.tolist(), key=lambda at: -abs(sizes[*at]))[:_MOST_NAMED]
    found = ", ".join(f"{model.shocks[n]} in {labels[t]} ({sizes[t, n]:+.1f})" for t, n in largest)
    return (
        f"{len(places)} of the shocks are too many sds for a normal law: {found}. They inflate the "
        "estimated sds, and may bend other parameters. Scale them with heteroskedastic_shocks, set "
        "those data to missing, or try --fat-tails."
    )


def _measured(
    study: Study, measure: Callable[[Array, StateSpace, Sizes], Array], horizon: int = 0
) -> Bands:
    def path(key: Array, space: StateSpace) -> tuple[Array, Array]:
        keys = jax.random.split(key)
        sizes = draw_sizes(keys[0], space, study.num_particles)
        return measure(keys[1], space, sizes), sizes.noise

    study.method.require("linear", "The size of each shock")
    study.check_filter()
    paths, noise = study.keep_finite(study.at_each_draw(path, horizon=horizon))
    study.check_noise(noise)
    return study.bands(paths, study.model.shocks)
