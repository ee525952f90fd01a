"""The arithmetic of a model file, as graphs that can be shifted in time and evaluated.

Equal expressions are one object. So a model-local variable is computed once however often it is
used, and no chain of definitions can make the work explode.
"""

import dataclasses
import operator
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax.scipy.special
import numpy as np
import scipy.special

from mtsmc.dsge.modfile import logarithms


@dataclasses.dataclass(frozen=True, eq=False)
class Node:
    """An operation on other nodes, or a leaf.

    The leaves are a "number", and by name a "parameter", a "variable" or "shock" at a `date`
    relative to today, and the "steady" state of a variable. A "function" is the first operand of a
    "call". trends.py adds two more kinds.
    """

    kind: str
    operands: tuple["Node", ...]
    value: Any
    date: int
    depth: int


_NODES: weakref.WeakValueDictionary[tuple, Node] = weakref.WeakValueDictionary()
DATED = ("variable", "shock", "trend")
ELEMENTARY = (
    *("exp", "log", "log10", "log2", "log1p", "expm1", "sqrt", "cbrt", "sign"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
SPECIAL = ("erf", "erfc", "erfinv", "gamma", "gammaln")
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": logarithms.total,
    **{"-": operator.neg, "*": operator.mul, "/": operator.truediv},
}
_COMPARISONS = {
    **{"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne},
}


def node(kind: str, *operands: Node, value: Any = None, date: int = 0) -> Node:
    depth = 1 + max((operand.depth for operand in operands), default=0)
    key = (kind, operands, value, date)
    return _NODES.setdefault(key, Node(*key, depth))


def number(value: float) -> Node:
    return node("number", value=float(value))


def difference(left: Node, right: Node) -> Node:
    return node("+", left, node("-", right))


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Each node under `roots` once, after its operands."""
    seen: set[Node] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        current, expanded = pending.pop()
        if expanded:
            yield current
        elif current not in seen:
            seen.add(current)
            pending += [(current, True), *((item, False) for item in reversed(current.operands))]


def fold(roots: Iterable[Node], combine: Callable[[Node, list[Any]], Any]) -> list[Any]:
    """For each root, `combine(node, results for its operands)`, from the leaves up."""
    roots, results = list(roots), {}  # type: ignore[var-annotated]
    for current in walk(roots):
        results[current] = combine(current, [results[item] for item in current.operands])
    return [results[root] for root in roots]


def substitute(root: Node, replacement: Callable[[Node], Node]) -> Node:
    """The expression with each leaf replaced."""
    return fold([root], lambda n, items: node(n.kind, *items) if items else replacement(n))[0]


def shift(root: Node, periods: int) -> Node:
    def shifted(leaf: Node) -> Node:
        moves = leaf.kind in DATED
        return node(leaf.kind, value=leaf.value, date=leaf.date + periods) if moves else leaf

    return substitute(root, shifted) if periods else root


def kinks(root: Node) -> list[str]:
    """The operations that bend or jump as the variables or shocks move."""
    found: dict[str, None] = {}

    def moves(current: Node, operands: list[bool]) -> bool:
        if any(operands) and current.kind in ("max", "min", "abs", "sign", *_COMPARISONS):
            found[current.kind] = None
        if isinstance(current.value, Node):  # an expectation
            found.update(dict.fromkeys(kinks(current.value)))
        return any(operands) or current.kind in DATED

    fold([root], moves)
    return list(found)


def evaluate(roots: Iterable[Node], lookup: Callable[[Node], Any]) -> list[Any]:
    """The value of each root, given those of the named leaves: by NumPy, unless one is JAX's."""

    def combine(current: Node, operands: list[Any]) -> Any:
        if current.kind == "number":
            return np.float64(current.value)
        if current.kind == "function":
            return current.value
        if current.kind == "call":
            return operands[0](*map(logarithms.real, operands[1:]))
        if not operands:
            return lookup(current)
        with_logs = logarithms.combined(current.kind, operands)
        return with_logs or _apply(current.kind, list(map(logarithms.real, operands)))

    with np.errstate(all="ignore"):
        return list(map(logarithms.real, fold(roots, combine)))


def _apply(kind: str, operands: list[Any]) -> Any:
    if kind in _ARITHMETIC:
        return _ARITHMETIC[kind](*operands)
    traced = (xp := logarithms.namespace(*operands)) is not np
    special = jax.scipy.special if traced else scipy.special
    first, last = operands[0], operands[-1]
    # At a kink, these take the derivative that Dynare does.
    match kind:
        case "^":
            # A whole power has finite derivatives at zero, and is cheaper.
            whole = isinstance(last, float) and last.is_integer() and abs(last) < 100
            return first ** int(last) if whole and traced else xp.power(first, last)
        case "abs":
            return first * xp.sign(first)
        case "max" | "min":
            return xp.where(first > last if kind == "max" else first < last, first, last)
    if kind in (*SPECIAL, "ndtr", "ndtri"):
        return getattr(special, kind)(first)
    if kind in _COMPARISONS:
        return xp.where(_COMPARISONS[kind](first, last), 1.0, 0.0)
    return getattr(xp, kind)(first)
