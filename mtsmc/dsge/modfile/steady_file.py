"""Steady states in MATLAB: a `_steadystate.m` file, or a call in `steady_state_model`."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from mtsmc.dsge.modfile.contents import Contents, known_value
from mtsmc.dsge.modfile.expressions import Node
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.session import COVARIANCES, Session, as_matlab, model_struct
from mtsmc.dsge.modfile.source import ModFileError, located
from mtsmc.dsge.solver import Formulas
from mtsmc.matlab import padded, syntax, work
from mtsmc.matlab.errors import LimitError, MatlabError, RaisedError, Refusal
from mtsmc.matlab.operators import truth
from mtsmc.matlab.values import Value, column, elements, is_numeric, real_or_nan, resolved

Numbers = dict[str, Any]


class Call(NamedTuple):
    inputs: dict[str, Node]
    outputs: Callable[[Numbers], list[Any]]


def call(
    tree: Any, entry: Statement, inputs: dict[str, Node], count: int, contents: Contents
) -> Call:
    """An entry of `steady_state_model` that needs MATLAB, and gives `count` numbers."""

    def outputs(session: Session, given: Numbers) -> Numbers:
        code = as_matlab(tree, entry, lambda name: column([given[name]]), session)
        results = session.results(code, count)
        results = [padded.exactly(resolved(result), 1, session.require) for result in results]
        if len(results) < count or any(not is_numeric(r) or r.size != 1 for r in results):
            raise entry.error(f"This must give {count} number(s).")
        return {str(position): _number(result[0, 0]) for position, result in enumerate(results)}

    function = _staged(outputs, contents.matlab.fork())
    return Call(inputs, lambda given: [*map(function(given).get, map(str, range(count)))])


def formulas(path: Path, contents: Contents, parameters: Mapping[str, float]) -> Formulas:
    """The variables that the file gives, and the parameters that it changes."""
    variables, names = contents.names("variable"), contents.names("parameter")
    start = [
        column(known_value(contents.initial.get(name, 0.0)) for name in contents.names(kind))
        for kind in ("variable", "shock")
    ]

    unset: dict[str, MatlabError] = {}

    def steady_state(session: Session, given: Numbers) -> Numbers:
        program = session.program_in(path)
        head = program[0] if program else None
        if not isinstance(head, syntax.Function) or len(head.outputs) not in (2, 3):
            raise MatlabError(
                f"{path}, line 1",
                "Expected `function [ys, params, check] = ...` or `function [ys, check] = ...`.",
            )
        model = resolved(session.globals["M_"]) | model_struct(contents.path, contents.kinds, given)
        session.globals["M_"] = model
        session.globals["oo_"] = dict(zip(["steady_state", "exo_steady_state"], start, strict=True))
        arguments = [*start, model, session.globals["options_"]][: len(head.parameters)]
        session.flagged, session.unset = head.outputs, unset
        try:
            outputs = session.function_in(path).call(arguments, len(head.outputs))
            levels, *params, check = map(resolved, outputs)
            after = resolved(session.globals["M_"])
            if not isinstance(after, dict) or any(field in after for field in COVARIANCES):
                raise Refusal("A steady-state file that changes the covariances is not supported.")
            levels = _vector(
                padded.exactly(levels, len(variables), session.require), len(variables), "variables"
            )
            params = _vector(
                params[0] if params else resolved(after["params"]), len(names), "parameters"
            )
            if (failed := truth(check)) is True:
                raise Refusal("The function reports that it has found no steady state.")
        except Refusal as refusal:
            raise head.spot.error(str(refusal)) from None
        session.leave("error", failed)
        changed = {
            name: value
            for name, value in zip(names, params, strict=True)
            if value is not given.get(name)
            and (isinstance(value, jax.Array) or not math.isnan(value))
        }
        for name in syntax.names_in(program) & contents.parameters.keys() - {*given, *changed}:
            known_value(contents.parameters[name])
        return dict(zip(variables, levels, strict=True)) | changed

    session = contents.matlab.fork()
    calibration = {name: parameters[name] for name in names if name in parameters}
    function = _staged(steady_state, session)
    _examine(steady_state, function, session, calibration, path, unset)
    for error in unset.values():
        contents.notice.remark(f"{error} A draw that takes this branch has no steady state.")
    return lambda p: function({name: p[name] for name in calibration})


def _examine(
    code: Callable[[Session, Numbers], Numbers],
    compiled: Callable[[Numbers], Numbers],
    session: Session,
    calibration: Numbers,
    path: Path,
    unset: Mapping[str, MatlabError],
) -> None:
    """Refuse by its line an endless loop, or a variable with no value, that the calibration meets.

    Compiled code only fails there, so the cause is sought by running the code on the numbers.
    """
    try:
        jax.eval_shape(compiled, calibration)
    except ModFileError as error:
        if unset and isinstance(error.__context__, RaisedError):  # No way through is left.
            raise located([*unset.values()][-1]) from None
        raise
    has_while = any(isinstance(i, syntax.While) for i in syntax.walk(session.program_in(path)))
    if unset or (has_while and np.isnan(list(compiled(calibration).values())).all()):
        try:
            code(session.fork(), calibration)
        except MatlabError as error:
            if isinstance(error, LimitError) or str(error.place) in unset:
                raise located(error) from None


def _vector(value: Value, length: int, what: str) -> list[Any]:
    if not is_numeric(value) or value.size < length:
        raise Refusal(f"The function must give a number for each of the {length} {what}.")
    return list(map(_number, elements(value)[:length]))


def _number(item: Any) -> Any:
    """NaN for a root that has turned out complex."""
    return real_or_nan(jnp.asarray(item)) if jnp.iscomplexobj(item) else item


def _staged(
    function: Callable[[Session, Numbers], Numbers], session: Session
) -> Callable[[Numbers], Numbers]:
    """The function, interpreted once for all uses. Its results are NaN wherever it fails."""
    model = resolved(session.globals["M_"])

    def traced(given: Numbers) -> Numbers:
        work.spend(work.COMPILING / 2)
        fresh = session.fork()
        fresh.globals["M_"] = model
        try:
            with np.errstate(all="ignore"):
                results = function(fresh, given)
        except MatlabError as error:
            raise located(error) from None
        return {
            k: jnp.where(fresh.reached, jnp.asarray(v, float), jnp.nan) for k, v in results.items()
        }

    compiled = _by_forward_mode(jax.jit(traced))
    return lambda given: compiled({name: jnp.asarray(v, float) for name, v in given.items()})


def _by_forward_mode(function: Callable[[Numbers], Numbers]) -> Callable[[Numbers], Numbers]:
    """The function, with all its derivatives taken from a forward-mode Jacobian.

    Reverse mode fails on a loop of unknown length, and lets in the NaN of a branch not taken.
    """

    def derivative(primals: tuple[Numbers], tangents: tuple[Numbers]) -> tuple[Numbers, Numbers]:
        (given,) = primals
        moves = {name: t for name, t in tangents[0].items() if not isinstance(t, SymbolicZero)}
        slopes, results = jax.jacfwd(lambda some: (function(given | some),) * 2, has_aux=True)(
            {name: given[name] for name in moves}
        )
        along = jnp.stack([moves[name] for name in moves])
        return results, {
            k: jnp.stack([row[name] for name in moves]) @ along for k, row in slopes.items()
        }

    result = jax.custom_jvp(function)
    result.defjvp(derivative, symbolic_zeros=True)
    return result
