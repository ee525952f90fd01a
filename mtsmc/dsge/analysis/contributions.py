"""What each shock contributed to the history of each variable."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge.analysis.histories import histories
from mtsmc.dsge.analysis.solutions import Dynamics, chosen_names
from mtsmc.dsge.analysis.study import Study
from mtsmc.dsge.methods import History
from mtsmc.dsge.model import Model
from mtsmc.dsge.state_space import StateSpace
from mtsmc.results.by_shock import ByShock
from mtsmc.results.draws import Posterior
from mtsmc.runtime import machine
from mtsmc.runtime.config import in_float64

_OTHER_PARTS = ("initial", "interaction")


@in_float64
def historical_decomposition(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    *,
    variables: str | Sequence[str] | None = None,
    order: int | None = None,
    pruning: bool | None = None,
    num_draws: int = 500,
    num_particles: int | None = None,
    **reading: Any,
) -> ByShock:
    """The smoothed path of each of `variables`, by default all, split into a part for each shock.

    A shock's part is the effect of its smoothed values since the presample. The part "initial" is
    the path without any of them: the steady state, the trend, and what lingers of the first state.
    Beyond order 1, "interaction" is what the shocks and that state do only together. With the
    same key and options, the parts add up to `smoothed`, draw by draw.

    Under `loglinear` the parts are in levels too: the gap from the initial path is shared out in
    proportion to the effects on the log. The result's `baseline` is the steady state and trend.
    """
    names = chosen_names(variables, model.variables, "variable")
    study = Study(key, model, posterior, data, reading, order, pruning, num_draws, num_particles)
    labels = [f"{name} (shock)" if name in _OTHER_PARTS else name for name in model.shocks]
    labels += _OTHER_PARTS[: 1 if study.method.is_linear else 2]
    _require_memory(num_draws * len(study.dataset.values) * len(names) * (len(labels) + 3))

    drawn = histories(study)
    total = drawn.variables[..., [model.variables.index(name) for name in names]]
    baseline = study.at_each_draw(lambda _, space: _baseline(space, names), linearised=True)
    baseline = baseline[:, study.presample :]
    if study.method.is_linear:
        effects = _linear_effects(study, names, drawn.shocks)
        initial = total - effects.sum(axis=0)
        parts = [*effects]
    else:
        calm, effects = _stepped_effects(study, names, drawn)
        initial = baseline + calm
        parts = [*effects, total - initial - effects.sum(axis=0)]
    if study.logs:
        gap = total - initial
        with np.errstate(invalid="ignore", over="ignore"):
            slope = np.exp(initial) * np.where(gap == 0, 1.0, np.expm1(gap) / gap)
        parts = [part * np.where(np.isin(names, study.logs), slope, 1.0) for part in parts]
    parts.insert(len(model.shocks), study.in_levels(initial, names))
    bands = {label: study.bands(part, names) for label, part in zip(labels, parts, strict=True)}
    return ByShock(bands, baseline=study.bands(study.in_levels(baseline, names), names))


def _baseline(space: StateSpace, names: Sequence[str]) -> Array:
    return space.levels(names) + space.trend_of(names)


def _linear_effects(study: Study, names: Sequence[str], shocks: np.ndarray) -> np.ndarray:
    """By shock, draw, period and variable."""
    rules = Dynamics(study.solved.solution, names)
    units = np.where(np.isin(names, study.logs), rules.levels, 1.0)[..., None]
    loading, feedthrough = rules.loading / units, rules.feedthrough / units
    num_draws, num_periods, num_shocks = shocks.shape
    effects = np.empty((num_periods, num_draws, len(names), num_shocks))
    states = np.zeros_like(rules.impact)
    for period, now in enumerate(np.moveaxis(shocks, 1, 0)[:, :, None]):
        effects[period] = loading @ states + feedthrough * now
        states = rules.transition @ states + rules.impact * now
    return effects.transpose(3, 1, 0, 2)


def _stepped_effects(
    study: Study, names: Sequence[str], drawn: History
) -> tuple[np.ndarray, np.ndarray]:
    """The deviations without shocks, and each shock's effect, alone and from the steady state."""

    def effects(_: Array, space: StateSpace, start: Array, shocks: Array) -> tuple[Array, Array]:
        rule, rows = space.rule, np.array(space.rows(names))

        def path(shocks: Array, start: Array) -> Array:
            return study.method.counterfactual(rule, shocks, start)[:, rows]

        count = shocks.shape[1]
        starts = jnp.stack([start, *[rule.initial_state()] * (count + 1)])
        paths = jax.vmap(path)(shocks * np.eye(count + 2, count, -2)[:, None], starts)
        return paths[0], paths[2:] - paths[1]

    calm, each = study.at_each_draw(effects, drawn.start, drawn.shocks)
    return calm, np.moveaxis(each, 1, 0)


def _require_memory(count: int) -> None:
    if (needed := 8 * count) > (available := machine.memory()):
        raise MemoryError(
            f"This decomposition needs about {needed / 1e9:,.1f} GB of memory, but the machine has "
            f"{available / 1e9:,.1f} GB. Name a few `variables`, or lower num_draws."
        )
