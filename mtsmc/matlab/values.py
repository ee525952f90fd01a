"""MATLAB's values. None is ever changed in place, so they can be shared.

| MATLAB | Here |
|---|---|
| numbers, logicals, text | a 2-D array of floats, bools or single characters |
| numbers that JAX traces | a 2-D array of objects, each a float or a JAX scalar |
| complex numbers | the same, but only `roots` and `eig` make them |
| a vector whose length is traced | `Padded` |
| cell array | `Cell` |
| struct | `dict` |
| function handle | `Handle` |

Traced numbers are kept one by one. So indexing them adds nothing to the compiled program, and a
number that is merely copied is still known to be the same.
"""

import dataclasses
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mtsmc.matlab import work
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.spans import span_of, within
from mtsmc.runtime.dtypes import holds_text

MAX_ELEMENTS = 10_000_000
MAX_TRACED_ELEMENTS = 10_000
CHARACTER = np.dtype((np.str_, 1))

Value = Any

_PADDED = "The length of this vector depends on the parameters, which is not supported here."


class Cell(np.ndarray):
    """A 2-D array of values."""


class Names(Cell):
    """A column of names, which also gives `names(i, :)` as text, as a char matrix would."""


class Handle(NamedTuple):
    call: Callable[[list[Value], int], list[Value]]  # arguments, number of outputs -> outputs


@dataclasses.dataclass(frozen=True, eq=False)
class Padded:
    """A vector of which the first `length` items count. See `mtsmc.matlab.padded`."""

    items: jax.Array
    length: Any
    is_row: bool

    @property
    def room(self) -> int:
        return len(self.items)

    @property
    def is_used(self) -> jax.Array:
        return jnp.arange(self.room) < self.length

    def used_or(self, filler: Any) -> jax.Array:
        return jnp.where(self.is_used, self.items, filler)

    def holding(self, items: jax.Array) -> "Padded":
        """The same, with items that were picked from its own."""
        return dataclasses.replace(self, items=within(span_of(self.items), items))


class Deferred:
    """A variable or field that is computed, or found to be unknown, only when it is read."""

    def __init__(self, compute: Callable[[], Value]) -> None:
        self._compute = compute
        self._value: Value = None

    def get(self) -> Value:
        if self._value is None:
            self._value = self._compute()
        return self._value


class Unknown(Deferred):
    def __init__(self, error: Exception) -> None:
        self.error = error

    def get(self) -> Value:
        raise self.error


def resolved(value: Value) -> Value:
    return value.get() if isinstance(value, Deferred) else value


def scalar(number: Any) -> np.ndarray:
    return np.array([[number]], bool if isinstance(number, bool | np.bool_) else float)


def chars(string: str) -> np.ndarray:
    check_size(len(string))
    work.spend(len(string) / work.OBJECTS_A_STEP**2)
    return np.array(list(string), CHARACTER).reshape(min(1, len(string)), len(string))


def objects(items: Iterable[Any]) -> np.ndarray:
    """A column of the items, whatever they are."""
    array = np.fromiter(items, object)
    work.spend(array.size / work.OBJECTS_A_STEP)
    return array.reshape(-1, 1)


def cell(items: Iterable[Value]) -> Cell:
    return objects(items).T.view(Cell)


def column(numbers: Iterable[Any]) -> np.ndarray:
    """A column of numbers, any of which may be traced."""
    return settled(objects(numbers))


EMPTY = np.zeros((0, 0))
UNSET = np.zeros((0, 0))  # what does not exist yet, and takes the class of its first element
NO_CELLS = EMPTY.astype(object).view(Cell)
COLON = np.array([[":"]], CHARACTER)


def is_text(value: Value) -> bool:
    return isinstance(value, np.ndarray) and holds_text(value)


def is_numeric(value: Value) -> bool:
    return type(value) is np.ndarray and not is_text(value)


def is_traced(value: Value) -> bool:
    return type(value) is np.ndarray and value.dtype == object


def is_logical(value: Value) -> bool:
    if is_traced(value):
        return all(jnp.result_type(item) == np.bool_ for item in value.flat)
    return is_numeric(value) and value.dtype == np.bool_


def is_complex(value: Value) -> bool:
    if is_traced(value):
        return any(map(jnp.iscomplexobj, value.flat))
    return type(value) is np.ndarray and value.dtype == complex


