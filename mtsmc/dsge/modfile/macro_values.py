"""The values of the macro language, and its operators and functions.

A real is a float, an array is a list, and Booleans, strings and tuples are Python's own.
Mistakes raise `TypeError`, `ValueError` or `ArithmeticError`, which the caller locates.
"""

import functools
import math
import operator
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

MAX_ELEMENTS = 100_000

_KINDS = {bool: "boolean", float: "real", str: "string", tuple: "tuple", list: "array"}
_ORDER = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    "^": math.pow,
}
_OF_REALS: dict[str, Callable[..., float]] = {
    **{
        name: getattr(math, name)
        for name in (
            *("exp", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sqrt", "cbrt"),
            *("floor", "ceil", "trunc", "erf", "erfc", "gamma", "lgamma"),
        )
    },
    **dict.fromkeys(["log", "ln"], lambda x: math.log(x)),
    **{"max": max, "min": min, "mod": math.fmod, "abs": abs},
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normpdf": lambda x, mean=0.0, sd=1.0: NormalDist(mean, sd).pdf(x),
    "normcdf": lambda x, mean=0.0, sd=1.0: NormalDist(mean, sd).cdf(x),
}


def from_python(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | range | tuple):
        return (tuple if isinstance(value, tuple) else list)(map(from_python, value))
    if isinstance(value, bool | str):
        return value
    if isinstance(value, int | float):
        return float(value)
    raise TypeError(f"A macro variable is a number, string, list or tuple, not {value!r}.")


def to_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(
            ", ".join(map(to_text, value))
        )
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value + 0.0:.15g}"


def size(value: Any) -> int:
    """The elements and characters in a value, at all depths; an error past the limit."""
    total, pending = 0, [value]
    while pending:
        if isinstance(item := pending.pop(), list | tuple | str):
            total += len(item)
            _check_size(total)
            pending.extend(() if isinstance(item, str) else item)
    return total


def truth(value: Any) -> bool:
    return bool(require(value, bool, float))


def require(value: Any, *types: type) -> Any:
    if type(value) not in types:
        wanted = " or ".join(_KINDS[kind] for kind in types)
        raise TypeError(f"expected {wanted}, not the {_KINDS[type(value)]} {to_text(value)[:40]}")
    return value


def binary(symbol: str, left: Any, right: Any) -> Any:
    if symbol in ("==", "!="):
        return (_key(left) == _key(right)) == (symbol == "==")
    if symbol in _ORDER:
        return _ORDER[symbol](require(left, float, str), require(right, type(left)))
    if isinstance(left, list):
        return _of_arrays(symbol, left, right)
    if isinstance(left, str) and symbol == "+":
        return left + require(right, str)
    if symbol not in _ARITHMETIC:
        require(left, list)
    return _ARITHMETIC[symbol](require(left, float), require(right, float))


def contains(container: Any, element: Any) -> bool:
    return _key(element) in map(_key, require(container, list, tuple))


def interval(start: Any, step: Any, stop: Any) -> list[float]:
    steps = (require(stop, float) - require(start, float)) / require(step, float)
    _check_size(steps)
    return [start + i * step for i in range(math.floor(steps + 1e-10) + 1)]


def index(value: Any, indices: list[Any]) -> Any:
    require(value, list, str, tuple)
    positions = [i for item in indices for i in (item if isinstance(item, list) else [item])]
    for position in positions:
        if not require(position, float).is_integer() or not 1 <= position <= len(value):
            raise ValueError(f"the index {to_text(position)} is not between 1 and {len(value)}")
    picked = [value[int(position) - 1] for position in positions]
    if isinstance(value, str):
        return "".join(picked)
    return picked[0] if len(picked) == 1 else picked


def cast(kind: str, value: Any) -> Any:
    is_sequence = isinstance(value, list | tuple)
    if kind in ("array", "tuple"):
        return (list if kind == "array" else tuple)(value if is_sequence else [value])
    if kind == "string":
        return to_text(value)
    if is_sequence:
        if len(value) != 1:
            raise ValueError(f"only one element can be cast to {kind}")
        return cast(kind, value[0])
    if isinstance(value, str) and value.lower() in ("true", "false"):
        value = value.lower() == "true"
    return float(value) if kind == "real" else bool(float(value))


def call(name: str, arguments: list[Any]) -> Any:
    if name in _OF_REALS:
        return float(_OF_REALS[name](*(require(argument, float) for argument in arguments)))
    functions: dict[str, Callable[..., Any]] = {
        "length": lambda x: float(len(require(x, list, tuple, str))),
        **dict.fromkeys(["empty", "isempty"], lambda x: not require(x, list, tuple, str)),
        "sum": lambda x: math.fsum(require(item, float) for item in require(x, list)),
        **{f"is{kind}": lambda x, kind=kind: _KINDS[type(x)] == kind for kind in _KINDS.values()},
    }
    if name not in functions:
        raise ValueError(f"there is no function {name!r}")
    return functions[name](*arguments)


def _of_arrays(symbol: str, left: list, right: Any) -> list:
    if symbol == "^":
        if not require(right, float).is_integer() or not 1 <= right <= 16:
            raise ValueError("the power of an array must be a whole number from 1 to 16")
        return functools.reduce(_product, [left] * int(right))
    require(right, list)
    if symbol in ("+", "*"):
        return left + right if symbol == "+" else _product(left, right)
    in_left, in_right = set(map(_key, left)), set(map(_key, right))
    if symbol == "|":
        return left + list({_key(x): x for x in right if _key(x) not in in_left}.values())
    if symbol == "&":
        return [item for item in right if _key(item) in in_left]
    if symbol == "-":
        return [item for item in left if _key(item) not in in_right]
    raise TypeError("arrays cannot be divided")


def _product(left: list, right: list) -> list[tuple]:
    _check_size(len(left) * size(right) + len(right) * size(left))
    firsts, seconds = ([x if isinstance(x, tuple) else (x,) for x in s] for s in (left, right))
    return [first + second for first in firsts for second in seconds]


def _key(value: Any) -> tuple:
    """Hashable, and different for `true` and 1, as they are in Dynare."""
    return type(value), tuple(map(_key, value)) if isinstance(value, list | tuple) else value


def _check_size(count: float) -> None:
    if not count <= MAX_ELEMENTS:
        raise ValueError(f"the value is over the limit of {MAX_ELEMENTS:,} elements")
