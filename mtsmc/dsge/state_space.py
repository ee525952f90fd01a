"""A solved model as the filters see it, under the options of its estimation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge.disturbances import value_of
from mtsmc.dsge.equations import Values
from mtsmc.dsge.estimation import ByPeriod
from mtsmc.dsge.perturbation import take
from mtsmc.dsge.specification import Specification
from mtsmc.filters import LinearModel, QuadraticModel, diffuse_filter, kalman_filter
from mtsmc.filters.kalman import filtered_state, initial_covariance
from mtsmc.filters.unit_roots import diffuse_start
from mtsmc.priors.joint import Theta

_WIDE_VARIANCE = 10.0  # of Dynare's lik_init=2


class FirstOrder(NamedTuple):
    """The first-order model of some periods, with the further arguments of its filters."""

    linear: LinearModel
    shock_factor: Array  # from `linear`'s shocks to the model's own
    trend: Array  # by period and series
    first_covariance: Array | None = None
    diffuse: Array | None = None
    shock_covariances: Array | None = None

    def with_start(self) -> "FirstOrder":
        """With the initial covariance filled in, even if it is the stationary one."""
        start = initial_covariance(self.linear)
        return self._replace(linear=self.linear._replace(initial_covariance=start))

    def log_likelihood(self, values: np.ndarray, presample: int) -> Array:
        arguments, shocks = (self.linear, values - self.trend, presample), self.shock_covariances
        if self.diffuse is None:
            options: Any = {"shock_covariances": shocks, "missing": np.isnan(values)}
            return kalman_filter(*arguments, self.first_covariance, **options)
        start = (initial_covariance(self.linear), self.diffuse)
        return diffuse_filter(*arguments, start=start, shock_covariances=shocks)


class StateSpace:
    """`model` at `theta`, for the sample `values` and `horizon` more periods."""

    def __init__(
        self,
        model: Specification,
        theta: Theta,
        values: np.ndarray,
        order: int = 1,
        pruning: bool = False,
        horizon: int = 0,
    ) -> None:
        self._model, self._options = model, model.estimation
        self.solution, self.linearisation, parameters = model.solver(model.method(order, pruning))(
            theta
        )
        self.parameters, self.observed = Values("parameter", parameters), model.observed
        if self._options.loglinear:
            self.solution = self.solution.with_logs(self.observed)
            self.observed = self.solution.auxiliary[-len(self.observed) :]
        self.values = np.pad(values, ((0, horizon), (0, 0)), constant_values=np.nan)
        self._periods = self._options.first_obs + np.arange(len(self.values))
        self.trend = self._trend(len(values))

    def first_order(self) -> FirstOrder:
        linear = self.solution.linear_model(
            self.observed, self._model.error_law.covariance(self.parameters)
        )
        form = self._started(FirstOrder(linear, self.solution.shock_factor, self.trend))
        if not self._options.is_heteroskedastic:
            return form
        # A shock may have no variance but in some periods, so the shocks keep their own units.
        unscaled = self.solution.in_own_units().linear_model(self.observed, linear.noise_covariance)
        return form._replace(
            linear=unscaled._replace(initial_covariance=initial_covariance(form.linear)),
            shock_factor=jnp.eye(len(self._model.shocks)),
            shock_covariances=self._shock_covariances(),
        )

    def second_order(self, names: Sequence[str] | None = None) -> tuple[QuadraticModel, Array]:
        """The model of the data, or of `names`, after the presample; and the data less any trend.

        A ratio of two particle filters' estimates would be biased. So the Kalman filter alone
        reads the presample, and hands on its distribution of the state.
        """
        presample, sample = jnp.split(self.values - self.trend, [self._options.presample])
        start, size = None, len(self._model.states)
        if len(presample):
            form = self.first_order()
            start = filtered_state(form.linear, presample, form.first_covariance)
        elif self._options.conditional_likelihood:
            start = (jnp.zeros(size), jnp.zeros((size, size)))
        errors = self._model.error_law
        describe = errors.covariance if errors.correlations else errors.standard_deviations
        return self.solution.quadratic_model(
            names or self.observed, describe(self.parameters), start
        ), sample

    def _trend(self, num_observed: int) -> Any:
        trends, observed = self._options.observation_trends, self._model.observed
        if not trends:
            return np.zeros(self.values.shape)
        slopes = jnp.array(
            [value_of(trends.get(name, 0.0), self.parameters) for name in observed], float
        )
        centre = self._periods[:num_observed].mean() if self._options.prefilter else 0.0
        return (self._periods - centre)[:, None] * slopes

    def _started(self, form: FirstOrder) -> FirstOrder:
        """With the law of the state before the first period, unless that is stationary."""
        options, linear = self._options, form.linear
        if options.conditional_likelihood:
            covariance = jnp.zeros_like(linear.transition)
        elif options.diffuse_filter:
            covariance, diffuse = diffuse_start(linear, self._state_units())
            form = form._replace(diffuse=diffuse)
        elif options.lik_init == 2:
            # Dynare makes the first period's states and observed variables independent, which no
            # law of the state before it implies. Smoothers need such a law, so they get a wide one.
            names, count = np.array(self._model.observed + self._model.states), len(self.observed)
            units = jnp.concatenate([jnp.ones(count), self._state_units()])
            first = _WIDE_VARIANCE * jnp.outer(units, units) * (names[:, None] == names)
            form, covariance = form._replace(first_covariance=first), first[count:, count:]
        else:
            return form
        return form._replace(linear=linear._replace(initial_covariance=covariance))

    def _state_units(self) -> Array:
        """Under `loglinear`, Dynare's states are logs."""
        levels = take(self.solution.levels, self.solution.rows(self._model.states))
        return jnp.where(self._options.loglinear & (levels > 0), levels, 1.0)

    def _shock_covariances(self) -> Array:
        """By period. As in Dynare, the first belongs to the start, and has the usual one."""
        shocks = self._model.shock_law

        def table(numbers: ByPeriod, default: float) -> np.ndarray:
            rows = [numbers.get(name, {}) for name in shocks.names]
            later = [[row.get(period, default) for row in rows] for period in self._periods[1:]]
            return np.array([[default] * len(rows), *later])

        values = table(self._options.shock_values, np.nan)
        sds = shocks.standard_deviations(self.parameters) * table(self._options.shock_scales, 1.0)
        sds = jnp.abs(jnp.where(np.isnan(values), sds, values))
        return sds[:, :, None] * shocks.correlation(self.parameters) * sds[:, None]
