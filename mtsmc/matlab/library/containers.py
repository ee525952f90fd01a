"""Cells, structs, and functions as values."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from mtsmc.matlab import work
from mtsmc.matlab.caller import Caller
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.indexing import select
from mtsmc.matlab.library.arrays import dimensions
from mtsmc.matlab.library.strings import cell_of
from mtsmc.matlab.operators import BINARY, truth
from mtsmc.matlab.values import (
    EMPTY,
    Cell,
    Handle,
    Value,
    cell,
    chars,
    concatenate,
    elements,
    from_dense,
    is_logical,
    is_numeric,
    is_text,
    resolved,
    scalar,
    shape_of,
    text,
    texts,
)

_CONSTANTS = {"pi", "eps", "inf", "Inf", "nan", "NaN", "i", "j"}


def _struct(*pairs: Value) -> dict[str, Value]:
    if any(isinstance(value, Cell) and value.size != 1 for value in pairs):
        raise Refusal("Arrays of structs are not supported.")
    values = [value[0, 0] if isinstance(value, Cell) else value for value in pairs[1::2]]
    return dict(zip(map(text, pairs[::2]), values, strict=True))


def _empty_cell(*sizes: Value) -> Value:
    rows, columns = dimensions(*sizes)
    work.spend(rows * columns / work.OBJECTS_A_STEP**2)
    return np.full((rows, columns), cell([EMPTY])).view(Cell)


def _joined(cells: Value) -> Value:
    if is_text(cells):  # a row of `Names`
        return cells
    if not isinstance(cells, Cell):
        raise TypeError
    return concatenate([concatenate(list(row), 1) for row in cells], 0)


def _items(value: Value) -> list[Value]:
    work.spend(value.size)
    return [select(value, [scalar(index + 1)]) for index in range(value.size)]


def _mapping(items_of: Callable[[Value], Any]) -> Callable[..., Value]:
    """`cellfun` or `arrayfun`."""

    def apply(function: Value, *arrays: Value, interpreter: Caller) -> Value:
        is_uniform = True
        if (
            len(arrays) > 2
            and is_text(arrays[-2])
            and "uniformoutput".startswith(text(arrays[-2]).lower())
        ):
            arrays, is_uniform = arrays[:-2], truth(arrays[-1])
        if len({array.shape for array in arrays}) > 1:
            raise ValueError
        call = interpreter.callable(function).call
        results = [call(list(items), 1)[0] for items in zip(*map(items_of, arrays), strict=True)]
        if is_uniform and any(shape_of(result) != (1, 1) for result in results):
            raise Refusal("Each result must be one number, unless UniformOutput is false.")
        joined = concatenate(results, 0) if is_uniform else cell(results)
        return joined.reshape(arrays[0].shape, order="F")

    return apply


def _is_equal(first: Value, second: Value) -> Value:
    work.spend(2)
    if isinstance(first, dict) or isinstance(second, dict):
        raise TypeError
    if shape_of(first) != shape_of(second) or isinstance(first, Cell) != isinstance(second, Cell):
        return scalar(False)
    if isinstance(first, Cell):
        return scalar(all(map(truth, map(_is_equal, first.flat, second.flat))))
    return from_dense(not first.size or truth(BINARY["=="](first, second)))


def _evaluate(function: Value, *arguments: Value, interpreter: Caller, count: int) -> Value:
    return tuple(interpreter.callable(function).call(list(arguments), count))


def _inline(formula: Value, *names: Value, interpreter: Caller) -> Value:
    """Without `names`, the arguments are the formula's variables in alphabetical order."""
    found = set(re.findall(r"\b[A-Za-z]\w*\b(?!\s*\()", text(formula))) - _CONSTANTS
    arguments = ", ".join(list(map(text, names)) or sorted(found) or ["x"])
    return interpreter.callable(chars(f"@({arguments}) {text(formula)}"))


CALLING = ("feval", "cellfun", "arrayfun", "bsxfun")

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "struct": _struct,
    "fieldnames": lambda struct: cell_of(list(struct.keys())),
    "isfield": lambda struct, name: scalar(isinstance(struct, dict) and text(name) in struct),
    "getfield": lambda struct, name: resolved(struct[text(name)]),
    "setfield": lambda struct, name, value: struct | {text(name): value},
    "rmfield": lambda struct, names: {k: v for k, v in struct.items() if k not in texts(names)},
    "struct2cell": lambda struct: cell(map(resolved, struct.values())).T,
    "cell2struct": lambda values, names, _=None: dict(
        zip(texts(names), elements(values), strict=True)
    ),
    "cell": _empty_cell,
    "num2cell": lambda value: cell(_items(value)).reshape(value.shape, order="F"),
    "cell2mat": _joined,
    "cellfun": _mapping(elements),
    "arrayfun": _mapping(_items),
    "bsxfun": lambda function, a, b: function.call([a, b], 1)[0],
    "feval": _evaluate,
    "str2func": lambda name, *, interpreter: interpreter.callable(name),
    "inline": _inline,
    "deal": lambda *values, count: values * count if len(values) == 1 else values,
    "isequal": _is_equal,
    "isstruct": lambda value: scalar(isinstance(value, dict)),
    "iscell": lambda value: scalar(isinstance(value, Cell)),
    "isnumeric": lambda value: scalar(is_numeric(value) and not is_logical(value)),
    "islogical": lambda value: scalar(is_logical(value)),
    "is_function_handle": lambda value: scalar(isinstance(value, Handle)),
}
