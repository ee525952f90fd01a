"""MATLAB's operators."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from mtsmc.matlab import work
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.spans import Span, span_of, within
from mtsmc.matlab.values import (
    Cell,
    Padded,
    Value,
    check_size,
    compute,
    describe,
    elements,
    elementwise,
    is_complex,
    is_logical,
    is_text,
    is_traced,
    like,
    number,
    numbers,
    scalar,
    shape_of,
    texts,
    whole,
)
from mtsmc.numerics import linalg

# The relative error that MATLAB forgives in the end of a range.
_ROUNDING = 3 * 2.0**-52
_PASSES_A_FUNCTION = 5  # such as a power or a sine, with the check of its result
_STEPS_A_SYSTEM = 10  # to solve the smallest one


def truth(value: Value) -> Any:
    """Whether `if value` holds: a bool, or a traced one."""
    if isinstance(value, Padded):
        return (value.length > 0) & (value.used_or(1) != 0).all()
    if is_traced(value):
        work.spend(work.TRACING * value.size)
        return functools.reduce(operator.and_, (item != 0 for item in value.flat))
    if is_logical(value) and value.size == 1:
        return value.item()
    if np.isnan(array := numbers(value)).any():
        raise Refusal("NaN is neither true nor false.")
    return bool(array.size and array.all())


def real(function: Callable[..., Any]) -> Callable[..., Value]:
    """An elementwise function that MATLAB continues into the complex numbers.

    NaN in their place would pass for a missing observation, so they are refused. Traced ones
    cannot be, and do become NaN.
    """

    def checked(xp: Any, *arrays: Any) -> Any:
        work.spend(1 + max(map(np.size, arrays)) * _PASSES_A_FUNCTION / work.NUMBERS_A_STEP)
        result = function(xp, *arrays)
        if xp is np and (np.isnan(result) & ~np.isnan(sum(map(abs, arrays)))).any():
            raise Refusal("The result is a complex number, and those are not supported.")
        return result

    return functools.partial(elementwise, checked)


def _plain(function: Callable[..., Any]) -> Callable[..., Value]:
    return functools.partial(elementwise, lambda _, *arrays: function(*arrays), takes_complex=True)


def _order(function: Callable[..., Any]) -> Callable[..., Value]:
    """MATLAB orders complex numbers by their real parts."""
    return _plain(lambda a, b: function(a.real, b.real))


def _sum(function: Callable[..., Any]) -> Callable[..., Value]:
    """`+` or `-`, which keeps track of the span of a count."""
    plain = _plain(function)

    def add(left: Value, right: Value) -> Value:
        if not is_traced(result := plain(left, right)) or is_text(left) or is_text(right):
            return result
        ends = [function(a, b) for a in span_of(left) for b in span_of(right)]
        return within(Span(np.min(ends), np.max(ends)), result)

    return add


def logic(function: Callable[..., Any]) -> Callable[..., Value]:
    """An elementwise function of truth values."""

    def checked(xp: Any, *arrays: Any) -> Any:
        if xp is np and any(np.isnan(array).any() for array in arrays):
            raise Refusal("NaN is neither true nor false.")
        return function(*(array != 0 for array in arrays))

    return functools.partial(elementwise, checked)


def _is_scalar(value: Value) -> bool:
    return shape_of(value) == (1, 1)


def transpose(value: Value) -> Value:
    if isinstance(value, Padded):
        return dataclasses.replace(value, is_row=not value.is_row)
    return value.T if isinstance(value, np.ndarray) else value


def _conjugate_transpose(value: Value) -> Value:
    if isinstance(value, Padded):
        return transpose(value.holding(value.items.conj()))
    return transpose(_plain(lambda x: x.conj())(value) if is_complex(value) else value)


def multiply(left: Value, right: Value) -> Value:
    if _is_scalar(left) or _is_scalar(right):
        return BINARY[".*"](left, right)
    if left.shape[1] != right.shape[0]:
        raise Refusal(f"Matrices of {describe(left)} and {describe(right)} cannot be multiplied.")
    check_size(left.shape[0], right.shape[1])
    work.spend(left.size * right.shape[1] / work.PRODUCTS_A_STEP)
    return compute(lambda xp, a, b: xp.matmul(a, b), left, right)


def left_divide(matrix: Value, right: Value) -> Value:
    """The solution of a linear system, or its least-squares fit."""
    if _is_scalar(matrix):
        return BINARY["./"](right, matrix)
    if len(matrix) != shape_of(right)[0] or not matrix.size:
        raise Refusal(f"The sizes {describe(matrix)} and {describe(right)} do not agree.")

    work.spend(_STEPS_A_SYSTEM + matrix.size * shape_of(right)[1] / work.PRODUCTS_A_STEP)
    work.spend(matrix.size * min(matrix.shape) / work.FACTORINGS_A_STEP)

    def solve(xp: Any, a: Any, b: Any) -> Any:
        is_square = a.shape[0] == a.shape[1]
        if xp is np:
            if not np.isfinite(a).all():
                return np.full((a.shape[1], b.shape[1]), np.nan)
            if np.linalg.matrix_rank(a / np.abs(a).max(axis=0).clip(1e-300)) < a.shape[1]:
                raise Refusal("This linear system has no unique solution.")
            return np.linalg.solve(a, b) if is_square else np.linalg.lstsq(a, b)[0]
        if a.shape[0] < a.shape[1]:
            raise Refusal("This linear system has no unique solution.")
        a, b = xp.asarray(a), xp.asarray(b)
        return linalg.solve(a, b) if is_square else linalg.solve(a.T @ a, a.T @ b)

    return compute(solve, matrix, right)


def _right_divide(left: Value, matrix: Value) -> Value:
    if _is_scalar(matrix):
        return BINARY["./"](left, matrix)
    return transpose(left_divide(transpose(matrix), transpose(left)))


def inverse(matrix: Value) -> Value:
    if len(set(shape_of(matrix))) > 1:
        raise Refusal(f"A matrix of {describe(matrix)} has no inverse.")
    return left_divide(matrix, np.eye(len(matrix)))


def _power(base: Value, exponent: Value) -> Value:
    if _is_scalar(base) and _is_scalar(exponent):
        return _elementwise_power(base, exponent)
    if len(set(shape_of(base))) > 1 or not _is_scalar(exponent):
        raise Refusal("This is not a power of a square matrix. Use .^ for each element's power.")
    count = whole(exponent)
    work.spend(2 * count.bit_length() * (1 + base.size**1.5 / work.PRODUCTS_A_STEP))
    matrix = inverse(base) if count < 0 else base
    return compute(lambda xp, a: xp.linalg.matrix_power(a, abs(count)), matrix)


def _elementwise_power(base: Value, exponent: Value) -> Value:
    if is_traced(base) and not is_traced(exponent) and _is_scalar(exponent):
        power = number(exponent)  # a whole one has a derivative at any base
        return elementwise(
            lambda _, x: x ** (int(power) if power in range(-9, 10) else power), base
        )
    return real(lambda xp, x, y: xp.power(x, y))(base, exponent)


def _matches(subject: Value, case: Value) -> Value:
    work.spend(1)
    if isinstance(case, Cell):
        options = [_matches(subject, option) for option in elements(case)]
        return functools.reduce(BINARY["|"], options, scalar(False))
    if 0 in shape_of(subject) or 0 in shape_of(case):
        return scalar(shape_of(subject) == shape_of(case))
    if is_text(subject) or is_text(case):
        return scalar(is_text(subject) and is_text(case) and texts(subject) == texts(case))
    return BINARY["=="](subject, case)


def colon(*bounds: Value) -> np.ndarray:
    work.spend(2)
    start, *middle, stop = map(number, bounds)
    step = middle[0] if middle else 1.0
    steps = (stop - start) / step if step else -1.0
    check_size(steps)
    # The end is included when only rounding keeps the last step from reaching it.
    rounding = _ROUNDING * max(abs(start), abs(stop)) / abs(step or 1)
    count = math.floor(steps + min(rounding, 0.5)) + 1 if steps > -1 else 0
    offsets = step * np.arange(count) if count > 1 else np.zeros(count)  # The step may be Inf.
    row = (np.minimum if step > 0 else np.maximum)(start + offsets, stop)[None]
    return like(bounds[0], row) if all(map(is_text, bounds)) else row


UNARY: dict[str, Callable[..., Value]] = {
    "+": _plain(operator.pos),
    "-": _plain(operator.neg),
    "~": logic(lambda x: x == 0),
    "'": _conjugate_transpose,
    ".'": transpose,
}
BINARY: dict[str, Callable[..., Value]] = {
    "+": _sum(operator.add),
    "-": _sum(operator.sub),
    ".*": _plain(operator.mul),
    "./": _plain(operator.truediv),
    ".\\": _plain(lambda a, b: b / a),
    ".^": _elementwise_power,
    "*": multiply,
    "/": _right_divide,
    "\\": left_divide,
    "^": _power,
    "<": _order(operator.lt),
    "<=": _order(operator.le),
    ">": _order(operator.gt),
    ">=": _order(operator.ge),
    "==": _plain(operator.eq),
    "~=": _plain(operator.ne),
    "&": logic(operator.and_),
    "|": logic(operator.or_),
    ":": colon,
    "case": _matches,
}
