"""Variables and shocks given the data: filtered, smoothed and forecast.

All three draw each period's last state and shocks, and pass them through the decision rule. A
forecast is the smoothed path of data that go on with missing rows.
"""

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from mtsmc.dsge.analysis.conditions import conditional_histories
from mtsmc.dsge.analysis.gaussian import gaussian_histories, is_gaussian
from mtsmc.dsge.analysis.study import Study
from mtsmc.dsge.methods import History
from mtsmc.dsge.model import Model
from mtsmc.dsge.state_space import StateSpace
from mtsmc.results.bands import Bands
from mtsmc.results.diagnosis import Losses
from mtsmc.results.draws import Posterior
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import in_float64


@in_float64
def filtered(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    *,
    order: int | None = None,
    pruning: bool | None = None,
    num_draws: int = 500,
    num_particles: int = 500,
    **reading: Any,
) -> Bands:
    """Every variable and shock in each period, given the data up to and including that period.

    The parameters come from `posterior` throughout. Each period is drawn apart, so a row of draws
    is no path of the model. Order 1 uses the Kalman filter, and order 2 a particle filter.
    """
    study = Study(key, model, posterior, data, reading, order, pruning, num_draws, num_particles)
    return with_shocks(study, histories(study, smooth=False))


@in_float64
def smoothed(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    *,
    order: int | None = None,
    pruning: bool | None = None,
    num_draws: int = 500,
    num_particles: int | None = None,
    **reading: Any,
) -> Bands:
    """Every variable and shock in each period, given all the data. Each draw is a whole path.

    `num_particles` is by default 200 at order 2 or with constraints, and 16 with stochastic
    volatility or fat tails.
    """
    study = Study(key, model, posterior, data, reading, order, pruning, num_draws, num_particles)
    return with_shocks(study, histories(study))


@in_float64
def forecast(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    horizon: int = 12,
    *,
    conditions: Mapping[str, ArrayLike] | None = None,
    controlled: str | Sequence[str] | None = None,
    anticipated: bool = False,
    history: int = 0,
    order: int | None = None,
    pruning: bool | None = None,
    num_draws: int = 500,
    num_particles: int | None = None,
    **reading: Any,
) -> Bands:
    """Every variable in the next `horizon` periods, after up to `history` smoothed ones.

    The paths are those of the variables themselves, without measurement error. Stochastic
    volatility goes on from its level at the end of the sample.

    `conditions={"R": [4.0, None, 4.5]}` gives paths that any variables must follow, from the first
    forecast period and in the units of the result. None or NaN leaves a period free. All shocks
    and states are then drawn given those paths, but the parameters are not reweighted. If
    `controlled` names some shocks, only they adjust. They come as surprises, unless the conditions
    are `anticipated`: then agents know them from the first period, as with an announced path.
    """
    require_count(horizon=horizon)
    require_count(0, history=history)
    study = Study(key, model, posterior, data, reading, order, pruning, num_draws, num_particles)
    plain = functools.partial(histories, study, horizon=horizon)
    drawn = conditional_histories(
        study, conditions, controlled, horizon, plain if anticipated else None
    )
    paths = (drawn or plain()).variables
    bands = study.bands(study.in_levels(paths, model.variables), model.variables)
    last = -history - horizon
    draws = {name: bands[name][:, last:].copy() for name in model.variables}
    return Bands(draws, bands.periods[last:], bands.dates and bands.dates[last:])


def histories(study: Study, smooth: bool = True, horizon: int = 0) -> History:
    """One for each draw that has one."""
    study.check_filter()
    if smooth and is_gaussian(study):
        return gaussian_histories(study, horizon)

    def draw(key: Array, space: StateSpace) -> History:
        return study.method.draw_history(key, space, study.num_particles, smooth)

    drawn = study.keep_finite(study.at_each_draw(draw, horizon=horizon))
    study.check_noise(drawn.noise)
    for doubt in Losses({cause: x.mean() for cause, x in (drawn.losses or {}).items()}).doubts():
        warnings.warn(doubt, stacklevel=4)
    return drawn


def with_shocks(study: Study, drawn: History) -> Bands:
    """The variables and then the shocks."""
    variables, shocks = study.model.variables, study.model.shocks
    shocks = tuple(f"{name} (shock)" if name in variables else name for name in shocks)
    levels = study.in_levels(drawn.variables, variables)
    return study.bands(np.concatenate([levels, drawn.shocks], axis=2), variables + shocks)
