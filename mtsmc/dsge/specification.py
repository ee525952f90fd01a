"""What a DSGE model is and how it is solved: what checks, likelihoods and analyses work from."""

import copy
import dataclasses
import types
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from mtsmc.data import Dataset
from mtsmc.dsge.constraints import Constraint, checked
from mtsmc.dsge.disturbances import Disturbances, Quantity
from mtsmc.dsge.equations import Conditions
from mtsmc.dsge.estimation import Estimation, sample_of
from mtsmc.dsge.features import Features
from mtsmc.dsge.requests import Requests
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.solver import Formulas, Settings, Solver
from mtsmc.dsge.status import Status
from mtsmc.runtime.config import require_float64
from mtsmc.runtime.staging import is_tracing


class Specification:
    """The base of `Model`, which describes the arguments.

    Attributes:
        shock_law, error_law: the covariances of the shocks and of the measurement errors.
        features: which shocks have volatility or fat tails.
        own_method: what `with_method` has given it, or None.
    """

    constraints: Mapping[str, Constraint] = types.MappingProxyType({})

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
        tex_names: Mapping[str, str] | None = None,
        long_names: Mapping[str, str] | None = None,
        requests: Requests | None = None,
        constraints: Mapping[str, Constraint] | None = None,
    ) -> None:
        require_float64()
        check_names(variables, shocks, observed)
        check_names([*variables, *auxiliary], (), ())
        self.shock_law = Disturbances(shocks, 1.0, correlations or {})
        self.error_law = Disturbances(observed, 0.0, correlations or {})
        for pair in correlations or {}:
            if pair not in self.shock_law.correlations and pair not in self.error_law.correlations:
                raise ValueError(f"{pair} is neither two shocks nor two observed variables.")
        self.prior, self.estimation = prior, estimation or Estimation()
        self.tex_names, self.long_names = dict(tex_names or {}), dict(long_names or {})
        self.requests = requests or Requests()
        self.constraints = checked(constraints or {}, parameters)
        switches = {name: str(each.switch) for name, each in self.constraints.items()}
        parameters = {**parameters, **dict.fromkeys(switches.values(), 0.0)}
        self.parameters = {name: np.array(value, float) for name, value in parameters.items()}
        self._variables, self.features = tuple(variables), Features()
        self.own_method: Any = None
        names = (self._variables, tuple(auxiliary))
        self._latest = Solver(equations, *names, self.shock_law, parameters, steady_state, guess)
        for name, switch in switches.items():
            if not self._latest.equations.that_use([switch], self._latest.all_parameters):
                raise ValueError(f"No equation reads `p.{switch}`, so {name!r} changes nothing.")
        if self.constraints:
            self._become_piecewise()

    def _become_piecewise(self) -> None:
        """A `Model` takes the method for its constraints."""

    @property
    def variables(self) -> tuple[str, ...]:
        return self._variables

    @property
    def states(self) -> tuple[str, ...]:
        """The variables, auxiliary ones included, that appear with a lag."""
        return self._latest.states

    @property
    def shocks(self) -> tuple[str, ...]:
        return self.shock_law.names

    @property
    def observed(self) -> tuple[str, ...]:
        return self.error_law.names

    def __copy__(self) -> Self:
        """A model that edits to this one do not reach, and that shares its compiled programs."""
        model = object.__new__(type(self))
        vars(model).update(vars(self), _latest=self.solver)
        model.parameters = {name: np.array(value, float) for name, value in self.parameters.items()}
        model.prior = dict(self.prior) if isinstance(self.prior, dict) else self.prior
        model.estimation = dataclasses.replace(self.estimation)
        model.tex_names, model.long_names = dict(self.tex_names), dict(self.long_names)
        return model

    def solve(
        self, order: int = 1, pruning: bool = False, *, theta: Mapping[str, Any] | None = None
    ) -> Solution:
        """The perturbation solution, or an error that explains why there is none."""
        require_float64()
        check_order(order)
        self.features.check_order(order)
        solver, settings, values = self.solver, self.settings(order, pruning), as_theta(theta)
        solution, linearisation, _ = solver(settings)(values)
        if is_tracing():
            return solution
        if solver.misjudged(solution, linearisation):
            solution, linearisation, _ = solver(settings._replace(unit_roots=True))(values)
        if int(solution.status) != Status.SOLVED:
            raise solver.failure(solution, linearisation)
        return solution

    def add_parameters(self, values: Mapping[str, np.ndarray]) -> None:
        """Parameters that the equations do not use, such as those of the shocks' sizes."""
        self._latest = self.solver.with_parameters(values)
        self.parameters |= values

    @property
    def solver(self) -> Solver:
        """The solver for the parameters as they are now."""
        self._latest = self._latest.calibrated(self.parameters)
        return self._latest

    def settings(self, order: int = 1, pruning: bool = False) -> Settings:
        """How the solver works at this order, under the options of the estimation."""
        options = self.estimation
        roots, drift = options.allows_unit_roots, options.diffuse_filter
        return Settings(order, bool(pruning), roots, drift, checked=not options.nocheck)

    def with_sample(self, data: Any, reading: Mapping[str, Any]) -> tuple[Self, Dataset]:
        """A copy whose options describe the sample, and that sample with its presample.

        Likelihoods are traced later, and with a copy they do not see later edits.
        """
        model = copy.copy(self)
        dataset, model.estimation = sample_of(data, self.observed, self.estimation, reading)
        return model, dataset


def as_theta(values: Mapping[str, Any] | None) -> dict[str, Any]:
    return {name: jnp.asarray(value, float) for name, value in (values or {}).items()}


def check_names(variables: Any, shocks: Any, observed: Any) -> None:
    for kind, names in (("variables", variables), ("shocks", shocks), ("observed", observed)):
        if isinstance(names, str):
            raise TypeError(f"{kind} must be a list of names, such as {names.split()}.")
        if repeated := {name for name in names if list(names).count(name) > 1}:
            raise ValueError(f"{kind} names {', '.join(sorted(repeated))} more than once.")
    if unknown := [name for name in observed if name not in variables]:
        raise ValueError(f"{unknown[0]!r} is observed, but is not a variable of the model.")


def check_order(order: int) -> None:
    if order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, not {order!r}.")
