"""Evaluate the expressions of the macro language, within a budget of work."""

from collections import ChainMap
from collections.abc import Iterator, MutableMapping
from typing import Any

from lark import Tree

from mtsmc.dsge.modfile import macro_values as values
from mtsmc.dsge.modfile.source import MAX_NESTING

MAX_STEPS = 1_000_000

Scope = MutableMapping[str, Any]
_CONSTANTS = {"true": True, "false": False, "inf": float("inf"), "nan": float("nan")}


class Evaluator:
    """With `flat_ranges`, `[1:3]` is the range itself, and not an array that holds it."""

    def __init__(self, flat_ranges: bool = False) -> None:
        self._flat_ranges = flat_ranges
        self.functions: dict[str, tuple[list[str], Tree]] = {}
        self._steps, self._depth = 0, 0

    def spend(self, steps: int = 1) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise ValueError(f"the macros are over the limit of {MAX_STEPS:,} steps")

    def evaluate(self, tree: Tree, scope: Scope) -> Any:
        if self._depth >= MAX_NESTING:
            raise ValueError(f"the macros are nested more than {MAX_NESTING} deep")
        self._depth += 1
        value = self._value(tree, scope)
        self._depth -= 1
        self.spend(1 + values.size(value) // 8)
        return value

    def bindings(self, member: Any, condition: Tree | None, scope: Scope) -> Iterator[Any]:
        """For `x in array when condition`: set `x` in `scope` to each element that passes."""
        pattern, array = member.children if member.data == "member" else (member, None)
        names = pattern.children if pattern.data == "tuple" else [pattern]
        if array is None or any(name.data != "name" for name in names):
            raise ValueError("expected `name in array` or `(name, name) in array`")
        for element in values.require(self.evaluate(array, scope), list):
            self.spend()
            parts = values.require(element, tuple) if pattern.data == "tuple" else [element]
            if len(parts) != len(names):
                raise ValueError(f"{values.to_text(element)} does not have {len(names)} elements")
            scope.update(zip((name.children[0] for name in names), parts, strict=True))
            if condition is None or values.truth(self.evaluate(condition, scope)):
                yield element

    def _value(self, tree: Any, scope: Scope) -> Any:
        def of(branch: Tree) -> Any:
            return self.evaluate(branch, scope)

        match tree.data, tree.children:
            case "number", [digits]:
                return float(digits.lower().replace("d", "e"))
            case "string", [quoted]:
                return quoted[1:-1]
            case "name", [name]:
                return _lookup(name, scope)
            case "array", [Tree(data="range") as only] if self._flat_ranges:
                return of(only)
            case "array", items:
                return list(map(of, items))
            case "tuple", items:
                return tuple(map(of, items))
            case "index", [name, *indices]:
                return values.index(_lookup(name, scope), list(map(of, indices)))
            case "range", [start, *step, stop]:
                return values.interval(of(start), of(step[0]) if step else 1.0, of(stop))
            case "member", [element, container]:
                return values.contains(of(container), of(element))
            case "logic", [left, symbol, right]:
                first = values.truth(of(left))
                return first if first == (symbol == "||") else values.truth(of(right))
            case "binary", [left, symbol, right]:
                return values.binary(symbol, of(left), of(right))
            case "unary", ["!", operand]:
                return not values.truth(of(operand))
            case "unary", [symbol, operand]:
                return values.binary(symbol, 0.0, of(operand))
            case "cast", [kind, operand]:
                return values.cast(kind.strip("() \t"), of(operand))
            case "filter", [member, condition]:
                return list(self.bindings(member, condition, ChainMap({}, scope)))
            case "mapping", [result, member, condition]:
                inner: Scope = ChainMap({}, scope)
                return [
                    self.evaluate(result, inner) for _ in self.bindings(member, condition, inner)
                ]
            case "call", ["defined", Tree(data="name", children=[name])]:
                return name in scope or name in self.functions
        name, *arguments = tree.children
        return self._call(str(name), list(map(of, arguments)), scope)

    def _call(self, name: str, arguments: list[Any], scope: Scope) -> Any:
        if name not in self.functions:
            return values.call(name, arguments)
        formals, body = self.functions[name]
        if len(formals) != len(arguments):
            raise TypeError(f"{name} takes {len(formals)} arguments, not {len(arguments)}")
        return self.evaluate(body, ChainMap(dict(zip(formals, arguments, strict=True)), scope))


def _lookup(name: str, scope: Scope) -> Any:
    if name in scope:
        return scope[name]
    if name.lower() in _CONSTANTS:
        return _CONSTANTS[name.lower()]
    raise ValueError(f"{name} is not defined. Use @#define, or -D {name}=... (`defines` in Python)")
