"""Turn a user's equations, written with names, into a function of one vector."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge.perturbation import Timing, take
from mtsmc.numerics.grouping import in_groups


class Values:
    """Values by name: `now.k`, or `now["k"]` for a name that Python reserves."""

    def __init__(self, kind: str, values: Mapping[str, Any]) -> None:
        self._kind, self._values = kind, values
        self._used: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            known = ", ".join(self._values) or "none"
            raise NameError(f"The model has no {self._kind} {name!r}. It has: {known}.")
        self._used.add(name)
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]


class Parameters(Values):
    """The parameters as the equations see them, with the steady state: `p.steady_state.k`."""

    def __init__(self, values: Mapping[str, Any], steady_state: Mapping[str, Any]) -> None:
        super().__init__("parameter", values)
        self.steady_state = Values("variable", steady_state)


# (past, now, future, shocks, parameters) -> one residual an equation, in a list or by name
Conditions = Callable[[Values, Values, Values, Values, Any], Sequence[Any] | Mapping[str, Any]]


class Equations:
    """The equilibrium conditions as `f(v, parameters, steady state)`; `v` stacks `(u, y, x, e)`.

    The conditions are traced once, to see which variables they read from the past (the states
    `x`) and from the future (the leads `u`).
    """

    def __init__(
        self,
        conditions: Conditions,
        variables: Sequence[str],
        shocks: Sequence[str],
        parameters: Mapping[str, Any],
    ) -> None:
        self._conditions, self._num_shocks = conditions, len(shocks)
        past, now, future = (Values("variable", dict.fromkeys(variables, 1.0)) for _ in range(3))

        def trace(one: Array, parameters: Mapping[str, Array]) -> list[Any]:
            for values in (past, now, future):
                values._values = dict.fromkeys(variables, one)
            shock = Values("shock", dict.fromkeys(shocks, one))
            residuals = conditions(past, now, future, shock, Parameters(parameters, now._values))
            labelled = _by_label(residuals)
            self.labels = tuple(labelled)
            return list(labelled.values())

        residuals = jax.eval_shape(trace, 1.0, parameters)
        if len(residuals) != len(variables):
            raise ValueError(
                f"The model has {len(variables)} variables but {len(residuals)} equations."
            )
        for label, residual in zip(self.labels, residuals, strict=True):
            if residual.shape or not jnp.issubdtype(residual.dtype, jnp.floating):
                raise ValueError(
                    f"Equation {label} must be one number that is zero when it holds: write "
                    "`left - right`, not `left == right`."
                )
        if unused := set(variables) - past._used - now._used - future._used:
            raise ValueError(f"No equation uses these variables: {', '.join(sorted(unused))}.")

        states, leads = ([name for name in variables if name in v._used] for v in (past, future))
        self.timing = Timing(*(tuple(map(variables.index, names)) for names in (states, leads)))
        self._names = (leads, variables, states, shocks)

    def __call__(self, stacked: Array, parameters: Mapping[str, Array], levels: Array) -> Array:
        return self._traced_once(stacked, dict(parameters), levels)

    @functools.cached_property
    def _traced_once(self) -> Callable[..., Array]:
        """Made at first use, since it cannot be pickled."""
        return jax.jit(self._residuals)

    def _residuals(self, stacked: Array, parameters: Mapping[str, Array], levels: Array) -> Array:
        def of_scalars(stacked: list[Array], levels: list[Array]) -> list[Array]:
            scalars = iter(stacked)
            future, now, past, shocks = (
                Values("variable", {name: next(scalars) for name in names}) for names in self._names
            )
            p = Parameters(parameters, dict(zip(self._names[1], levels, strict=True)))
            return [*_by_label(self._conditions(past, now, future, shocks, p)).values()]

        return in_groups(of_scalars, stacked, levels)

    def that_use(self, names: Sequence[str], parameters: Mapping[str, Any]) -> list[int]:
        """The places of the equations that depend on any of these parameters."""

        def residuals(chosen: dict[str, Array], one: Array, others: Mapping[str, Any]) -> list:
            future, now, past, shocks = (
                Values("variable", dict.fromkeys(each, one)) for each in self._names
            )
            p = Parameters({**others, **chosen}, now._values)
            return [*_by_label(self._conditions(past, now, future, shocks, p)).values()]

        program = jax.make_jaxpr(residuals)(dict.fromkeys(names, 0.0), 1.0, parameters).jaxpr
        reached = set(map(id, program.invars[: len(names)]))
        for statement in program.eqns:
            if reached.intersection(map(id, statement.invars)):
                reached.update(map(id, statement.outvars))
        return [place for place, result in enumerate(program.outvars) if id(result) in reached]

    def at_rest(self, values: Array) -> Array:
        """The stacked argument when every variable stays at `values` and no shock occurs."""
        leads, states = take(values, self.timing.leads), take(values, self.timing.states)
        return jnp.concatenate([leads, values, states, np.zeros(self._num_shocks)])


def _by_label(residuals: Sequence[Any] | Mapping[str, Any]) -> Mapping[Any, Any]:
    return residuals if isinstance(residuals, Mapping) else dict(enumerate(residuals, 1))
