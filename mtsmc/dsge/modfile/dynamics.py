"""The model block, as residuals in variables with one lead and one lag at most."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from lark import Token

from mtsmc.dsge.equations import Values
from mtsmc.dsge.modfile.auxiliary import shorten
from mtsmc.dsge.modfile.brackets import options_of, tags_in
from mtsmc.dsge.modfile.contents import Contents, known_value
from mtsmc.dsge.modfile.expressions import Node, difference, evaluate, node, number, shift
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError
from mtsmc.dsge.modfile.translation import translate
from mtsmc.dsge.modfile.trends import Lookups, detrend, with_trends

MAX_VARIABLES = 1_000
_GROWTH_TOLERANCE = 1e-6


class Dynamics(NamedTuple):
    residuals: dict[str, Node]  # by the label that messages use
    auxiliary: dict[str, Node]  # the definition of each auxiliary variable
    shocks: list[str]
    needs: dict[str, ModFileError]  # for each parameter used, the error if it has no value
    static_only: ModFileError | None  # the error if the steady state must be searched for

    def equations(
        self, past: Values, now: Values, future: Values, shocks: Values, p: Any
    ) -> dict[str, Any]:
        def lookup(leaf: Node) -> Any:
            if leaf.kind == "steady":
                return np.float64(0) if leaf.value in self.shocks else p.steady_state[leaf.value]
            dated = (past, now, future)[leaf.date + 1]
            return {"variable": dated, "shock": shocks, "parameter": p}[leaf.kind][leaf.value]

        return dict(zip(self.residuals, evaluate(self.residuals.values(), lookup), strict=True))


def read_dynamics(contents: Contents, header: Statement) -> Dynamics:
    needs: dict[str, ModFileError] = {}
    lookups = functools.partial(_lookup, needs=needs)
    meanings, tolerance = _meanings(contents, lookups), _growth_tolerance(header)
    residuals: dict[str, Node] = {}
    static_only = None
    for entry in contents.equations:
        lookup = lookups(meanings, entry)
        if entry.code.startswith("#"):
            name, tree = entry.parse("local").children
            if name in meanings:
                raise entry.error(f"{name} is already defined.", name)
            meanings[str(name)] = translate(tree, entry, lookup, meanings)
            continue
        *groups, left, right = entry.parse("equation").children
        tags = tags_in(groups)
        for key in tags.keys() & {"bind", "relax"}:
            raise entry.error(f"OccBin (the tag {key}) is not supported.", tags[key][0])
        if "static" in tags:
            static_only = entry.error("A [static] equation needs a steady_state_model block.")
            continue
        sides = [translate(tree, entry, lookup, meanings) for tree in (left, right) if tree]
        title = f"{tags['name'][1]}, " if "name" in tags else ""
        label = f"{len(residuals) + 1} ({title}{entry.place.brief()})"
        residuals[label] = difference(*sides) if right else sides[0]
        if contents.trending:
            parameters = contents.known_parameters()
            residuals[label] = detrend(residuals[label], entry, parameters, tolerance)

    count = len(contents.names("variable"))
    if len(residuals) != count or not count:
        raise header.error(f"The model has {count} variables but {len(residuals)} equations.")
    shortened, auxiliary = shorten(list(residuals.values()), MAX_VARIABLES - count)
    logged = (name for name in contents.kinds if name in contents.in_logs)
    auxiliary = {f"log({x})": node("log", node("variable", value=x)) for x in logged} | auxiliary
    if count + len(auxiliary) > MAX_VARIABLES:
        raise header.error(
            f"The model is over the limit of {MAX_VARIABLES:,} variables, counting those that "
            "its longer leads and lags need."
        )
    residuals = dict(zip(residuals, shortened, strict=True))
    for name, definition in auxiliary.items():
        residuals[f"for {name}"] = difference(node("variable", value=name), definition)
    return Dynamics(residuals, auxiliary, contents.names("shock"), needs, static_only)


def _meanings(contents: Contents, lookups: Lookups) -> dict[str, Node]:
    """What each declared name stands for in the equations."""
    meanings = {}
    for name, kind in contents.kinds.items():
        if name in contents.in_logs:
            meanings[name] = node("exp", node(kind, value=f"log({name})"))
        elif kind != "trend":
            meanings[name] = node(kind, value=name)
        # `initval` may give a shock a mean, around which it then moves.
        if kind == "shock" and (mean := known_value(contents.initial.get(name, 0.0))):
            meanings[name] = node("+", meanings[name], number(mean))
    meanings = with_trends(meanings, contents.trending, lookups)
    return meanings | {name: shift(meanings[name], -1) for name in contents.predetermined}


def _growth_tolerance(header: Statement) -> float:
    if not (option := options_of(header).get("balanced_growth_test_tol")):
        return _GROWTH_TOLERANCE
    try:
        return float(option.text)
    except ValueError:
        raise option.whole.error("Expected a number.") from None


def _lookup(
    meanings: Mapping[str, Node], entry: Statement, needs: dict[str, ModFileError]
) -> Callable[[Token], Node]:
    def lookup(name: Token) -> Node:
        if name not in meanings:
            raise entry.error(f"{name} is not declared.", name)
        if meanings[name].kind == "parameter" and meanings[name].value not in needs:
            needs[str(name)] = entry.error(f"The parameter {name} has no value.", name)
        return meanings[name]

    return lookup
