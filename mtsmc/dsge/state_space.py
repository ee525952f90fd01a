"""A solved model as the filters see it, under the options of its estimation."""

import collections
import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge.disturbances import value_of
from mtsmc.dsge.equations import Values
from mtsmc.dsge.estimation import ByPeriod
from mtsmc.dsge.perturbation import take
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.specification import Specification
from mtsmc.filters import LinearModel, QuadraticModel, diffuse_filter, kalman_filter
from mtsmc.filters.kalman import filtered_state, initial_covariance
from mtsmc.filters.unit_roots import diffuse_start
from mtsmc.priors.joint import Theta
from mtsmc.priors.transforms import is_traced

_WIDE_VARIANCE = 10.0  # of Dynare's lik_init=2
# Under `loglinear`, a variable with a steady state up to this has no log, unless it is observed.
SMALLEST_LOGGED = 1e-8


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


class Solved(NamedTuple):
    """A solution, and the values of all the parameters behind it."""

    solution: Any  # a `Rule`
    parameters: Theta

    @classmethod
    def of(
        cls, model: Specification, theta: Theta, order: int = 1, pruning: bool = False
    ) -> "Solved":
        """By perturbation."""
        solution, _, parameters = model.solver(model.settings(order, pruning))(theta)
        return cls(solution, parameters)


def ends(model: Specification, starts: Any) -> tuple[Any, Any]:
    """Of what each period after the presample starts from: a history's `start` and `end`."""
    count = (model.estimation.nobs or 0) - model.estimation.presample
    return starts[0], starts[min(count, len(starts) - 1)]


def extended(values: np.ndarray, horizon: int, conditions: Mapping[str, np.ndarray]) -> np.ndarray:
    """The sample, `horizon` missing periods, and a column for each condition on those."""
    table = np.pad(values, ((0, horizon), (0, len(conditions))), constant_values=np.nan)
    for column, path in enumerate(conditions.values(), values.shape[1]):
        table[len(values) :, column] = path
    return table


