"""A DSGE model, written as a Python function of named variables."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.config import require_float64
from mtsmc.data import DataError, Dataset
from mtsmc.data.sample import Sample
from mtsmc.dsge import checks, volatility
from mtsmc.dsge.disturbances import Disturbances, Quantity
from mtsmc.dsge.equations import Conditions
from mtsmc.dsge.estimation import Estimation, sample_of
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.solver import Formulas, Method, Solver
from mtsmc.dsge.state_space import StateSpace
from mtsmc.dsge.status import Status
from mtsmc.filters import QuadraticModel, guided_filter, quadratic_bootstrap_filter
from mtsmc.filters.guide import guide_likelihood
from mtsmc.priors.joint import Theta
from mtsmc.problem import Exact, Filtered, Problem, filter_size
from mtsmc.staging import is_tracing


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

    `parameters`, `prior` and `estimation` may be edited. Later calls see the edit, and problems
    built before it do not.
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
        self.prior, self.estimation = prior, estimation or Estimation()
        self.parameters = {name: np.array(value, float) for name, value in parameters.items()}
        self._variables, self._features = tuple(variables), volatility.Features()
        names = (self._variables, tuple(auxiliary))
        self._latest = Solver(equations, *names, self._shocks, parameters, steady_state, guess)

    @property
    def variables(self) -> tuple[str, ...]:
        return self._variables

    @property
    def states(self) -> tuple[str, ...]:
        """The variables, auxiliary ones included, that appear with a lag."""
        return self._latest.states

    @property
    def shocks(self) -> tuple[str, ...]:
        return self._shocks.names

    @property
    def observed(self) -> tuple[str, ...]:
        return self._errors.names

    def __copy__(self) -> "Model":
        """A model that edits to this one do not reach, and that shares its compiled programs."""
        model = object.__new__(type(self))
        vars(model).update(vars(self), _latest=self._solver)
        model.parameters = {name: np.array(value, float) for name, value in self.parameters.items()}
        model.prior = dict(self.prior) if isinstance(self.prior, dict) else self.prior
        model.estimation = dataclasses.replace(self.estimation)
        return model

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
        self._features.check_order(order)
        solver, method = self._solver, self._method(order, pruning)
        solution, linearisation, _ = solver(method)(values)
        if is_tracing():
            return solution
        if solver.misjudged(solution, linearisation):
            solution, linearisation, _ = solver(method._replace(unit_roots=True))(values)
        if int(solution.status) != Status.SOLVED:
            raise solver.failure(solution, linearisation)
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
        **reading: Any,
    ) -> Problem:
        """The prior and the likelihoods of `data`: an array, a DataFrame or a file's path.

        At order 2 the target is a particle filter's estimate, "guided" or "bootstrap", and the
        approximation is the Kalman likelihood of the first-order solution. At order 1 the latter
        is the target. Without `num_particles`, the sampler chooses the guided filter's size.
        With volatility or fat tails, the target is an estimate and the approximation is Gaussian.

        `data`, `order` (2) and `pruning` (False) default to what `self.estimation` says. `check`
        solves the model now, to explain a unit root, a wrong steady state or an identity among
        the series, and to compare the data with the prior; that takes a second or more.

        `reading` takes the options of `mtsmc.data.read`. Among them, `columns={"y": "GDPC1"}`
        finds observed variables under other names, and the dates `start` and `end` replace the
        ends of the sample that `first_obs` and `nobs` give. The presample begins at `start`.
        """
        order = self.estimation.order if order is None else order
        pruning = bool(self.estimation.pruning if pruning is None else pruning)
        checks.check_order(order)
        self._features.check_order(order)
        size, adjustable = filter_size(filter, num_particles, guided=8, bootstrap=2000)
        model, dataset = self._with_sample(data, reading)
        presample = model.estimation.presample
        checks.check_observed(dataset)
        checks.check_estimable(model, order)
        if order == 2:
            model._solver.size.require_filter(pruning, dataset.values.shape, size)
        doubts = checks.examine(model, dataset, order) if check and not is_tracing() else ()

        def linear(theta: Theta) -> Array:
            form = StateSpace(model, theta, dataset.values).first_order()
            return form.log_likelihood(dataset.values, presample)

        def quadratic(theta: Theta) -> tuple[QuadraticModel, Array]:
            return StateSpace(model, theta, dataset.values, 2, pruning).second_order()

        def close(theta: Theta) -> Array:
            return guide_likelihood(*quadratic(theta), pruned=pruning)

        def estimate(theta: Theta, key: Array, size: int) -> Array:
            if filter == "guided":
                return guided_filter(key, *quadratic(theta), size, pruned=pruning)
            return quadratic_bootstrap_filter(key, *quadratic(theta), size)

        sample = Sample(dataset, presample, doubts)
        kalman = Exact(linear, sample)
        if any(self._features):
            return volatility.problem(model, kalman, filter, num_particles)
        if order == 1:
            return Problem(model.prior, kalman, None)
        rungs = (kalman, Exact(close, sample)) if filter == "guided" else ()
        target = Filtered(estimate, size, adjustable, sample, rungs=rungs)
        return Problem(model.prior, target, kalman)

    def with_measurement_error(self, share: float, data: Any = None, **reading: Any) -> "Model":
        """A copy in which each series that has no measurement error gets one, at both orders.

        The error's variance is `share` times the variance of the series in the sample, which
        `data` and `reading` give as in `problem`.
        """
        if not 0 < share < 1:
            raise ValueError(f"The share of measurement error must be between 0 and 1: {share!r}.")
        series = dict(zip(self.observed, self._with_sample(data, reading)[1].values.T, strict=True))
        sds = dict(self._errors.sds)
        for name in self._errors.absent:
            values = series[name][~np.isnan(series[name])]
            if len(set(values)) < 2:
                raise DataError(f"{name!r} does not vary, so a share of its variance is no error.")
            sds[name] = float(np.sqrt(share * np.var(values, ddof=1)))
        model = copy.copy(self)
        model._errors = Disturbances(sds, 0.0, self._errors.correlations)
        return model

    def with_volatility(self, shocks: str | Sequence[str] | None = None) -> "Model":
        """A first-order copy in which these shocks, by default all, have stochastic volatility.

        A shock's variance is multiplied by `exp(h)`, with `h' = sv_rho × h + sv_xi × normal`. The
        parameters `sv_rho_<shock>` and `sv_xi_<shock>` join `parameters` and `prior`.
        """
        return volatility.extended(self, "volatile", shocks)

    def with_fat_tails(self, shocks: str | Sequence[str] | None = None) -> "Model":
        """A first-order copy in which these shocks, by default all, follow Student's t.

        A shock's standard deviation becomes the t's scale. The degrees of freedom `df_<shock>`
        join `parameters` and `prior`.
        """
        return volatility.extended(self, "fat_tailed", shocks)

    @property
    def _solver(self) -> Solver:
        """The solver for the parameters as they are now."""
        self._latest = self._latest.calibrated(self.parameters)
        return self._latest

    def _method(self, order: int, pruning: bool) -> Method:
        options = self.estimation
        return Method(order, bool(pruning), options._allows_unit_roots, options.diffuse_filter)

    def _with_sample(self, data: Any, reading: Mapping[str, Any]) -> tuple["Model", Dataset]:
        """A copy whose options describe the sample, and that sample with its presample.

        Likelihoods are traced later, and with a copy they do not see later edits.
        """
        dataset, first = sample_of(data, self.observed, self.estimation, reading)
        model, count = copy.copy(self), len(dataset.values)
        model.estimation = dataclasses.replace(self.estimation, first_obs=first, nobs=count)
        return model, dataset
