"""Whether a model with constraints has a likelihood of its series without measurement error."""

import jax
import numpy as np

from mtsmc.data import DataError
from mtsmc.data.sample import NO_BAYES_FACTOR, Sample
from mtsmc.filters.switching import SwitchingModel

_ROUNDING = 1e-8
_ADD_ERROR = (
    "give it a measurement error: `model.with_measurement_error(0.1, data)`, or "
    "`--measurement-error 0.1`."
)


def summary(model: SwitchingModel) -> tuple:
    """For `remarks`: the periods, and by branch, where it is allowed and the series' rule."""
    none_binds, sets = model.rule.none_binds, model.branches
    rules = jax.vmap(lambda binds: model.rule.rule_if(none_binds.at[0].set(binds)))(sets)
    return model.periods, jax.vmap(model.periods.allows)(sets), rules[:, : len(model.exact)]


def remarks(sample: Sample, exact: np.ndarray, summary: tuple) -> tuple[str, ...]:
    """Refuse data that the filter cannot explain, and return what else users should know."""
    (periods, allowed, rules), names = summary, np.array(sample.data.names)
    if not np.isfinite(rules).all():
        return ()

    def when(period: int) -> str:
        return sample.data.dates[period] if sample.data.dates else f"period {period + 1}"

    count = periods.shock_factor.shape[1]
    sizes = np.abs(rules[0, :, :-1]).sum(axis=1)
    for rule in rules[1:]:
        is_fixed = exact & (np.abs(rule[:, :-1]).sum(axis=1) < _ROUNDING * sizes)
        is_beyond = is_fixed & periods.present & ((periods.values - rule[:, -1]) * rule[:, -1] > 0)
        for period, series in np.argwhere(is_beyond)[:1]:
            value = sample.values[period, series]
            bound = value - periods.values[period, series] + rule[series, -1]
            raise DataError(
                f"{names[series]} has no measurement error, but in {when(period)} it is {value:g}, "
                f"beyond its bound of {bound:g}. Set it to the bound or to missing wherever the "
                f"constraint binds, or {_ADD_ERROR}"
            )
    for number, period in np.argwhere(allowed):
        seen = exact & periods.present[period]
        usual, own = (
            rules[n][seen, -1 - count : -1] @ periods.shock_factor[period] for n in (0, number)
        )
        own /= np.maximum(np.linalg.norm(usual, axis=1, keepdims=True), 1e-300)
        if seen.any() and np.linalg.matrix_rank(own, _ROUNDING) < seen.sum():
            raise ValueError(
                f"There is no exact filter for these data. {', '.join(names[seen])} lack "
                f"measurement error, but in {when(period)} that period's shocks cannot move each "
                f"of them apart{', if a constraint binds' * bool(number)}. Leave one of them "
                f"missing there, or {_ADD_ERROR}"
            )
    at_bound = names[(~periods.present & ~np.isnan(sample.values)).any(axis=0)]
    return tuple(
        f"{name} is observed exactly at its bound, which has a probability and no density. "
        + NO_BAYES_FACTOR
        for name in at_bound
    )
