"""Forecasts in which agents know the conditions beforehand, such as an announced path of the rate.

In the first period they learn the coming values of the controlled shocks that meet the conditions
in expectation (Laséen and Svensson, 2011). Each later surprise brings a revision that keeps to the
path. Of all the values that would do, the smallest are taken.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from jax import Array

from mtsmc.dsge.analysis.study import Study
from mtsmc.dsge.methods import History
from mtsmc.dsge.perturbation import take
from mtsmc.dsge.piecewise import balanced_system
from mtsmc.dsge.specification import Specification
from mtsmc.numerics.linalg import solve
from mtsmc.priors.joint import Theta
from mtsmc.results.draws import OverDraws


def announced(
    study: Study, drawn: History, paths: Mapping[str, np.ndarray], shocks: Sequence[str]
) -> History:
    """From histories whose last periods are a forecast without conditions."""
    model, wanted = study.model, np.column_stack(list(paths.values()))
    (horizon, _), count = wanted.shape, len(model.variables)
    (periods, columns), chosen = np.nonzero(~np.isnan(wanted)), [*map(model.shocks.index, shocks)]
    rows = np.array([model.variables.index(name) for name in paths])[columns]
    effects = _effects(study, horizon, periods[-1] + 1)[:, :, :, :count]
    levels = study.solved.solution.levels[:, None, None, :count, None]
    effects = effects / np.where(np.isin(model.variables, study.logs)[:, None], levels, 1.0)

    future, surprises = drawn.variables[:, -horizon:].copy(), drawn.shocks[:, -horizon:].copy()
    # By period, what its surprises add to the path; and then the path without any.
    added = np.zeros((horizon, *future.shape))
    for t in range(horizon):
        added[t, :, t:] = np.einsum("dtvs,ds->dtv", effects[:, 0, : horizon - t], surprises[:, t])
    future -= added.sum(axis=0)
    sds = np.linalg.norm(study.solved.solution.shock_factor, axis=2)[:, None, None, None, chosen]
    for t in range(horizon):
        future += added[t]
        if not (left := periods >= t).any():
            continue
        news = (effects[:, : periods[-1] + 1 - t, : horizon - t][..., chosen] * sds).transpose(
            0, 2, 3, 1, 4
        )
        slopes = news[:, periods[left] - t, rows[left]].reshape(len(news), left.sum(), -1)
        misses = wanted[periods, columns][left] - future[:, periods[left], rows[left]]
        sizes = (np.linalg.pinv(slopes) @ misses[..., None]).reshape(len(news), -1, len(chosen))
        future[:, t:] += np.einsum("dtvjs,djs->dtv", news, sizes)
        surprises[:, t : periods[-1] + 1, chosen] += sizes * sds[:, 0, 0]
    return drawn._replace(
        variables=np.hstack([drawn.variables[:, :-horizon], future]),
        shocks=np.hstack([drawn.shocks[:, :-horizon], surprises]),
    )


def _effects(study: Study, horizon: int, notice: int) -> np.ndarray:
    """Of a unit shock, by draw, periods of notice, period since the notice, row and shock."""
    model, theta = study.model, study.parameters
    on_news = OverDraws(lambda theta, _: _on_news(model, theta), theta)(study.key, theta)
    rule, (states, leads) = study.solved.solution.rule, map(list, model.solver.equations.timing)
    # On each row now, of a shock that is so many periods off.
    ahead = [rule[..., len(states) :]]
    for _ in range(notice - 1):
        ahead.append(on_news @ ahead[-1][:, leads])
    effects = np.zeros((len(rule), notice, horizon, *ahead[0].shape[1:]))
    for due, t in np.ndindex(notice, horizon):
        carried = rule[..., : len(states)] @ effects[:, due, t - 1][:, states] if t else 0.0
        effects[:, due, t] = carried + (ahead[due - t] if t <= due else 0.0)
    return effects


def _on_news(model: Specification, theta: Theta) -> Array:
    """The effect on each row of expecting the leads to differ from what the rule says."""
    linear, at, _ = model.solver(model.settings())(theta)
    timing, units = model.solver.equations.timing, at.units.variables
    _, lead, now = balanced_system(timing, linear, at)
    return -units[:, None] * solve(now, lead) / take(units, timing.leads)