def shape_of(value: Value) -> tuple[int, ...]:
    if isinstance(value, np.ndarray):
        return value.shape
    if isinstance(value, Padded):
        raise Refusal(_PADDED)
    return (1, 1)


def elements(value: np.ndarray) -> np.ndarray:
    """In MATLAB's order, down the columns."""
    return np.asarray(value).ravel("F")


def settled(array: np.ndarray) -> np.ndarray:
    """The array in the plainest form that holds it: not of objects or complex, unless it must."""
    if is_traced(array):
        work.spend(array.size / work.OBJECTS_A_STEP**2)
        if any(isinstance(item, jax.Array) for item in array.flat):
            return array
        array = array.astype(_class_of(array) if array.size else float)
    return array.real if array.dtype == complex and not array.imag.any() else array


def _class_of(value: Value) -> type:
    return bool if is_logical(value) else complex if is_complex(value) else float


def check_size(*lengths: float) -> None:
    if not math.prod(lengths) <= MAX_ELEMENTS:
        raise Refusal(f"This array is over the limit of {MAX_ELEMENTS:,} elements.")


def text(value: Value) -> str:
    if not is_text(value) or len(value) > 1:
        raise Refusal("One line of text is needed here.")
    work.spend(value.size / work.OBJECTS_A_STEP / 2)
    return "".join(value.flat)


def texts(value: Value) -> list[str]:
    """The elements of a cell, or the rows of a char matrix without their padding."""
    work.spend(np.size(value) / work.OBJECTS_A_STEP)
    if isinstance(value, Cell):
        return [text(item) for item in elements(value)]
    if is_text(value) and len(value) > 1:
        return ["".join(row).rstrip() for row in value]
    return [text(value)]


def numbers(value: Value) -> np.ndarray:
    """The value as floats, which must be known now."""
    if isinstance(value, Padded):
        raise Refusal(_PADDED)
    if type(value) is not np.ndarray:
        raise Refusal("Numbers are needed here, not a cell, a struct or a function.")
    if value.size > 1:
        work.spend(value.size / work.NUMBERS_A_STEP)
    if value.dtype == float:
        return value
    if is_traced(value):
        raise Refusal("This size, index or text cannot depend on the parameters.")
    if is_complex(value):
        raise Refusal("Complex numbers are not supported here. Take real, imag or abs first.")
    return (np.ascontiguousarray(value).view(np.uint32) if is_text(value) else value).astype(float)


def number(value: Value) -> float:
    if (array := numbers(value)).size != 1:
        raise Refusal(f"One number is needed here, not {describe(array)}.")
    return array.item()


def whole(value: Value) -> int:
    if not (result := number(value)).is_integer():
        raise Refusal(f"A whole number is needed here, not {result:g}.")
    return int(result)


def describe(value: Value) -> str:
    return "{} by {}".format(*shape_of(value))


def stacked(value: Value) -> Any:
    """The value as one array of NumPy or of JAX, which may be logical or complex."""
    if not is_traced(value):
        return value if is_numeric(value) else numbers(value)
    work.spend(work.TRACING * (value.size + 1) / 2)
    return jnp.array(list(value.flat), _class_of(value)).reshape(value.shape)


def dense(value: Value) -> Any:
    """The value as one array of floats, of NumPy or of JAX."""
    return real_or_nan(stacked(value)) if is_traced(value) else numbers(value)


def real_or_nan(array: jax.Array) -> jax.Array:
    """Traced numbers cannot be refused for being complex, so then they all become NaN."""
    if not jnp.iscomplexobj(array):
        return array.astype(float)
    return jnp.where((array.imag == 0).all(), array.real, jnp.nan)


def from_dense(array: Any) -> np.ndarray:
    """The inverse of `dense`. A vector becomes a column."""
    shape = (*np.shape(array), 1, 1)[:2]
    if not isinstance(array, jax.core.Tracer):
        array = np.asarray(array).reshape(shape)
        return settled(array) if array.dtype in (bool, float, complex) else array.astype(float)
    if array.size > MAX_TRACED_ELEMENTS:
        raise Refusal(f"Over {MAX_TRACED_ELEMENTS:,} numbers here depend on the parameters.")
    work.spend(work.TRACING * (1 + array.size / 2))
    return column(jnp.unstack(array.ravel()) if array.ndim else [array]).reshape(shape)


