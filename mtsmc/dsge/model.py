"""A DSGE model, written as a Python function of named variables."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtsmc.data import DataError
from mtsmc.data.sample import Sample
from mtsmc.dsge import checks, volatility
from mtsmc.dsge.disturbances import Disturbances
from mtsmc.dsge.methods import Linear, Method, Piecewise, Quadratic, Volatile
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.specification import Specification, as_theta, check_order
from mtsmc.priors.marginals import describe
from mtsmc.problem import Problem
from mtsmc.results.table import Table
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
        constraints: one or two that bind occasionally, as a dict from names to `Constraint`s.

    `parameters`, `prior` and `estimation` may be edited. Later calls see the edit, and problems
    built before it do not.
    """

    def summary(self) -> Table:
        """Each parameter's value and prior. The notes give the model's size and its names."""
        values = {name: x for name, x in self.parameters.items() if not np.ndim(x)}
        columns = {"value": np.array(list(values.values()))}
        try:
            priors = describe(self.prior) if self.prior else {}
        except ValueError:  # A file may lack some.
            priors = {}
        if priors:
            each = [priors.get(name, ("", np.nan, np.nan)) for name in values]
            family, mean, sd = map(np.array, zip(*each, strict=True))
            columns |= {"prior": family, "prior mean": mean.round(10), "prior sd": sd.round(10)}
        names = {"Variables": self.variables, "States": self.states, "Shocks": self.shocks}
        names |= {"Observed": self.observed, "Constraints": tuple(self.constraints)}
        notes = tuple(f"{kind} ({len(x)}): {', '.join(x)}" for kind, x in names.items() if x)
        return Table("parameter", tuple(values), columns, notes, self.tex_names)

    def __repr__(self) -> str:
        return (
            f"<Model: {len(self.variables)} variables, {len(self.states)} states, "
            f"{len(self.shocks)} shocks, {len(self.observed)} observed>"
        )

    def _repr_html_(self) -> str:
        return self.summary().to_html()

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
        With constraints, the target is an estimate and the approximation ignores them;
        `filter="piecewise_kalman"` takes Dynare's approximation as the target instead.

        `data`, `order` (2) and `pruning` (False) default to what `self.estimation` says. `check`
        solves the model now, to explain a unit root, a wrong steady state or an identity among
        the series, and to compare the data with the prior; that takes a second or more.

        `reading` takes the options of `mtsmc.data.read`. Among them, `columns={"y": "GDPC1"}`
        finds observed variables under other names, and the dates `start` and `end` replace the
        ends of the sample that `first_obs` and `nobs` give. The presample begins at `start`.
        """
        method = self.method(order, pruning)
        model, dataset = self.with_sample(data, reading)
        checks.check_observed(dataset)
        checks.check_estimable(model)
        method.check(model, dataset, num_particles or 1)
        doubts = checks.examine(model, dataset, method) if check and not is_tracing() else ()
        sample = Sample(dataset, model.estimation.presample, doubts, model.estimation.prefilter)
        target = method.likelihood(model, sample, filter, num_particles)
        if method.is_gaussian:
            return Problem(model.prior, target, None)
        approx = target.rungs[0] if target.rungs else Linear().likelihood(model, sample)
        return Problem(model.prior, target, approx)

    def solve(
        self, order: int = 1, pruning: bool = False, *, theta: Mapping[str, Any] | None = None
    ) -> Solution:
        """The perturbation solution, with `theta` in place of some of the parameters.

        A model with no unique stable solution raises `SolutionError`. Under `jit` and `vmap`,
        where nothing can be raised, see the solution's `status`. With constraints, the result is a
        `PiecewiseSolution`.
        """
        if self.constraints:
            self.method(order)  # It refuses the second.
        solution = super().solve(order, pruning, theta=theta)
        own = self.own_method
        return solution if own is None else own.solve(self, as_theta(theta)).solution

    def method(self, order: int | None = None, pruning: bool | None = None) -> Method:
        """How it is solved and filtered. The arguments default to what `self.estimation` says."""
        order = self.estimation.order if order is None else order
        if self.own_method is not None:
            if order != self.own_method.order or any(self.features):
                raise ValueError(
                    f"This model is solved by {type(self.own_method).__name__}, so it takes no "
                    f"order but {self.own_method.order}, and no volatility or fat tails."
                )
            return self.own_method
        check_order(order)
        self.features.check_order(order)
        if order == 2:
            return Quadratic(bool(self.estimation.pruning if pruning is None else pruning))
        return Volatile() if any(self.features) else Linear()

    def with_method(self, method: Method) -> "Model":
        """A copy that every likelihood and result solves by this method."""
        model = copy.copy(self)
        model.own_method = method
        model.estimation = dataclasses.replace(self.estimation, order=method.order)
        return model

    def without_constraints(self) -> "Model":
        """A copy in which no constraint ever binds."""
        model = copy.copy(self)
        if model.constraints:
            model.constraints, model.own_method = {}, None
        return model

    def _become_piecewise(self) -> None:
        vars(self).update(vars(self.with_method(Piecewise())))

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
