"""A DSGE model, written as a Python function of named variables."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.config import require_float64
from mtsmc.data import DataError, Dataset
from mtsmc.data.sample import Sample
from mtsmc.dsge import checks
from mtsmc.dsge.disturbances import Disturbances, Quantity
from mtsmc.dsge.equations import Conditions, Values
from mtsmc.dsge.estimation import Estimation, sample_of
from mtsmc.dsge.perturbation import take
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.solver import Formulas, Solver
from mtsmc.dsge.status import Status
from mtsmc.filters import (
    LinearModel,
    QuadraticModel,
    guided_filter,
    kalman_filter,
    quadratic_bootstrap_filter,
)
from mtsmc.filters.kalman import filtered_state
from mtsmc.priors.joint import Theta
from mtsmc.problem import Exact, Filtered, Problem, filter_size
from mtsmc.staging import is_tracing

_FILTERS = {"guided": guided_filter, "bootstrap": quadratic_bootstrap_filter}
_WIDE_VARIANCE = 10.0  # of Dynare's lik_init=2


class Model:
    """Equilibrium conditions `E f(past, now, future, shocks, parameters) = 0`.

    Args:
        equations: a function of those five arguments that returns one residual for each
            variable. Each argument holds its values by name: `now.k`, `p.alpha`, and
            `p.steady_state.k`. It may return a dict, whose keys name the equations in messages.
        variables: the names of the endogenous variables.
        shocks: their names, for unit variances, or a dict from names to standard deviations.
            Here and below, a quantity is a number, a parameter's name or a function of `p`.
        parameters: a value for each parameter. Those in the prior are estimated.
        steady_state: a function from `p` to a dict of every variable's value. It may also set
            parameters that follow from the others.
        guess: where Newton's method starts: a dict, or a function of `p` that returns one.
            Variables left out start at zero. With a guess, `steady_state` may leave some out.
        observed: the variables in the data: their names, or a dict from names to the standard
            deviations of their measurement errors.
        correlations: a dict from pairs of shocks, or of observed variables, to correlations.
        prior: the prior of the estimated parameters.
        auxiliary: more variables, which the equations need but no output shows.
        estimation: which data enter the likelihood, and how the filters start.
    """

    def __init__(
        self,
        equations: Conditions,
        *,
        variables: Sequence[str],
        shocks: Sequence[str] | Mapping[str, Quantity],
        parameters: Mapping[str, Any],
        steady_state: Formulas | None = None,
        guess: Mapping[str, Any] | Formulas | None = None,
        observed: Sequence[str] | Mapping[str, Quantity] = (),
        correlations: Mapping[tuple[str, str], Quantity] | None = None,
        prior: Any = None,
        auxiliary: Sequence[str] = (),
        estimation: Estimation | None = None,
    ) -> None:
        require_float64()
        checks.check_names(variables, shocks, observed)
        checks.check_names([*variables, *auxiliary], (), ())
        self._shocks = Disturbances(shocks, 1.0, correlations or {})
        self._errors = Disturbances(observed, 0.0, correlations or {})
        for pair in correlations or {}:
            if pair not in self._shocks.correlations and pair not in self._errors.correlations:
                raise ValueError(f"{pair} is neither two shocks nor two observed variables.")
        self.variables, self.shocks = tuple(variables), self._shocks.names
        self.observed, self.prior = self._errors.names, prior
        self.estimation = estimation or Estimation()
        self.parameters = {name: np.asarray(value, float) for name, value in parameters.items()}
        names = (self.variables, tuple(auxiliary))
        self._solver = Solver(equations, *names, self._shocks, self.parameters, steady_state, guess)
        self.states = self._solver.states

    def solve(
        self, order: int = 1, pruning: bool = False, *, theta: Mapping[str, Any] | None = None
    ) -> Solution:
        """The perturbation solution, with `theta` in place of some of the parameters.

        A model with no unique stable solution raises `SolutionError`. Under `jit` and `vmap`,
        where nothing can be raised, see the solution's `status`.
        """
        require_float64()
        checks.check_order(order)
        values = {name: jnp.asarray(value, float) for name, value in (theta or {}).items()}
        solution, linearisation, _ = self._solver(order, bool(pruning))(values)
        if not is_tracing() and int(solution.status) != Status.SOLVED:
            raise self._solver.failure(solution, linearisation)
        return solution

    def problem(
        self,
        data: Any = None,
        order: int | None = None,
        *,
        pruning: bool | None = None,
        filter: str = "guided",
        num_particles: int | None = None,
        check: bool = True,
    ) -> Problem:
        """The prior and the likelihoods of `data`: an array, a DataFrame or a file's path.

        At order 2 the target is a particle filter's estimate, "guided" or "bootstrap", and the
        approximation is the Kalman likelihood of the first-order solution. At order 1 the latter
        is the target. Without `num_particles`, the sampler chooses the guided filter's size.

        `data`, `order` (2) and `pruning` (False) default to what `self.estimation` says. `check`
        solves the model once, to explain a unit root or a wrong steady state now; that takes a
        second or more to compile.
        """
        model = copy.copy(self)  # The likelihoods are traced later, and must not see later edits.
        order = model.estimation.order if order is None else order
        pruning = bool(model.estimation.pruning if pruning is None else pruning)
        checks.check_order(order)
        size, adjustable = filter_size(filter, num_particles, guided=8, bootstrap=2000)
        dataset, presample = model._dataset(data), model.estimation.presample
        checks.check_estimable(model, order)
        if check and not is_tracing():
            checks.check_solutions(model, order)

        def linear(theta: Theta) -> Array:
            first_order, first_covariance = model._linear_start(*model._observe(theta, 1, False))
            return kalman_filter(first_order, dataset.values, presample, first_covariance)

        def quadratic(theta: Theta, key: Array, size: int) -> Array:
            second_order = model._quadratic_model(theta, pruning, dataset.values[:presample])
            return _FILTERS[filter](key, second_order, dataset.values[presample:], size)

        sample = Sample(dataset, presample)
        kalman = Exact(linear, sample)
        if order == 1:
            return Problem(model.prior, kalman, None)
        return Problem(model.prior, Filtered(quadratic, size, adjustable, sample), kalman)

    def with_measurement_error(self, share: float, data: Any = None) -> "Model":
        """A copy in which each series that has no measurement error gets one, at both orders.

        The error's variance is `share` times the variance of the series in the sample.
        """
        if not 0 < share < 1:
            raise ValueError(f"The share of measurement error must be between 0 and 1: {share!r}.")
        series = dict(zip(self.observed, self._dataset(data).values.T, strict=True))
        sds = dict(self._errors.sds)
        for name in self._errors.absent:
            values = series[name][~np.isnan(series[name])]
            if len(set(values)) < 2:
                raise DataError(f"{name!r} does not vary, so a share of its variance is no error.")
            sds[name] = float(np.sqrt(share * np.var(values, ddof=1)))
        model = copy.copy(self)
        model._errors = Disturbances(sds, 0.0, self._errors.correlations)
        return model

    def _dataset(self, data: Any = None) -> Dataset:
        """The estimation sample, its presample included."""
        if not self.observed and self.estimation.refusal is None:
            raise ValueError(
                "The model has no observed variables (`varobs`), so it has no likelihood."
            )
        return sample_of(data, self.observed, self.estimation)

    def _observe(
        self, theta: Theta, order: int, pruning: bool
    ) -> tuple[Solution, Sequence[str], Values]:
        """The solution, the names of its rows that the data measure, and all parameters."""
        solution, _, parameters = self._solver(order, pruning)(theta)
        rows = self.observed
        if self.estimation.loglinear:
            solution = solution._with_logs(rows)
            rows = solution.auxiliary[-len(rows) :]
        return solution, rows, Values("parameter", parameters)

    def _linear_start(
        self, solution: Solution, rows: Sequence[str], p: Values
    ) -> tuple[LinearModel, Array | None]:
        """The first-order model, and under `lik_init=2` the covariance of its first period.

        Dynare makes that period's states and observed variables independent, which no law of the
        state before it implies. Smoothers need such a law, so the model has a wide one too.
        """
        linear = solution.linear_model(rows, self._errors.covariance(p))
        if self.estimation.lik_init == 1:
            return linear, None
        scales = jnp.ones(len(self.states))
        if self.estimation.loglinear:
            levels = take(solution.levels, solution._rows(self.states))
            scales = jnp.where(levels > 0, levels, 1.0)
        names = np.array(self.observed + self.states)
        scales = jnp.concatenate([jnp.ones(len(rows)), scales])
        first = _WIDE_VARIANCE * jnp.outer(scales, scales) * (names[:, None] == names)
        return linear._replace(initial_covariance=first[len(rows) :, len(rows) :]), first

    def _quadratic_model(self, theta: Theta, pruning: bool, presample: Any = ()) -> QuadraticModel:
        """The second-order model of the periods after the observations `presample`.

        A ratio of two particle filters' estimates would be biased. So the Kalman filter alone
        reads the presample, and hands on its distribution of the state.
        """
        solution, rows, p = self._observe(theta, 2, pruning)
        start = None
        if len(presample):
            linear, first_covariance = self._linear_start(solution, rows, p)
            start = filtered_state(linear, presample, first_covariance)
        errors = self._errors
        describe = errors.covariance if errors.correlations else errors.standard_deviations
        return solution.quadratic_model(rows, describe(p), start)
