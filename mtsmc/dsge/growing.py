"""A model's likelihoods for any number of first rows of its sample, which may be traced.

The later rows are made missing. So every end shares one program, and the options that count
periods, such as trends and `shock_scales`, mean the same for all.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.data.splitting import first_rows, rows_before
from mtsmc.dsge.model import Model
from mtsmc.dsge.state_space import StateSpace
from mtsmc.dsge.volatility import Volatile
from mtsmc.filters import guide, guided_filter, kalman_filter, volatile_shocks
from mtsmc.priors.joint import Theta
from mtsmc.problem import Exact, Filtered, Problem

_PREFILTERED = (
    "prefilter subtracts the means of the whole sample, so each score has seen that much of the "
    "future. For scores in real time, estimate the means as parameters."
)


class GrowingModel:
    """Of the arguments of `Model.problem`. The row `first` and the later ones may be hidden."""

    def __init__(
        self,
        model: Model,
        data: Any,
        first: Any,
        order: int | None,
        pruning: bool | None,
        filter_size: int | None,
        reading: Mapping[str, Any],
    ) -> None:
        self._order = model.estimation.order if order is None else order
        self._pruning = bool(model.estimation.pruning if pruning is None else pruning)
        self._whole: Any = model.problem(
            data, self._order, pruning=self._pruning, num_particles=filter_size, **reading
        )
        target: Any = self._whole.target
        self._model, self.sample = model.with_sample(data, reading)[0], target.sample
        self.shortest = rows_before(first, self.sample)
        self.caveats = (_PREFILTERED,) * model.estimation.prefilter

    def __call__(self, theta: Theta, count: Any, key: Array, *, filter_size: Any) -> Array:
        """The target of the first `count` rows."""
        if any(self._model.features):
            volatile = Volatile(self._model, self._space(theta, count)).for_filter()
            return volatile_shocks.volatile_filter(key, volatile, filter_size)
        if self._order == 2:
            quadratic = self._space(theta, count, 2).second_order()
            return guided_filter(key, *quadratic, filter_size, pruned=self._pruning)
        return self._gaussian(theta, count)

    def shortened(self) -> Problem:
        """The problem of the `shortest` rows, with the filter and the rungs of the whole one."""
        whole, count = self._whole, self.shortest
        sample = first_rows(self.sample, count)
        exact = whole.approx or whole.target
        gaussian = Exact(lambda theta: self._gaussian(theta, count), sample, label=exact.label)
        if not isinstance(target := whole.target, Filtered):
            return Problem(whole.prior, gaussian, None)
        close = Exact(lambda theta: self._close(theta, count), sample, label=target.rungs[-1].label)
        filtered = Filtered(
            lambda theta, key, size: self(theta, count, key, filter_size=size),
            target.num_particles,
            target.adjustable,
            sample,
            rungs=(gaussian, close),
            is_wider=target.is_wider,
            label=target.label,
        )
        return Problem(whole.prior, filtered, gaussian)

    def _space(self, theta: Theta, count: Any, order: int = 1) -> StateSpace:
        """Every filter sees the data less the trend, so a trend of NaN hides a row."""
        values, pruning = self.sample.data.values, self._pruning and order == 2
        whole = StateSpace(self._model, theta, values, order, pruning)
        if isinstance(count, int):  # Rows that are known to be hidden need no filtering.
            space = StateSpace(self._model, theta, values[:count], order, pruning)
            space.trend = whole.trend[:count]  # `prefilter` centres it on the whole sample.
            return space
        whole.trend = jnp.where(np.arange(len(values))[:, None] < count, whole.trend, jnp.nan)
        return whole

    def _gaussian(self, theta: Theta, count: Any) -> Array:
        space, presample = self._space(theta, count), self.sample.presample
        form, values = space.first_order(), space.values
        if form.diffuse is not None or form.shock_covariances is not None:
            return form.log_likelihood(values, presample)
        # The filter may leap over the rows that are always seen, and must step through the others.
        missing = np.isnan(values) | (np.arange(len(values)) >= self.shortest)[:, None]
        arguments = form.linear, values - form.trend, presample, form.first_covariance
        return kalman_filter(*arguments, missing=missing)

    def _close(self, theta: Theta, count: int) -> Array:
        if any(self._model.features):
            volatile = Volatile(self._model, self._space(theta, count)).for_filter()
            return volatile_shocks.guide_likelihood(volatile)
        quadratic = self._space(theta, count, 2).second_order()
        return guide.guide_likelihood(*quadratic, pruned=self._pruning)
