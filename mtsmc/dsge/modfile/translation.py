"""From the parse tree of an expression to its graph, with every name looked up."""

import collections
import math
from collections.abc import Callable, Container
from typing import Any

from lark import Token

from mtsmc.dsge.modfile.expressions import (
    DATED,
    ELEMENTARY,
    SPECIAL,
    Node,
    difference,
    node,
    number,
    shift,
    substitute,
    walk,
)
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError

MAX_LEAD_OR_LAG = 1_000
MAX_DEPTH = 250

_CONSTANTS = {"inf": math.inf, "nan": math.nan}
_DISTRIBUTIONS = ("normcdf", "normpdf", "norminv", "logncdf", "lognpdf", "logninv")
_ARITIES = {
    **dict.fromkeys([*ELEMENTARY, *SPECIAL, "ln", "abs"], (1,)),
    **dict.fromkeys(["max", "min"], (2,)),
    **dict.fromkeys(_DISTRIBUTIONS, (1, 3)),
}


def expression_in(text: Statement) -> Any:
    """The parse tree of a piece of a statement that is one expression."""
    *tags, tree, right = text.parse("equation").children
    if tags or right:
        raise text.error("Expected an expression.")
    return tree


def translate(
    tree: Any,
    statement: Statement,
    lookup: Callable[[Token], Node],
    dated: Container[str] | None = None,
    external: Callable[[Token, list[Node], Statement], Node | None] | None = None,
) -> Node:
    """`lookup` gives each name's meaning.

    In the model block, `dated` may have leads and lags, and `external` calls the user's functions.
    """

    def of(tree: Any) -> Node:
        match tree.data, tree.children:
            case "number", [digits]:
                return number(float(digits.lower().replace("d", "e")))
            case "name", [name]:
                return named(name)
            case "signed", [sign, operand]:
                return _signed(sign, of(operand))
            case "sum", [first, *rest]:
                return _sum([of(first), *map(_signed, rest[::2], map(of, rest[1::2]))])
            case "power", [base, exponent]:
                return node("^", of(base), of(exponent))
            case "call", [name, *arguments]:
                return call(name, list(map(of, arguments)))
            case "expectation", [keyword, date, operand]:
                if dated is None:
                    raise statement.error("EXPECTATION belongs in the model block.", keyword)
                # Taken today, of what lies as far ahead, and then looked back at.
                periods = periods_in([of(date)], keyword)
                return node("variable", value=shift(of(operand), -periods), date=periods)
        result, rest = of(tree.children[0]), tree.children[1:]
        for symbol, operand in zip(rest[::2], rest[1::2], strict=True):
            result = node(str(symbol), result, of(operand))
        return result

    def named(name: Token) -> Node:
        try:
            return lookup(name)  # `inf` may be somebody's inflation
        except ModFileError:
            if name.lower() not in _CONSTANTS:
                raise
            return number(_CONSTANTS[name.lower()])

    def periods_in(arguments: list[Node], name: Token) -> int:
        date = arguments[0].value if [a.kind for a in arguments] == ["number"] else math.nan
        if not date.is_integer() or abs(date) > MAX_LEAD_OR_LAG:
            message = f"A lead or lag must be a whole number, at most {MAX_LEAD_OR_LAG:,}."
            raise statement.error(f"{message} Is a `*` missing after {name}?", name)
        return int(date)

    def call(name: Token, arguments: list[Node]) -> Node:
        function = name.lower()
        if dated is not None and name in dated:
            return shift(lookup(name), periods_in(arguments, name))
        if dated is not None and function in ("steady_state", "diff") and len(arguments) == 1:
            if function == "diff":
                return difference(arguments[0], shift(arguments[0], -1))
            return at_rest(arguments[0])
        if external and (result := external(name, arguments, statement)):
            return result
        if function not in _ARITIES:
            message = f"{name} is not declared, nor a function that can be used here"
            hint = f", and there is no file {name}.m." if external else "."
            raise statement.error(message + hint, name)
        if len(arguments) not in _ARITIES[function]:
            counts = " or ".join(map(str, _ARITIES[function]))
            raise statement.error(f"{name} takes {counts} argument(s).", name)
        if function in _DISTRIBUTIONS:
            distribution = _normal if function.startswith("norm") else _lognormal
            return distribution(function[4:], *arguments)
        return node("log" if function == "ln" else function, *arguments)

    result = of(tree)
    if result.depth > MAX_DEPTH:
        raise statement.error(f"This is more than {MAX_DEPTH} operations deep.")
    if dated is not None and any(abs(leaf.date) > MAX_LEAD_OR_LAG for leaf in walk([result])):
        raise statement.error(f"Leads and lags may add up to at most {MAX_LEAD_OR_LAG:,}.")
    return result


def at_rest(root: Node) -> Node:
    """The value of an expression in the steady state."""

    def steady(leaf: Node) -> Node:
        if isinstance(leaf.value, Node):
            return at_rest(leaf.value)
        if leaf.kind == "trend":
            return at_rest(leaf.value.at(leaf.date))
        return node("steady", value=leaf.value) if leaf.kind in DATED else leaf

    return substitute(root, steady)


def _sum(terms: list[Node]) -> Node:
    """Equal terms are counted: XLA's time to compile nested sums `v + v` doubles at each level."""
    counts = collections.Counter(terms).items()
    return node("+", *(x if n == 1 else node("*", number(n), x) for x, n in counts))


def _signed(sign: str, operand: Node) -> Node:
    if sign == "+":
        return operand
    return number(-operand.value) if operand.kind == "number" else node("-", operand)


def _normal(function: str, x: Node, mean: Node | None = None, sd: Node | None = None) -> Node:
    """The normal "cdf", its "inv", or the "pdf"."""
    if function == "inv":
        z = node("ndtri", x)
        return node("+", mean, node("*", sd, z)) if mean and sd else z
    z = node("/", difference(x, mean), sd) if mean and sd else x
    if function == "cdf":
        return node("ndtr", z)
    kernel = node("exp", node("*", number(-0.5), node("*", z, z)))
    return node("/", kernel, node("*", number(math.sqrt(2 * math.pi)), sd or number(1)))


def _lognormal(function: str, x: Node, *moments_of_log: Node) -> Node:
    if function == "inv":
        return node("exp", _normal(function, x, *moments_of_log))
    of_log = _normal(function, node("log", x), *moments_of_log)
    return of_log if function == "cdf" else node("/", of_log, x)
