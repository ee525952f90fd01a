"""The model block, as residuals in variables with one lead and one lag at most."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from lark import Token

from mtsmc.dsge.constraints import Constraint
from mtsmc.dsge.equations import Values
from mtsmc.dsge.modfile import occbin
from mtsmc.dsge.modfile.auxiliary import shorten
from mtsmc.dsge.modfile.brackets import options_of, tags_in
from mtsmc.dsge.modfile.contents import Contents, known_value
from mtsmc.dsge.modfile.expressions import Node, difference, evaluate, kinks, node, number, shift
from mtsmc.dsge.modfile.external import ExternalFunctions
from mtsmc.dsge.modfile.notice import listing
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError
from mtsmc.dsge.modfile.translation import at_rest, translate
from mtsmc.dsge.modfile.trends import Lookups, detrend, with_trends

MAX_VARIABLES = 1_000
_GROWTH_TOLERANCE = 1e-6


class Dynamics(NamedTuple):
    residuals: dict[str, Node]  # by the label that messages use
    auxiliary: dict[str, Node]  # the definition of each auxiliary variable
    shocks: list[str]
    needs: dict[str, ModFileError]  # for each parameter used, the error if it has no value
    static: list[Node]  # the residuals of the steady state, if `[static]` equations are among them
    constraints: dict[str, Constraint]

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
    residuals, static, constraints = _read_equations(contents, header, lookups)
    count = len(contents.names("variable"))
    if len(residuals) != count or not count:
        raise header.error(f"The model has {count} variables but {len(residuals)} equations.")
    _remark_on_kinks(contents, residuals)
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
    return Dynamics(residuals, auxiliary, contents.names("shock"), needs, static, constraints)


def _remark_on_kinks(contents: Contents, residuals: Mapping[str, Node]) -> None:
    found = [f"`{kind}` in equation {n}" for n, root in residuals.items() for kind in kinks(root)]
    if found:
        contents.notice.remark(
            "As in Dynare, perturbation keeps to the branch that holds at the steady state, so "
            f"solutions and likelihoods ignore the bound or switch of {listing(found)}."
        )


def _read_equations(
    contents: Contents, header: Statement, lookups: Lookups
) -> tuple[dict[str, Node], list[Node], dict[str, Constraint]]:
    """The dynamic residuals by their labels, the static ones, and the constraints."""
    meanings, tolerance = _meanings(contents, lookups), _growth_tolerance(header)
    external = ExternalFunctions(contents)
    dynamic: dict[str, Node] = {}
    static: list[Node] = []
    has_static = False
    # By an equation's name: its label, its place among the static ones, and its versions.
    swapped: dict[str, tuple[str, int, list[occbin.Version]]] = {}

    def graph(tree: Any, entry: Statement) -> Node:
        return translate(tree, entry, lookups(meanings, entry), meanings, external.call)

    for entry in contents.equations:
        if entry.code.startswith("#"):
            name, tree = entry.parse("local").children
            if name in meanings:
                raise entry.error(f"{name} is already defined.", name)
            meanings[str(name)] = graph(tree, entry)
            continue
        *groups, left, right = entry.parse("equation").children
        tags = tags_in(groups)
        residual = graph(left, entry)
        if right:
            residual = difference(residual, graph(right, entry))
        if contents.trending:
            allowed = math.inf if "static" in tags else tolerance
            residual = detrend(residual, entry, contents.known_parameters(), allowed)
        title = f"{tags['name'][1]}, " if "name" in tags else ""
        label = f"{len(dynamic) + 1} ({title}{entry.place.brief()})"
        if binds := occbin.regimes_in(tags, entry, contents):
            versions = swapped.setdefault(tags["name"][1], (label, len(static), []))[2]
            versions.append(occbin.Version(binds, residual, entry))
            if len(versions) > 1:
                continue
        has_static |= "static" in tags
        if "dynamic" not in tags:
            static.append(residual)
        if "static" not in tags:
            dynamic[label] = residual
    for name, (label, place, versions) in swapped.items():
        dynamic[label] = static[place] = occbin.combined(name, versions)
    if has_static and len(static) != len(dynamic):
        raise header.error("There must be as many [static] equations as [dynamic] ones.")
    used = {name for *_, versions in swapped.values() for each in versions for name in each.binds}
    constraints = occbin.constraints_of(contents, graph, used)
    return dynamic, list(map(at_rest, static)) if has_static else [], constraints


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