def compute(function: Callable[..., Any], *values: Value) -> np.ndarray:
    """`function(xp, *arrays)`, where `xp` is `jax.numpy` if a value is traced, or else NumPy."""
    return from_dense(function(jnp if any(map(is_traced, values)) else np, *map(dense, values)))


def elementwise(function: Callable[..., Any], *values: Value, takes_complex: bool = False) -> Value:
    shapes = {shape_of(value) for value in values}
    if len(shapes) > 1:
        try:
            check_size(*(shape := np.broadcast_shapes(*shapes)))
        except ValueError:
            sizes = " and ".join(map(describe, values))
            raise Refusal(f"The sizes {sizes} do not agree.") from None
        work.spend(1 + math.prod(shape) / work.NUMBERS_A_STEP)
    xp = jnp if any(map(is_traced, values)) else np
    if takes_complex and any(map(is_complex, values)):
        return from_dense(function(xp, *(stacked(value) + 0j for value in values)))
    if xp is jnp and shapes == {(1, 1)}:
        floats = (real_or_nan(jnp.asarray(v[0, 0])) if is_traced(v) else number(v) for v in values)
        return from_dense(function(jnp, *floats))
    return from_dense(function(xp, *map(dense, values)))


def concatenate(values: Sequence[Value], axis: int) -> Value:
    if len(values) == 1:
        return values[0]
    is_cell, has_text = any(isinstance(v, Cell) for v in values), any(map(is_text, values))
    parts = [value for value in values if 0 not in shape_of(value)]
    if not parts:
        empty = _joined_empties([value.shape for value in values], axis)
        return empty.astype(object).view(Cell) if is_cell else chars("") if has_text else empty
    if is_cell:
        parts = [part if isinstance(part, Cell) else cell([part]) for part in parts]
    elif not all(isinstance(part, np.ndarray) for part in parts):
        raise Refusal("Arrays of structs or of functions are not supported.")
    elif has_text:
        parts = [part if is_text(part) else as_characters(part) for part in parts]
    elif not all(map(is_logical, values)):
        parts = [from_dense(dense(part)) if is_logical(part) else part for part in parts]
    for part in parts:
        if part.shape[1 - axis] != parts[0].shape[1 - axis]:
            raise Refusal(f"Pieces of {describe(parts[0])} and {describe(part)} cannot be joined.")
    check_size(size := sum(part.size for part in parts))
    work.spend(len(parts) / 2 + is_cell * size / work.OBJECTS_A_STEP**2)
    joined = np.concatenate([np.asarray(part) for part in parts], axis)
    return joined.view(Cell) if is_cell else joined


def _joined_empties(shapes: list[tuple[int, ...]], axis: int) -> np.ndarray:
    """A table with no rows keeps its columns."""
    shapes = [shape for shape in shapes if any(shape)]
    if len({shape[1 - axis] for shape in shapes}) != 1:
        return np.zeros((0, 0))
    return np.concatenate(list(map(np.zeros, shapes)), axis)


def like(model: Value, value: np.ndarray) -> np.ndarray:
    """The value as a mask or as text, if the model is one."""
    if is_logical(model) and not is_logical(value):
        if not is_traced(value) and np.isnan(numbers(value)).any():
            raise Refusal("NaN is neither true nor false.")
        return compute(lambda _, x: x != 0, value)
    if is_text(model):
        return value if is_text(value) else as_characters(value)
    is_changed = is_text(value) or (is_logical(value) and not is_logical(model))
    return from_dense(dense(value)) if is_changed else value


def as_characters(value: Value) -> np.ndarray:
    codes = numbers(value)
    if not ((codes >= 0) & (codes <= sys.maxunicode)).all():
        raise Refusal("This number is not the code of a character. Use num2str.")
    return codes.astype(np.uint32).view(CHARACTER)


def to_python(value: Value) -> Any:
    """Numbers as a 2-D array, text as a string, a cell as a list, and a struct as a dict."""
    if isinstance(value, dict):
        items = value.items()
        return {k: to_python(v) for k, v in items if not isinstance(v, Handle | Deferred)}
    if isinstance(value, Cell):
        return [to_python(item) for item in elements(value)]
    if is_text(value):
        return texts(value) if len(value) > 1 else text(value)
    return None if not is_numeric(value) else value if is_complex(value) else numbers(value)
