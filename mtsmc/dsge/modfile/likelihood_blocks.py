"""The blocks and commands that change the posterior, but not the solution."""

import functools
import math
from collections.abc import Container
from typing import Any

from lark import Token, Tree

from mtsmc.dsge.equations import Values
from mtsmc.dsge.modfile.brackets import options_of
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.expressions import Node, evaluate, node, number, walk
from mtsmc.dsge.modfile.periods import paired
from mtsmc.dsge.modfile.records import Setting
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
        lookup = functools.partial(_in_slope, statement=slope, contents=contents)
        contents.slopes[name] = translate(expression_in(slope), slope, lookup), entry


def _in_slope(name: Token, statement: Statement, contents: Contents) -> Node:
    if name not in contents.kinds:
        return number(contents.value(Tree("name", [name]), statement))
    return node("parameter", value=contents.require(name, statement, "parameter"))


def settle_slopes(contents: Contents, known: Container[str]) -> set[str]:
    """Hand `observation_trends` to the estimation, and return the parameters that they use."""
    used, trends = set(), {}
    for name, (slope, entry) in contents.slopes.items():
        if name not in contents.observed:
            contents.refuse_estimation(entry.error(f"{name} has a trend, but is not in varobs."))
            continue
        trends[name] = functools.partial(_value_of, slope)
        for parameter in (leaf.value for leaf in walk([slope]) if leaf.kind == "parameter"):
            used.add(parameter)
            if parameter not in known:
                contents.refuse_estimation(entry.error(f"The parameter {parameter} has no value."))
    contents.options["observation_trends"] = trends
    return used


def _value_of(slope: Node, p: Values) -> Any:
    return evaluate([slope], lambda leaf: p[leaf.value])[0]


def _read_heteroskedasticity(
    header: Statement, entries: list[Statement], contents: Contents
) -> None:
    if options_of(header, only=["overwrite"]):
        contents.options |= {"shock_scales": {}, "shock_values": {}}
    for start in range(0, len(entries), 3):
        group = entries[start : start + 3]
        words = [entry.word for entry in group]
        if words not in (["var", "periods", "scales"], ["var", "periods", "values"]):
            raise group[0].error("Expected `var shock; periods ...;` and `scales` or `values`.")
        shock = group[0].part(len("var"))
        if contents.kinds.get(shock.code) != "shock":
            raise shock.error(f"{shock.code} is not a declared shock.")
        by_shock = contents.options.setdefault(f"shock_{words[2]}", {})
        for span, text in paired(group[1], group[2], "rows of the data"):
            size = contents.value(expression_in(text), text, of=f"the {words[2]} of {shock.code}")
            if not math.isfinite(size):
                raise text.error(f"The size of a shock cannot be {size:g}.")
            by_shock.setdefault(shock.code, {}).update(dict.fromkeys(span, abs(size)))
