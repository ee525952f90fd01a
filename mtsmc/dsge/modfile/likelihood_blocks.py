"""The blocks and commands that change the posterior, but not the solution."""

import functools
import math
from collections.abc import Container
from typing import Any

from lark import Token, Tree

from mtsmc.dsge.disturbances import Quantity
from mtsmc.dsge.equations import Values
from mtsmc.dsge.modfile.brackets import options_of
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.expressions import Node, evaluate, node, number, walk
from mtsmc.dsge.modfile.periods import grouped, paired
from mtsmc.dsge.modfile.records import Setting, Size
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError
from mtsmc.dsge.modfile.translation import expression_in, translate


def read(
    header: Statement,
    entries: list[Statement],
    contents: Contents,
    uncertainty: ModFileError | None,
) -> None:
    """`uncertainty` is the reason why the statement may or may not be run, if there is one."""
    try:
        if uncertainty:
            raise uncertainty
        match header.word:
            case "observation_trends":
                _read_slopes(entries, contents)
            case "heteroskedastic_shocks":
                _read_heteroskedasticity(header, entries, contents)
            case "unit_root_vars":
                contents.settings["diffuse_filter"] = Setting("", header)
            case _:
                raise header.error(f"{header.word} changes the posterior, and is not supported.")
    except ModFileError as error:
        contents.refuse_estimation(error)


def _read_slopes(entries: list[Statement], contents: Contents) -> None:
    """As in Dynare, a later block replaces an earlier one."""
    contents.slopes.clear()
    for entry in entries:
        name, slope = entry.code[: len(entry.word)], entry.part(len(entry.word))
        if not slope.code.startswith("("):
            raise entry.error("Expected `variable (slope);`.")
        if name in contents.slopes:
            raise entry.error(f"{name} has two trends.")
        contents.slopes[name] = _formula(slope, contents), entry


def _formula(text: Statement, contents: Contents) -> Node:
    """An expression in the parameters. MATLAB's variables count as they are now."""

    def lookup(name: Token) -> Node:
        if name not in contents.kinds:
            return number(contents.value(Tree("name", [name]), text))
        return node("parameter", value=contents.require(name, text, "parameter"))

    return translate(expression_in(text), text, lookup)


def _following(
    formula: Node, entry: Statement, contents: Contents, known: Container[str]
) -> Quantity:
    """The formula as a function of the parameters."""
    for name in (leaf.value for leaf in walk([formula]) if leaf.kind == "parameter"):
        if name not in known:
            contents.refuse_estimation(entry.error(f"The parameter {name} has no value."))
    return functools.partial(_value_of, formula)


def _value_of(formula: Node, p: Values) -> Any:
    return evaluate([formula], lambda leaf: p[leaf.value])[0]


def _names_in(text: Statement) -> set[str]:
    return {str(leaf.children[0]) for leaf in expression_in(text).find_data("name")}


def settle_slopes(contents: Contents, known: Container[str]) -> set[str]:
    """Hand `observation_trends` to the estimation, and return the parameters that they use."""
    used, trends = set(), {}
    for name, (slope, entry) in contents.slopes.items():
        if name not in contents.observed:
            contents.refuse_estimation(entry.error(f"{name} has a trend, but is not in varobs."))
            continue
        trends[name] = _following(slope, entry, contents, known)
        used |= {leaf.value for leaf in walk([slope]) if leaf.kind == "parameter"}
    contents.options["observation_trends"] = trends
    return used


def settle_sizes(contents: Contents, known: Container[str], moving: set[str]) -> set[str]:
    """Hand `heteroskedastic_shocks` to the estimation, and return the names that they use.

    A size that names one of the `moving` parameters follows them. Any other keeps its value.
    """
    used: set[str] = set()

    @functools.cache
    def settled(size: Size) -> Quantity:
        text, formula, value = size
        used.update(names := _names_in(text))
        if names & moving:
            if isinstance(formula, Node):
                return _following(formula, text, contents, known)
            value = formula
        if isinstance(value, float) and math.isfinite(value):
            return abs(value)
        if isinstance(value, float):
            value = text.error(f"The size of a shock cannot be {value:g}.")
        contents.refuse_estimation(value)
        return 1.0

    for option, by_shock in contents.sizes.items():
        contents.options[option] = {
            shock: {period: settled(size) for period, size in sizes.items()}
            for shock, sizes in by_shock.items()
        }
    return used


def _read_heteroskedasticity(
    header: Statement, entries: list[Statement], contents: Contents
) -> None:
    if options_of(header, only=["overwrite"]):
        contents.sizes.clear()
    expected = "`var shock; periods ...;` and `scales` or `values`"
    for shock, periods, values in grouped(entries, expected, "scales", "values"):
        if contents.kinds.get(shock.code) != "shock":
            raise shock.error(f"{shock.code} is not a declared shock.")
        by_shock = contents.sizes.setdefault(f"shock_{values.word}", {})
        for span, text in paired(periods, values, "rows of the data or dates", dated=True):
            formula: Node | ModFileError
            try:
                formula = _formula(text, contents)
            except ModFileError as error:
                formula = error
            size = Size(text, formula, contents.attempt(expression_in(text), text))
            by_shock.setdefault(shock.code, {}).update(dict.fromkeys(span, size))
