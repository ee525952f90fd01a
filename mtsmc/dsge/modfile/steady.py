"""The steady state of a file: from its block, from the caller's function, or by a search."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from lark import Token

from mtsmc.dsge.equations import Values
from mtsmc.dsge.modfile.contents import Contents, known_value
from mtsmc.dsge.modfile.dynamics import Dynamics
from mtsmc.dsge.modfile.expressions import Node, evaluate, node, number
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError
from mtsmc.dsge.modfile.translation import translate
from mtsmc.dsge.solver import Formulas


class SteadyState(NamedTuple):
    formulas: Formulas
    guess: dict[str, float] | None  # None if the formulas give every variable
    sets: set[str]  # the parameters that follow from the others


def read_steady_state(
    contents: Contents, dynamics: Dynamics, parameters: Mapping[str, float]
) -> SteadyState:
    script = contents.path.with_name(f"{contents.path.stem}_steadystate.m")
    if contents.steady_function is None and script.exists():
        raise ModFileError(
            str(script),
            "A MATLAB steady-state file is not run. Pass a Python function in its place: "
            "`steady_state=`, or --steady-state.",
        )
    formulas = _formulas(contents, parameters)
    given = _names_given(formulas, parameters, contents)
    rest = [name for name in contents.names("variable") if name not in given]
    start = {name: known_value(contents.initial.get(name, 0.0)) for name in rest}
    # As in Dynare, a variable that the block leaves out stays at its initial value.
    searches = bool(rest) and bool(contents.steady_function or contents.steady_block is None)
    if searches and dynamics.static_only:
        raise dynamics.static_only

    def with_auxiliary(p: Values) -> dict[str, Any]:
        values: dict[str, Any] = {name: np.float64(value) for name, value in start.items()}
        values.update(formulas(p))

        def lookup(leaf: Node) -> Any:
            if leaf.value in dynamics.shocks:
                return np.float64(0)
            return values[leaf.value] if leaf.value in values else p[leaf.value]

        for name, definition in dynamics.auxiliary.items():
            values[name] = evaluate([definition], lookup)[0]
        return values

    return SteadyState(
        with_auxiliary, {} if searches else None, given & {*contents.names("parameter")}
    )


def update_parameters(contents: Contents) -> None:
    """Set the parameters that the steady state sets, as Dynare does whenever it computes one."""
    known = contents.known_parameters()
    # Whatever fails here fails again, with its message, when the model is built.
    with contextlib.suppress(ModFileError, NameError):
        p = Values("parameter", {name: np.float64(value) for name, value in known.items()})
        for name, value in _formulas(contents, known)(p).items():
            if contents.kinds.get(name) == "parameter":
                contents.parameters[name] = float(value)


def _formulas(contents: Contents, parameters: Mapping[str, float]) -> Formulas:
    if contents.steady_function:
        return contents.steady_function
    assigned: dict[str, Node] = {}
    for entry in contents.steady_block or []:
        _assign(entry, assigned, contents, parameters)
    results = {name: root for name, root in assigned.items() if name in contents.kinds}
    return lambda p: dict(
        zip(results, evaluate(results.values(), lambda leaf: p[leaf.value]), strict=True)
    )


def _assign(
    entry: Statement, assigned: dict[str, Node], contents: Contents, parameters: Mapping[str, float]
) -> None:
    def lookup(name: Token) -> Node:
        if name in assigned:
            return assigned[name]
        if name in parameters:
            return node("parameter", value=str(name))
        if contents.kinds.get(name) == "shock":
            return number(known_value(contents.initial.get(name, 0.0)))
        missing = entry.error(f"{name} has no value here.", name)
        return number(known_value(contents.parameters.get(name, missing)))

    if entry.code.startswith("["):
        raise entry.error(
            "This calls MATLAB, which is not run. Pass a Python function in place of the block: "
            "`steady_state=`, or --steady-state."
        )
    name, tree = entry.parse("assignment").children
    if contents.kinds.get(name) == "shock":
        raise entry.error(f"{name} is a shock. Give its mean in initval.", name)
    assigned[str(name)] = translate(tree, entry, lookup)


def _names_given(formulas: Formulas, parameters: Mapping[str, float], contents: Contents) -> set:
    try:
        given = jax.eval_shape(lambda values: {**formulas(Values("parameter", values))}, parameters)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "JAX cannot trace the steady-state function. Use jax.numpy in place of math, NumPy "
            "and SciPy, and jnp.where in place of `if`. Variables with no formula may be left "
            "out: they are then found numerically."
        ) from error
    for name in given:
        if contents.kinds.get(name) not in ("variable", "parameter"):
            raise ValueError(
                f"The steady-state function sets {name!r}, which is not a variable or parameter."
            )
    return set(given)
