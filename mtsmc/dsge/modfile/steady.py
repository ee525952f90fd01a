"""The steady state of a file: from its block, from MATLAB, from Python, or by a search."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from lark import Token

from mtsmc.dsge.equations import Values
from mtsmc.dsge.estimation import Estimation
from mtsmc.dsge.model import Model
from mtsmc.dsge.modfile import solving, steady_file
from mtsmc.dsge.modfile.contents import Contents, known_value
from mtsmc.dsge.modfile.dynamics import Dynamics, read_dynamics
from mtsmc.dsge.modfile.expressions import Node, evaluate, node, number
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError
from mtsmc.dsge.modfile.static import solve_static
from mtsmc.dsge.modfile.translation import translate
from mtsmc.dsge.solver import Formulas
from mtsmc.dsge.status import SolutionError
from mtsmc.matlab import work
from mtsmc.matlab.errors import LimitError, MatlabError
from mtsmc.matlab.values import Deferred


class SteadyState(NamedTuple):
    formulas: Formulas
    guess: dict[str, float] | None  # None if the formulas give every variable
    sets: set[str]  # the parameters that follow from the others


def read_steady_state(
    contents: Contents, dynamics: Dynamics, parameters: Mapping[str, float]
) -> SteadyState:
    formulas = _formulas(contents, parameters)
    given = _names_given(formulas, parameters, contents)
    rest = [name for name in contents.names("variable") if name not in given]
    start = {name: known_value(contents.initial.get(name, 0.0)) for name in rest}
    # As in Dynare, a variable that the block leaves out stays at its initial value.
    searches = bool(rest) and bool(contents.steady_function or contents.steady_block is None)
    is_static = searches and bool(dynamics.static)

    def with_auxiliary(p: Values) -> dict[str, Any]:
        values: dict[str, Any] = {name: np.float64(value) for name, value in start.items()}
        values.update(formulas(p))
        if is_static:
            values |= solve_static(dynamics, contents.names("variable"), values, p)

        def lookup(leaf: Node) -> Any:
            if leaf.value in dynamics.shocks:
                return np.float64(0)
            return values[leaf.value] if leaf.value in values else p[leaf.value]

        for name, definition in dynamics.auxiliary.items():
            values[name] = evaluate([definition], lookup)[0]
        return values

    guess: dict[str, float] | None = {} if searches and not is_static else None
    return SteadyState(with_auxiliary, guess, given & {*contents.names("parameter")})


def compute(command: Statement, contents: Contents, uncertainty: ModFileError | None) -> None:
    """Leave behind what a command that computes the steady state does in Dynare."""
    known, state = contents.known_parameters(), contents.snapshot()

    def solve() -> dict[str, float]:
        try:
            if uncertainty:
                raise uncertainty
            return _levels(state, known)
        except LimitError:
            raise
        except (ValueError, NameError) as error:
            message = f"The steady state is needed, and cannot be computed here. {error}"
            raise MatlabError(command.place, message) from None

    levels = Deferred(solve).get
    if command.word == "steady":
        contents.computed = dict.fromkeys(contents.names("variable"), levels)
    elif command.word in ("stoch_simul", "check"):
        contents.solved_levels = levels
    if known == contents.settled:
        return
    work.spend(work.TRACING * (len(known) + 5 * len(contents.steady_block or [])))
    # Whatever fails here fails again, with its message, when the model is built.
    with contextlib.suppress(ModFileError, NameError):
        formulas = _formulas(contents, known)
        p = Values("parameter", {name: np.float64(value) for name, value in known.items()})
        if names := _names_given(formulas, known, contents) & {*contents.names("parameter")}:
            given = formulas(p)
            contents.parameters |= {n: float(given[n]) for n in names if np.isfinite(given[n])}
    contents.settled = contents.known_parameters()


def _model(contents: Contents, parameters: dict[str, float]) -> Model:
    if contents.model_header is None:
        raise ValueError("The file has no model block.")
    dynamics, variables = read_dynamics(contents, contents.model_header), contents.names("variable")
    steady = read_steady_state(contents, dynamics, parameters)
    return Model(
        dynamics.equations,
        variables=variables,
        shocks=dict.fromkeys(contents.names("shock"), 0.0),
        parameters=parameters,
        steady_state=steady.formulas,
        guess=steady.guess,
        auxiliary=list(dynamics.auxiliary),
        estimation=Estimation(nocheck=contents.options.get("nocheck", False)),
    )


def _levels(contents: Contents, parameters: dict[str, float]) -> dict[str, float]:
    model = solving.compiled(lambda: _model(contents, parameters), contents, parameters)
    try:
        levels = model.solve(theta=parameters).steady_state
    except SolutionError as error:
        if not (levels := dict(error.steady_state)):
            raise
    return {name: float(levels[name]) for name in contents.names("variable")}


def _formulas(contents: Contents, parameters: Mapping[str, float]) -> Formulas:
    if contents.steady_function:
        return contents.steady_function
    if (file := contents.steady_file).exists():
        if contents.steady_block is not None:
            contents.notice.remark(f"As in Dynare, {file.name} is used, not steady_state_model.")
        return steady_file.formulas(file, contents, parameters)
    assigned: dict[str, Node] = {}
    calls: list[steady_file.Call] = []
    for entry in contents.steady_block or []:
        _assign(entry, assigned, calls, contents, parameters)
    results = {name: root for name, root in assigned.items() if name in contents.kinds}

    def formulas(p: Values) -> dict[str, Any]:
        outputs: dict[tuple[int, int], Any] = {}

        def values_of(graphs: dict[str, Node]) -> dict[str, Any]:
            def lookup(leaf: Node) -> Any:
                return outputs[leaf.value] if leaf.kind == "output" else p[leaf.value]

            return dict(zip(graphs, evaluate(graphs.values(), lookup), strict=True))

        for index, call in enumerate(calls):
            found = call.outputs(values_of(call.inputs))
            outputs |= {(index, position): value for position, value in enumerate(found)}
        return values_of(results)

    return formulas


def _assign(
    entry: Statement,
    assigned: dict[str, Node],
    calls: list[steady_file.Call],
    contents: Contents,
    parameters: Mapping[str, float],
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

    *names, tree = entry.parse("outputs" if entry.code.startswith("[") else "assignment").children
    for name in names:
        if contents.kinds.get(name) == "shock":
            raise entry.error(f"{name} is a shock. Give its mean in initval.", name)
    if len(names) == 1:
        try:
            assigned[str(names[0])] = translate(tree, entry, lookup)
            return
        except ModFileError:
            if not any(tree.find_data("call")):
                raise
    inputs = {str(name): lookup(name) for leaf in tree.find_data("name") for name in leaf.children}
    for position, name in enumerate(names):
        assigned[str(name)] = node("output", value=(len(calls), position))
    calls.append(steady_file.call(tree, entry, inputs, len(names), contents))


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