class StateSpace:
    """A solved model, for the sample `values` and `horizon` more periods.

    It has the `rule`, and that rule's linearisation as its `solution`. Under `loglinear`, the
    observed variables and those in `logs` are measured in logs. For a linear rule, `conditions`
    are more series, without error, that have values only after the sample.
    """

    def __init__(
        self,
        model: Specification,
        solved: Solved,
        values: np.ndarray,
        horizon: int = 0,
        *,
        logs: Sequence[str] = (),
        conditions: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.model, self._options, conditions = model, model.estimation, conditions or {}
        self.parameters = Values("parameter", solved.parameters)
        logged = [*model.observed, *logs] if self._options.loglinear else []
        self.logs = tuple(dict.fromkeys(logged))
        self.rule = solved.solution.with_logs(self.logs) if self.logs else solved.solution
        self.solution: Solution = self.rule.linearised()
        self._series = (*model.observed, *conditions)
        self.observed = self.measured(self._series)
        self.values = extended(values, horizon, conditions)
        self._periods = self._options.first_obs + np.arange(len(self.values))
        self._centres: dict[str, float] = {}
        if self._options.prefilter:  # A trend loses its mean over the same periods as its series.
            seen = ~np.isnan(values)
            centres = self._periods[: len(values)] @ seen / np.maximum(seen.sum(axis=0), 1)
            self._centres = dict(zip(model.observed, centres, strict=True))
        self.trend, self._missing = self.trend_of(self._series), np.isnan(self.values)

    @property
    def gaps(self) -> Any:
        """The data less their trends, by period and series. NaN is missing."""
        return self.values - self.trend

    def first_rows(self, count: Any) -> "StateSpace":
        """Options that count periods, and `prefilter`, still refer to the whole sample."""
        other = copy.copy(self)
        if is_traced(count):  # Every count then shares one program.
            is_seen = np.arange(len(self.values))[:, None] < count
            other.trend = jnp.where(is_seen, self.trend, jnp.nan)
            other._missing = self._missing | True
        else:
            names = "values", "trend", "_missing", "_periods"
            vars(other).update({name: getattr(self, name)[:count] for name in names})
        return other

    def log_likelihood(self, form: FirstOrder | None = None) -> Array:
        """Of the data by the Kalman filter, under `first_order()` or another such form."""
        options: Any = {"missing": self._missing, "changes": None if form else self._changes()}
        form = form or self.first_order()
        options["shock_covariances"] = form.shock_covariances
        arguments = form.linear, self.gaps, self._options.presample
        if form.diffuse is None:
            return kalman_filter(*arguments, form.first_covariance, **options)
        start = initial_covariance(form.linear), form.diffuse
        return diffuse_filter(*arguments, start=start, **options)

    def usual_sds(self, num_periods: int) -> Array:
        """Of the shocks, by period."""
        sds = jnp.linalg.norm(self.solution.shock_factor, axis=1)
        return jnp.broadcast_to(sds, (num_periods, len(sds)))

    def measured(self, names: Sequence[str]) -> tuple[str, ...]:
        """The names of the solution's rows for these variables, or for their logs."""
        return tuple(f"log({name})" if name in self.logs else name for name in names)

    def rows(self, names: Sequence[str]) -> tuple[int, ...]:
        """Where those rows are."""
        return self.solution.rows(self.measured(names))

    def levels(self, names: Sequence[str]) -> Array:
        """Their steady states."""
        return take(self.solution.levels, self.rows(names))

    def trend_of(self, names: Sequence[str]) -> Any:
        """By period and variable."""
        if not (trends := self._options.observation_trends):
            return np.zeros((len(self.values), len(names)))
        slopes = [value_of(trends.get(name, 0.0), self.parameters) for name in names]
        centres = np.array([self._centres.get(name, 0.0) for name in names])
        return (self._periods[:, None] - centres) * jnp.array(slopes, float)

    def first_order(self) -> FirstOrder:
        noise = self.model.error_law.covariance(self.parameters)
        if exact := len(self._series) - len(noise):
            noise = jnp.pad(noise, (0, exact))
        linear = self.solution.linear_model(self.observed, noise)
        form = self._started(FirstOrder(linear, self.solution.shock_factor, self.trend))
        if not self._options.is_heteroskedastic:
            return form
        # A shock may have no variance but in some periods.
        return self.in_own_units(form)._replace(shock_covariances=self._shock_covariances())

    def in_own_units(self, form: FirstOrder) -> FirstOrder:
        """With the shocks as they are, not standardised, so that they may have any covariances."""
        own, usual = self.solution.in_own_units(), form.with_start().linear
        linear = own.linear_model(self.observed, usual.noise_covariance)
        linear = linear._replace(initial_covariance=usual.initial_covariance)
        return form._replace(linear=linear, shock_factor=own.shock_factor)

    def second_order(self, names: Sequence[str] | None = None) -> tuple[QuadraticModel, Array]:
        """The model of the data, or of `names`, after the presample; and the data less trends."""
        errors = self.model.error_law
        describe = errors.covariance if errors.correlations else errors.standard_deviations
        rows = self.measured(names) if names else self.observed
        model = self.rule.quadratic_model(rows, describe(self.parameters), self.handover)
        return model, jnp.asarray(self.gaps)[self._options.presample :]

    @functools.cached_property
    def handover(self) -> tuple[Array, Array] | None:
        """The mean and covariance of the state that particles start from, unless it is stationary.

        A ratio of two particle filters' estimates would be biased. So the Kalman filter alone
        reads the presample, and hands on its distribution of the state.
        """
        if presample := self._options.presample:
            form, values = self.first_order(), self.gaps[:presample]
            shocks = None if form.shock_covariances is None else form.shock_covariances[:presample]
            return filtered_state(form.linear, values, form.first_covariance, shocks)
        size = len(self.model.states)
        is_known = self._options.conditional_likelihood
        return (jnp.zeros(size), jnp.zeros((size, size))) if is_known else None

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
            # law of the state before it implies. What needs such a law gets a wide one.
            names, count = np.array(self._series + self.model.states), len(self.observed)
            units = jnp.concatenate([jnp.ones(count), self._state_units()])
            first = _WIDE_VARIANCE * jnp.outer(units, units) * (names[:, None] == names)
            form, covariance = form._replace(first_covariance=first), first[count:, count:]
        else:
            return form
        return form._replace(linear=linear._replace(initial_covariance=covariance))

    def _state_units(self) -> Array:
        """Under `loglinear`, Dynare's states are logs."""
        levels = take(self.solution.levels, self.solution.rows(self.model.states))
        return jnp.where(self._options.loglinear & (levels > 0), levels, 1.0)

    def _changes(self) -> np.ndarray:
        """The periods whose shocks have other sizes than those of the period before."""
        rows = [*self._options.shock_scales.values(), *self._options.shock_values.values()]
        periods = self._periods.tolist()
        return np.array([any(row.get(t) != row.get(t - 1) for row in rows) for t in periods])

    def _shock_covariances(self) -> Array:
        """By period. As in Dynare, the first belongs to the start, and has the usual one."""
        shocks = self.model.shock_law

        def overwritten(table: Array, sizes: ByPeriod) -> Array:
            cells = collections.defaultdict(list)
            for column, name in enumerate(shocks.names):
                for period, size in sizes.get(name, {}).items():
                    if self._periods[0] < period <= self._periods[-1]:
                        cells[size].append((period - self._periods[0], column))
            if not cells:
                return table
            values = jnp.array([value_of(size, self.parameters) for size in cells], float)
            which = np.repeat(np.arange(len(cells)), list(map(len, cells.values())))
            return table.at[*np.concatenate(list(cells.values())).T].set(values[which])

        ones = jnp.ones((len(self._periods), len(shocks.names)))
        scales = overwritten(ones, self._options.shock_scales)
        sds = shocks.standard_deviations(self.parameters) * scales
        sds = jnp.abs(overwritten(sds, self._options.shock_values))
        return sds[:, :, None] * shocks.correlation(self.parameters) * sds[:, None]
