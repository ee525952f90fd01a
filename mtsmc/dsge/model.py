"""A DSGE model, written as a Python function of named variables."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from mtsmc.data import DataError
from mtsmc.data.sample import Sample
from mtsmc.dsge import checks, volatility
from mtsmc.dsge.disturbances import Disturbances
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import StateSpace
from mtsmc.filters import QuadraticModel, guided_filter, quadratic_bootstrap_filter
from mtsmc.filters.guide import guide_likelihood
from mtsmc.priors.joint import Theta
from mtsmc.problem import Exact, Filtered, Problem, filter_size
from mtsmc.runtime.staging import is_tracing


class Model(Specification):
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
        tex_names, long_names: labels for tables and figures, by name. TeX has no dollar signs.
        requests: the results that `mtsmc estimate` is to compute.

    `parameters`, `prior` and `estimation` may be edited. Later calls see the edit, and problems
    built before it do not.
    """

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
        self.features.check_order(order)
        size, adjustable = filter_size(filter, num_particles, guided=8, bootstrap=2000)
        model, dataset = self.with_sample(data, reading)
        presample = model.estimation.presample
        checks.check_observed(dataset)
        checks.check_estimable(model, order)
        if order == 2:
            model.solver.size.require_filter(pruning, dataset.values.shape, size)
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
        kalman = Exact(linear, sample, label="Gaussian" if any(self.features) else "first order")
        if any(self.features):
            return volatility.problem(model, kalman, filter, num_particles)
        if order == 1:
            return Problem(model.prior, kalman, None)
        between = Exact(close, sample, label="approximate second order")
        rungs = (kalman, between) if filter == "guided" else ()
        target = Filtered(estimate, size, adjustable, sample, rungs=rungs, label="second order")
        return Problem(model.prior, target, kalman)

    def with_measurement_error(self, share: float, data: Any = None, **reading: Any) -> "Model":
        """A copy in which each series that has no measurement error gets one, at both orders.

        The error's variance is `share` times the variance of the series in the sample, which
        `data` and `reading` give as in `problem`.
        """
        if not 0 < share < 1:
            raise ValueError(f"The share of measurement error must be between 0 and 1: {share!r}.")
        series = dict(zip(self.observed, self.with_sample(data, reading)[1].values.T, strict=True))
        sds = dict(self.error_law.sds)
        for name in self.error_law.absent:
            values = series[name][~np.isnan(series[name])]
            if len(set(values)) < 2:
                raise DataError(f"{name!r} does not vary, so a share of its variance is no error.")
            sds[name] = float(np.sqrt(share * np.var(values, ddof=1)))
        model = copy.copy(self)
        model.error_law = Disturbances(sds, 0.0, self.error_law.correlations)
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
