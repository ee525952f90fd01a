"""The MATLAB session that Dynare sets up: its global structs, and its functions on them."""

import copy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lark import Token

from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.matlab import indexing, library, syntax
from mtsmc.matlab.errors import MatlabError, RaisedError, Refusal, Spot
from mtsmc.matlab.evaluator import bind
from mtsmc.matlab.flow import Frame
from mtsmc.matlab.interpreter import Interpreter
from mtsmc.matlab.values import (
    EMPTY,
    Handle,
    Names,
    Value,
    cell,
    chars,
    column,
    resolved,
    scalar,
    texts,
)

STRUCTS = ("M_", "oo_", "options_", "estim_params_", "bayestopt_")
# Fields of `M_` that are not offered, and cannot be set either.
COVARIANCES = ("Sigma_e", "H", "Correlation_matrix", "Correlation_matrix_ME")

# Dynare's functions that change the model, and those that simulate it.
SET_MODEL = (
    *("set_param_value", "set_shock_stderr_value", "set_all_parameters", "set_parameters"),
    *("run", "dynare_estimation", "load_params_and_steady_state"),
)
SIMULATE = frozenset(["stoch_simul", "resol", "simult_", "perfect_foresight_solver"])

_PREFIXES = {"parameter": "param", "variable": "endo", "shock": "exo"}
_SPELLINGS = {"ln": "log", "!=": "~="}


class Session(Interpreter):
    lasting = frozenset(STRUCTS)

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.globals |= {name: {} for name in STRUCTS} | {"options_": _default_options()}
        self.frames[0].global_names.update(STRUCTS)
        # Where a steady-state file reads, under a condition, a variable that it has not set.
        self.unset: dict[str, MatlabError] = {}

    def fork(self) -> "Session":
        """A session that starts from the state of this one, and does not change it."""
        session, base = Session(self.folders[0]), self.frames[0]
        session.frames = [Frame(dict(base.variables), base.functions, set(base.global_names))]
        for name in ("globals", "folders", "saved"):
            setattr(session, name, copy.copy(getattr(self, name)))
        session.exceeded = self.exceeded
        return session

    def results(self, node: syntax.Node, count: int = 1) -> list[Value]:
        """A branch for another variant of the model may use names that this one lacks.

        MATLAB objects only if the branch is taken, and so only those draws fail.
        """
        if self.flagged and self.reached is not True and self._is_unset(node):
            error = RaisedError(node.spot.place, f"{next(iter(node.names))} has no value here.")
            raise self.unset.setdefault(str(error.place), error)
        return super().results(node, count)

    def _is_unset(self, node: syntax.Node) -> bool:
        if (
            not isinstance(node, syntax.Reference)
            or node.steps
            or node.name in self.space(node.name)
        ):
            return False
        return not (self.knows(node.name) or node.name in {"end", *library.CLOCKS, *library.SILENT})

    def may_act(self, name: str) -> bool:
        return name in SET_MODEL or name in SIMULATE or super().may_act(name)

    def function(self, name: str) -> Handle:
        own = {"set_param_value": self._set_parameter, "get_param_by_name": self._get_parameter}
        return Handle(own[name]) if name in own else super().function(name)

    def _set_parameter(self, arguments: list[Value], _: int) -> list[Value]:
        given, model = bind(["name", "value"], arguments), resolved(self.globals["M_"])
        position = _position(given.get("name"), model)
        params = indexing.replace(model["params"], position, given.get("value", EMPTY))
        self.globals["M_"] = model | {"params": params}
        return []

    def _get_parameter(self, arguments: list[Value], _: int) -> list[Value]:
        given, model = bind(["name"], arguments), resolved(self.globals["M_"])
        return [indexing.select(model["params"], _position(given.get("name"), model))]


def _position(name: Value, model: dict[str, Value]) -> list[Value]:
    names = texts(model["param_names"])
    word = "\n".join(texts(name)).rstrip()
    if word not in names:
        raise Refusal(f"{word} is not a declared parameter.")
    return [scalar(names.index(word) + 1)]


def model_struct(
    path: Path, kinds: Mapping[str, str], parameters: Mapping[str, Any]
) -> dict[str, Value]:
    """`M_`, with no auxiliary variables. A parameter with no value is NaN."""
    model: dict[str, Value] = {"fname": chars(path.stem), "dname": chars(path.stem)}
    for kind, prefix in _PREFIXES.items():
        names = [name for name in kinds if kinds[name] == kind]
        model[f"{prefix}_names"] = cell(map(chars, names)).T.view(Names)
        model[f"{prefix}_nbr"] = scalar(len(names))
    params = column(parameters.get(name, float("nan")) for name in texts(model["param_names"]))
    return model | {
        "params": params,
        "orig_endo_nbr": model["endo_nbr"],
        "exo_det_nbr": scalar(0),
        "aux_vars": EMPTY,
    }


def _default_options() -> dict[str, Value]:
    """Those that steady-state files read."""
    off, tolerance = scalar(False), scalar(1e-5)
    return {
        **dict.fromkeys(["debug", "noprint", "ramsey_policy", "discretionary_policy"], off),
        **dict.fromkeys(["solve_tolf", "solve_tolx"], tolerance),
        "dynatol": {"f": tolerance, "x": tolerance},
        "steady": {"maxit": scalar(50)},
    }


def as_matlab(
    tree: Any, statement: Statement, declared: Callable[[Token], Value | None], session: Session
) -> syntax.Node:
    """A Dynare expression as the MATLAB that it stands for. `declared` gives a name's value."""

    def spot(token: Token) -> Spot:
        return Spot(statement.source.place, statement.offset + (token.start_pos or 0))

    def reference(name: Token, steps: list[syntax.Step]) -> syntax.Node:
        first, *fields = name.split(".")
        is_own = first in session.space(first) or session.file_of(first)
        is_function = steps or first.lower() in ("inf", "nan")
        if (
            is_function
            and not is_own
            and session.knows(word := _SPELLINGS.get(first.lower(), first.lower()))
        ):
            first = word  # Dynare's functions may be written in either case
        path = [syntax.Step(".", [syntax.Constant(spot(name), chars(field))]) for field in fields]
        return syntax.Reference(spot(name), first, [*path, *steps])

    def of(tree: Any) -> syntax.Node:
        match tree.data, tree.children:
            case "number", [digits]:
                number = float(digits.lower().replace("d", "e"))
                return syntax.Constant(spot(digits), scalar(number))
            case "name", [name]:
                value = declared(name)
                return reference(name, []) if value is None else syntax.Constant(spot(name), value)
            case "call", [name, *arguments]:
                return reference(name, [syntax.Step("(", list(map(of, arguments)))])
            case "signed", [sign, operand]:
                return syntax.Operation(spot(sign), str(sign), [of(operand)])
            case "power", [base, exponent]:
                operands = [of(base), of(exponent)]
                return syntax.Operation(operands[0].spot, "^", operands)
            case "expectation", [keyword, *_]:
                raise statement.error("EXPECTATION belongs in the model block.", keyword)
        result, rest = of(tree.children[0]), tree.children[1:]
        for symbol, operand in zip(rest[::2], rest[1::2], strict=True):
            word = _SPELLINGS.get(symbol, str(symbol))
            result = syntax.Operation(spot(symbol), word, [result, of(operand)])
        return result

    return of(tree)
