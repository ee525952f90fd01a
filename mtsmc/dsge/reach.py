"""Estimated parameters that cannot reach the likelihood, so that their posterior is their prior.

Each is moved to both ends of its draws, with the others held. If the observed variables then
answer the same shocks in the same way, the likelihood has not changed, whatever the data.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mtsmc.dsge.methods import Method
from mtsmc.dsge.trials import Trial, Trials, signals_under
from mtsmc.runtime.programs import shared
from mtsmc.runtime.staging import options_for_one_use

# A change below this share of a series' movements is the solver's rounding error.
_ROUNDING = 1e-9


def unreached(trials: Trials, trial: Trial, method: Method) -> Iterator[str]:
    """A warning that names them, if there are any. `trial` must have a likelihood."""
    model, own = trials.model, trial.theta
    normals = np.random.default_rng(0).normal(size=trial.shock_roots.shape[:2])

    def is_idle(name: str, outcomes: Callable[[Mapping[str, Any]], list[Any]]) -> bool:
        values = [draw[name] for draw in trials.draws]
        low, high, usual = np.min(values, axis=0), np.max(values, axis=0), outcomes(own)
        changed = (outcomes({**own, name: end}) for end in (low, high))
        is_fixed = np.array_equal(low, high)
        return not is_fixed and all(all(map(_is_same, usual, other)) for other in changed)

    def first_order(theta: Mapping[str, Any]) -> list[Any]:
        return baseline if theta is own else _outcomes(trials.at(theta), normals)

    residuals, at = shared(model.solver.residuals, options_for_one_use), trial.linearisation
    away = 0.1 * at.column_units * np.cos(np.arange(len(at.column_units)))

    def slopes(theta: Mapping[str, Any]) -> list[Any]:
        return [trials.at(theta).linearisation.jacobian]

    def off_rest(theta: Mapping[str, Any]) -> list[Any]:
        return [np.asarray(residuals(theta, trial.solution.levels, away))]

    baseline = _outcomes(trial, normals)
    names = [name for name in own if name not in model.features.parameters]
    names = [name for name in names if is_idle(name, first_order)]
    if not method.is_linear:
        # One that only bends an equation is there for this order, which is slow to compile.
        names = [name for name in names if not is_idle(name, slopes) or is_idle(name, off_rest)]
        signals = signals_under(method, model)
        names = [name for name in names if is_idle(name, lambda x: [signals(x, normals)[1]])]
    if names:
        yield (
            f"The likelihood at order {method.order} does not depend on the estimated "
            f"{', '.join(names)}, so the posterior there is the prior. A parameter counts only if "
            "it moves the observed variables. In a model file, a number that is computed outside "
            "the model, such as a stderr in the shocks block, keeps its first value."
        )


def _outcomes(trial: Trial, normals: np.ndarray) -> list[np.ndarray]:
    """Tables with a column for each series, which together settle a Gaussian likelihood."""
    if not trial.is_finite:
        return [np.array([[np.nan]])]
    linear, path = trial.linear, trial.signals(normals, 0 * trial.state_units)
    spread = np.sqrt(np.mean(np.square(path), axis=0))
    # A mean is compared with the series' movements too, since it may be zero but for rounding.
    means = np.vstack([linear.intercept + trial.trend, spread])
    return [path, means, np.asarray(linear.noise_covariance)]


def _is_same(table: Any, other: Any) -> bool:
    return bool(np.all(np.abs(other - table) <= _ROUNDING * np.abs(table).max(axis=0)))
