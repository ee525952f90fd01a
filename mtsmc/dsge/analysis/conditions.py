"""Forecasts given paths for some variables.

For a linear rule the conditions are more data, without error, so the smoother draws everything
given them. For any other, or if only some shocks may adjust, the future is *steered* to them.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from mtsmc.dsge.analysis.announcements import announced
from mtsmc.dsge.analysis.gaussian import gaussian_histories, is_gaussian
from mtsmc.dsge.analysis.solutions import Dynamics, chosen_names
from mtsmc.dsge.analysis.steering import steered_history
from mtsmc.dsge.analysis.study import Study
from mtsmc.dsge.methods import History
from mtsmc.dsge.state_space import StateSpace
from mtsmc.results.draws import NO_PATH, select, usable

# The earlier conditions determine one that keeps less than this share of its standard deviation.
_DETERMINED = 1e-6
_DRAWS_CHECKED = 10
_MOST_MISS = 1e-6
# Shocks of so many standard deviations suggest a mistake in the units.
_ABSURD = 10.0


def conditional_histories(
    study: Study,
    conditions: Any,
    controlled: str | Sequence[str] | None,
    horizon: int,
    plain: Callable[[], History] | None = None,
) -> History | None:
    """Histories that meet the conditions in `horizon` more periods; None without conditions.

    If agents anticipate them, `plain` gives the histories without them.
    """
    model, size = study.model, study.num_particles
    shocks = chosen_names(controlled, model.shocks, "shock")
    if not (paths := _read(study, {} if conditions is None else conditions, horizon)):
        if conditions is None and controlled is not None:
            raise ValueError(
                "`controlled` names the shocks that meet `conditions`. Give those too."
            )
        return None
    if model.constraints:
        raise ValueError(
            "A conditional forecast cannot respect a constraint: a path at the bound does not say "
            "which shocks led there. Simulate chosen shocks, or use `model.without_constraints()`."
        )
    study.check_filter()
    if plain is None:
        _check_reachable(study, paths, shocks)
    elif controlled is None:
        raise ValueError("Anticipated conditions need the `controlled` shocks that are announced.")
    else:
        study.method.require("linear", "A forecast with anticipated conditions")
    are_data = study.method.is_linear and controlled is None

    def draw(key: Array, space: StateSpace) -> History:
        if are_data:
            return study.method.draw_history(key, space, size)
        return steered_history(
            key, space, study.method, size, paths, None if controlled is None else shocks
        )

    if plain:
        drawn = announced(study, plain(), paths, shocks)
    elif are_data and is_gaussian(study):
        drawn = gaussian_histories(study, horizon, paths)
    else:
        drawn = study.at_each_draw(draw, horizon=horizon, conditions=paths if are_data else None)
    wanted = np.column_stack(list(paths.values()))
    rows = [model.variables.index(name) for name in paths]
    reached, units = drawn.variables[:, -horizon:, rows], study.solved.solution.row_units[:, rows]
    # A log has no units.
    sizes = np.abs(wanted) + np.where(np.isin(list(paths), study.logs), 1.0, np.max(units, axis=0))
    with np.errstate(invalid="ignore"):
        misses = (np.abs(reached - wanted) > _MOST_MISS * sizes).any(axis=(1, 2))
    drawn = drawn._replace(noise=np.where(misses, np.nan, drawn.noise))
    drawn = study.keep_finite(drawn, f"no shocks meet the conditions, or {NO_PATH}")
    study.check_noise(drawn.noise)
    _check_sizes(study, drawn, horizon)
    return drawn


def _read(study: Study, conditions: Any, horizon: int) -> dict[str, np.ndarray]:
    """Paths of `horizon` periods, in logs where the model has them so."""
    if not hasattr(conditions, "items"):
        raise TypeError(
            "conditions must be a dict from variables to paths, such as {'R': [4.0, 4.0]}, not "
            f"{conditions!r}."
        )
    paths = {}
    for name, values in conditions.items():
        chosen_names([name], study.model.variables, "variable")
        try:
            path = np.array(values, float)
        except (TypeError, ValueError):
            path = np.array(np.inf)
        if path.ndim != 1 or np.isinf(path).any():
            raise ValueError(
                f"The condition on {name} must be a list of finite numbers, one for each period, "
                f"with None where it is free; not {values!r}."
            )
        if len(path) > horizon:
            raise ValueError(
                f"The condition on {name} has {len(path)} periods, but the horizon is {horizon}."
            )
        if name in study.logs:
            if (path <= 0).any():
                raise ValueError(
                    f"The condition on {name} must be positive: under loglinear, conditions and "
                    "forecasts are levels, not logs."
                )
            path = np.log(path)
        if not np.isnan(path).all():
            paths[name] = np.pad(path, (0, horizon - len(path)), constant_values=np.nan)
    return paths


def _check_reachable(study: Study, paths: Mapping[str, np.ndarray], shocks: Sequence[str]) -> None:
    """Refuse conditions that these shocks, in the forecast periods, cannot meet one by one."""
    model, solution = study.model, study.solved.solution
    with warnings.catch_warnings(action="ignore"):  # The draws themselves will warn.
        solved = usable(solution.rule)
    solution = select(solution, solved & (np.cumsum(solved) <= _DRAWS_CHECKED))
    # A shock may have no variance but in some periods.
    factors = solution.shock_factor + np.diag(
        [n in model.estimation.shock_values for n in model.shocks]
    )
    impulses = factors[..., [model.shocks.index(name) for name in shocks]]
    periods, columns = np.nonzero(~np.isnan(np.column_stack(list(paths.values()))))
    names, count = np.array(list(paths))[columns], periods[-1] + 1
    dynamics = Dynamics(solution, model.variables)
    responses = np.stack(list(dynamics.responses(impulses, count)), axis=2)
    responses *= np.abs(responses) > dynamics.rounding(impulses)[:, :, None]

    # By draw and condition, the effect of each period's shocks; with room for a square triangle.
    effects = np.zeros((len(impulses), len(names), count + len(names), len(shocks)))
    for row, (name, period) in enumerate(zip(names, periods, strict=True)):
        effects[:, row, : period + 1] = responses[:, model.variables.index(name), period::-1]
    effects = effects.reshape(*effects.shape[:2], -1)
    sds = np.linalg.norm(effects, axis=2)
    left = np.abs(np.diagonal(np.linalg.qr(effects.mT, mode="r"), axis1=1, axis2=2))
    is_determined = left <= _DETERMINED * sds
    if not is_determined.any(axis=1).all():
        return
    row = int(np.argmax(is_determined[0]))
    movers = "the shocks" if len(shocks) == len(model.shocks) else f"the shocks {', '.join(shocks)}"
    cause = (
        f"{movers} do not move it by then"
        if sds[0, row] == 0
        else f"{movers} cannot move it apart from the earlier conditions, either because there "
        "are more conditions than shocks or because an identity ties them"
    )
    raise ValueError(
        f"The condition on {names[row]} in forecast period {periods[row] + 1} cannot be met: "
        f"{cause}. Leave that period free with None, or drop a variable."
    )


def _check_sizes(study: Study, drawn: History, horizon: int) -> None:
    shocks, sds = drawn.shocks[:, -horizon:], drawn.sds[:, -horizon:]
    sizes = np.median(np.abs(shocks) / np.where(sds > 0, sds, np.inf), axis=0)
    period, shock = np.unravel_index(np.argmax(sizes), sizes.shape)
    if sizes[period, shock] > _ABSURD:
        warnings.warn(
            f"To meet the conditions, the shock {study.model.shocks[shock]} takes "
            f"{sizes[period, shock]:,.0f} standard deviations in forecast period {period + 1}. "
            "Check that they are in the model's units, and include the steady state.",
            stacklevel=5,
        )
