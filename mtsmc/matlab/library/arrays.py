"""Make, measure, rearrange and reduce arrays."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mtsmc.matlab import work
from mtsmc.matlab.indexing import extent
from mtsmc.matlab.operators import BINARY, transpose
from mtsmc.matlab.spans import Span, within
from mtsmc.matlab.values import (
    EMPTY,
    Value,
    check_size,
    compute,
    concatenate,
    elements,
    elementwise,
    is_logical,
    is_text,
    like,
    numbers,
    scalar,
    settled,
    shape_of,
    text,
    whole,
)

_ZERO, _ONE, _HUNDRED = scalar(0), scalar(1), scalar(100)


def dimensions(*sizes: Value) -> tuple[int, int]:
    """From `()`, `(n)`, `(rows, columns)` or `([rows columns])`."""
    if any(is_text(size) or not size.size for size in sizes):
        raise ValueError
    lengths = [max(0, whole(scalar(n))) for size in sizes for n in numbers(size).flat] or [1]
    rows, columns = lengths * 2 if len(lengths) == 1 else lengths
    check_size(rows, columns)
    return rows, columns


def _filled(value: float | bool) -> Callable[..., Value]:
    return lambda *sizes: np.full(dimensions(*sizes), value)


def _size(value: Value, dimension: Value = None, *, count: int) -> Value:
    if dimension is not None:
        return scalar(extent(value, _axis(value, dimension), 3))
    return tuple(map(scalar, shape_of(value))) if count > 1 else np.array([shape_of(value)], float)


def _axis(value: Value, dimension: Value = None) -> int:
    """The one that is named, or else the first whose length is not one."""
    return int(len(value) == 1) if dimension is None else {1: 0, 2: 1, 3: 2}[whole(dimension)]


def _reshape(value: Value, *sizes: Value) -> Value:
    if any((numbers(size) < 0).any() for size in sizes):
        raise ValueError
    rows, columns = (
        whole(scalar(n)) for size in sizes for n in (numbers(size).flat if size.size else [-1])
    )
    return value.reshape((rows, columns), order="F")


def _repeat(value: Value, *sizes: Value) -> Value:
    check_size(value.size, *dimensions(*sizes))
    return np.tile(value, dimensions(*sizes))


def _linspace(start: Value, stop: Value, count: Value = _HUNDRED) -> Value:
    if start.size != 1 or stop.size != 1:
        raise ValueError
    check_size(length := whole(count))
    first = stop if length == 1 else start
    return compute(lambda xp, a, b: xp.linspace(a[0, 0], b[0, 0], length)[None], first, stop)


def _diagonal(value: Value, offset: Value = _ZERO) -> Value:
    if value.shape == (0, 0):
        return value
    if 1 not in value.shape:
        return settled(np.diag(value, whole(offset))[:, None])
    check_size(*[value.size + abs(whole(offset))] * 2)
    return like(value, compute(lambda xp, v: xp.diag(v.ravel(), whole(offset)), value))


def _triangle(name: str) -> Callable[..., Value]:
    def triangle(value: Value, offset: Value = _ZERO) -> Value:
        return like(value, compute(lambda xp, x: getattr(xp, name)(x, whole(offset)), value))

    return triangle


def _reduction(name: str, *, omit_nan: bool = False, **options: Any) -> Callable[..., Value]:
    def reduce(value: Value, *rest: Value) -> Value:
        words = {text(word) for word in rest if is_text(word)}
        (dimension,) = [item for item in rest if not is_text(item)] or [None]
        if not words <= {"all", "omitnan", "includenan"}:
            raise ValueError
        is_running = name.startswith("cum")
        if "all" in words or (value.shape == (0, 0) and dimension is None and not is_running):
            value = value.reshape(-1, 1)
        function = f"nan{name}" if omit_nan or "omitnan" in words else name
        along = {"axis": _axis(value, dimension), **options}
        if not is_running:
            along["keepdims"] = True
        return compute(lambda xp, x: getattr(xp, function)(x, **along), value)

    return reduce


def _spread(name: str, *, omit_nan: bool = False) -> Callable[..., Value]:
    def spread(value: Value, weight: Value = EMPTY, *rest: Value) -> Value:
        if is_text(weight):
            weight, rest = EMPTY, (weight, *rest)
        lost = {0: 1, 1: 0}[whole(weight)] if weight.size else 1
        unbiased, plain = (
            _reduction(name, omit_nan=omit_nan, ddof=ddof)(value, *rest) for ddof in (lost, 0)
        )
        # One number has a spread of zero under either weight.
        return compute(lambda xp, a, b: xp.where(b == 0, 0.0, a), unbiased, plain)

    return spread


def _extreme(name: str) -> Callable[..., Value]:
    """`max` or `min`, which pass over NaN."""

    def extreme(value: Value, other: Value = None, *rest: Value, count: int) -> Value:
        if other is not None and (other.size or not rest):
            best = elementwise(lambda xp, a, b: getattr(xp, f"f{name}")(a, b), value, other, *rest)
            return like(value, best) if is_logical(value) and is_logical(other) else best
        if not value.size:
            return EMPTY, EMPTY
        best = _reduction(name, omit_nan="includenan" not in map(text, filter(is_text, rest)))
        found = like(value, best(value, *rest)) if is_logical(value) else best(value, *rest)
        if count < 2:
            return found
        if any(map(is_text, rest)):
            raise ValueError
        position = _reduction("argmax")(BINARY["=="](value, found), *rest)
        return found, BINARY["+"](within(Span(0, max(value.shape) - 1), position), _ONE)

    return extreme


def _difference(value: Value, order: Value = EMPTY, dimension: Value = None) -> Value:
    times, axis = whole(order) if order.size else 1, _axis(value, dimension)
    if dimension is None and value.size <= 1 <= times:
        return EMPTY
    if times < 1 or (dimension is None and times >= value.shape[axis] > 0):
        raise ValueError
    work.spend(min(times, value.shape[axis]) * (1 + value.size / work.NUMBERS_A_STEP))
    return compute(lambda xp, x: xp.diff(x, min(times, x.shape[axis]), axis), value)


def _find(value: Value, limit: Value = None, end: Value = None, *, count: int) -> Value:
    found = np.flatnonzero(elements(numbers(value)))
    if limit is not None:
        if whole(limit) < 1:
            raise ValueError
        is_last = end is not None and {"first": False, "last": True}[text(end)]
        found = found[-whole(limit) :] if is_last else found[: whole(limit)]
    found = _as_found(value, found)
    return (found % len(value) + 1.0, found // len(value) + 1.0) if count > 1 else found + 1.0


def _as_found(value: Value, found: np.ndarray) -> np.ndarray:
    """What is found in a row makes a row, and otherwise a column."""
    if not found.size and value.shape in ((0, 0), (1, 1)):
        return found.reshape(0, 0)
    return found[None] if len(value) == 1 else found[:, None]


def _sort(value: Value, *rest: Value) -> Value:
    (direction,) = [text(item) for item in rest if is_text(item)] or ["ascend"]
    sign = {"ascend": 1, "descend": -1}[direction]
    axis = _axis(value, *(item for item in rest if not is_text(item)))

    def order(xp: Any, x: Any) -> Any:
        return xp.lexsort((sign * x, sign * xp.isnan(x)), axis)  # NaN is above Inf

    ordered = compute(lambda xp, x: xp.take_along_axis(x, order(xp, x), axis), value)
    return like(value, ordered), compute(lambda xp, x: order(xp, x) + 1, value)


def _unique(value: Value) -> Value:
    return like(value, _as_found(value, np.unique(numbers(value), equal_nan=False)))


def _shift(value: Value, steps: Value, dimension: Value = None) -> Value:
    return np.roll(value, whole(steps), _axis(value, dimension))


def _covariance(name: str) -> Callable[..., Value]:
    def covariance(*values: Value) -> Value:
        if len(values) == 2 and values[1].size > 1:
            values = (concatenate([elements(value)[:, None] for value in values], 1),)
        (table,) = values
        if table.size == 1:
            raise ValueError
        check_size(*[min(table.shape) if 1 in table.shape else table.shape[1]] * 2)
        return compute(lambda xp, x: getattr(xp, name)(x if len(x) == 1 else x.T), table)

    return covariance


def _filter(numerator: Value, denominator: Value, value: Value) -> Value:
    from scipy.signal import lfilter

    b, a = (elements(numbers(coefficients)) for coefficients in (numerator, denominator))
    return lfilter(b, a, numbers(value), _axis(value))


def _demean(value: Value) -> Value:
    return BINARY["-"](value, _reduction("mean")(value))


_REDUCTIONS = ("sum", "prod", "mean", "median", "cumsum", "cumprod", "all")

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{"zeros": _filled(0.0), "ones": _filled(1.0), "true": _filled(True), "false": _filled(False)},
    **dict.fromkeys(["NaN", "nan", "NA"], _filled(np.nan)),
    **dict.fromkeys(["Inf", "inf"], _filled(np.inf)),
    "eye": lambda *sizes: np.eye(*dimensions(*sizes)),
    "linspace": _linspace,
    "size": _size,
    "numel": lambda value: scalar(extent(value, 0, 1)),
    "length": lambda value: scalar(max(shape_of(value)) if all(shape_of(value)) else 0),
    "ndims": lambda _: scalar(2),
    "rows": lambda value: scalar(shape_of(value)[0]),
    "columns": lambda value: scalar(shape_of(value)[1]),
    "isempty": lambda value: scalar(0 in shape_of(value)),
    "isscalar": lambda value: scalar(shape_of(value) == (1, 1)),
    "isvector": lambda value: scalar(1 in shape_of(value)),
    "isrow": lambda value: scalar(shape_of(value)[0] == 1),
    "iscolumn": lambda value: scalar(shape_of(value)[1] == 1),
    "reshape": _reshape,
    "repmat": _repeat,
    "transpose": transpose,
    **dict.fromkeys(["full", "sparse", "squeeze"], lambda value: value),
    "horzcat": lambda *values: concatenate(values, 1),
    "vertcat": lambda *values: concatenate(values, 0),
    "cat": lambda dimension, *values: concatenate(values, {1: 0, 2: 1}[whole(dimension)]),
    "flipud": lambda value: value[::-1],
    "fliplr": lambda value: value[:, ::-1],
    "flip": lambda value, dimension=None: np.flip(value, _axis(value, dimension)),
    "circshift": _shift,
    "diag": _diagonal,
    **{name: _triangle(name) for name in ("tril", "triu")},
    **{name: _reduction(name) for name in _REDUCTIONS},
    "any": lambda x, *rest: _reduction("any")(elementwise(lambda _, x: abs(x) > 0, x), *rest),
    **{f"nan{name}": _reduction(name, omit_nan=True) for name in ("sum", "mean", "median")},
    **{name: _spread(name) for name in ("std", "var")},
    **{f"nan{name}": _spread(name, omit_nan=True) for name in ("std", "var")},
    **{name: _extreme(name) for name in ("max", "min")},
    **{f"nan{name}": _extreme(name) for name in ("max", "min")},
    "nnz": functools.partial(compute, lambda xp, x: xp.count_nonzero(x)),
    "cov": _covariance("cov"),
    "corrcoef": _covariance("corrcoef"),
    "diff": _difference,
    "demean": _demean,
    "filter": _filter,
    "find": _find,
    "sort": _sort,
    "unique": _unique,
}
