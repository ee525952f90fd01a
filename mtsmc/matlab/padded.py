"""Vectors whose length depends on the parameters, and the indices that do.

`x(x > 0)`, `find` and a list that grows under a condition all give one. A compiled program has
fixed sizes, so such a vector is held with room for the most that it could have, and its length.
Where MATLAB would raise an error, as on an index past the end, `require` fails the draw.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from mtsmc.matlab import indexing
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.spans import Span, span_of, within
from mtsmc.matlab.values import (
    COLON,
    MAX_TRACED_ELEMENTS,
    Padded,
    Value,
    dense,
    from_dense,
    is_logical,
    is_numeric,
    is_traced,
    like,
    number,
    stacked,
)

Require = Callable[[Any], None]  # takes a traced condition, without which MATLAB raises an error

_ZERO = np.zeros((1, 1))
_NOT_A_VECTOR = "Only the length of a vector of numbers may depend on the parameters."


def is_among(values: Sequence[Value]) -> bool:
    return any(isinstance(value, Padded) for value in values)


def is_vector(value: Value) -> bool:
    return isinstance(value, Padded) or (is_numeric(value) and min(value.shape) <= 1)


def of(value: Value) -> Padded:
    """Any vector in padded form."""
    if not is_vector(value):
        raise Refusal(_NOT_A_VECTOR)
    return value if isinstance(value, Padded) else _flat(value)


def items_of(vector: Padded) -> np.ndarray:
    """All that the vector has room for, as an ordinary column."""
    return within(span_of(vector.items), from_dense(vector.items))


def length_of(vector: Padded) -> np.ndarray:
    return within(Span(0, vector.room), from_dense(jnp.asarray(vector.length, float)))


def exactly(value: Value, length: int, require: Require) -> Value:
    """An ordinary vector, for a place where no other length would do."""
    if not isinstance(value, Padded):
        return value
    require(value.length == length)
    column = items_of(value.holding(_widened(value, length)[:length]))
    return column.T if value.is_row else column


def single(value: Value, require: Require) -> Value:
    """A number that may be missing, as from `find(x, 1)`, where it must be there."""
    if isinstance(value, Padded) and value.room > 1:
        raise Refusal("Here the length of a vector cannot depend on the parameters.")
    return exactly(value, 1, require)


def choose(condition: Any, first: Value, second: Value) -> Padded:
    first, second = of(first), of(second)
    room = max(first.room, second.room)
    items = jnp.where(condition, _widened(first, room), _widened(second, room))
    length = jnp.where(condition, first.length, second.length)
    return Padded(_like_all(items, first, second), length, _direction(first, second))


def find(value: Value) -> Padded:
    """The positions of what is not zero."""
    vector = _flat(value)
    is_found = vector.is_used & (vector.items != 0)
    positions = jnp.argsort(~is_found, stable=True) + 1.0
    return Padded(within(Span(1, vector.room), positions), is_found.sum(), vector.is_row)


def colon(start: Value, stop: Value) -> Padded:
    first, last = span_of(start).low, span_of(stop).high
    room = _room(last - first + 1)
    start, stop = dense(start).reshape(()), dense(stop).reshape(())
    items = within(Span(first, last), start + jnp.arange(room))
    return Padded(items, jnp.maximum(jnp.floor(stop - start) + 1, 0).astype(int), True)


def elementwise(function: Callable[..., Value], values: Sequence[Value], require: Require) -> Value:
    """`function` of vectors of one length, any of which may be a single number instead."""
    vectors = [of(value) for value in values if not _is_single(value)]
    room, length = max(vector.room for vector in vectors), vectors[0].length
    for vector in vectors[1:]:
        require((vector.length == length) | (vector.length == 1) | (length == 1))
        length = jnp.where(length == 1, vector.length, length)

    def spread(vector: Padded) -> Value:
        items = _widened(vector, room)
        items = jnp.where(vector.length == 1, items[0], items) if vectors[1:] else items
        return items_of(vector.holding(items))

    result = function(*(value if _is_single(value) else spread(of(value)) for value in values))
    return Padded(_flat(result).items, length, _direction(*vectors))


def concatenate(values: Sequence[Value], axis: int, require: Require) -> Value:
    if len(values) == 1:
        return values[0]
    vectors = list(map(of, values))
    for value, vector in zip(values, vectors, strict=True):
        if vector.room > 1 and vector.is_row != bool(axis):
            if not isinstance(value, Padded):
                raise Refusal(_NOT_A_VECTOR)
            require(vector.length <= 1)
    is_used = jnp.concatenate([vector.is_used for vector in vectors])
    items = jnp.concatenate([vector.items for vector in vectors])
    items = items[jnp.argsort(~is_used, stable=True)]
    return Padded(_like_all(items, *vectors), is_used.sum(), bool(axis))


def select(value: Value, subscripts: Sequence[Value], require: Require) -> Value:
    source = _flat(value)
    subscripts = _along(value, subscripts, source.is_row)
    if len(subscripts) == 2:
        rows, columns = _grid(value, subscripts, require)
        return from_dense(jnp.asarray(stacked(value))[rows, columns])
    (subscript,) = subscripts
    if indexing.is_colon(subscript):
        return Padded(source.items, source.length, False)
    index = _positions(subscript, source.length, require)
    items = source.holding(_widened(source, 1)[_from_zero(index)]).items
    is_row = source.is_row if is_vector(value) and source.room > 1 else index.is_row
    if not isinstance(index.length, int):
        return Padded(items, index.length, is_row)
    column = items_of(Padded(items, index.length, False))
    if not (is_vector(subscript) or is_logical(subscript)):
        return column.reshape(subscript.shape, order="F")
    return column.T if is_row else column


def replace(value: Value, subscripts: Sequence[Value], new: Value, require: Require) -> Value:
    is_row = _grows_as_row(value, subscripts)
    subscripts = _along(value, subscripts, is_row)
    if len(subscripts) == 2:
        if any(
            is_traced(s) and span_of(s).high > n
            for s, n in zip(subscripts, value.shape, strict=True)
        ):
            raise Refusal("The size of a matrix cannot depend on the parameters.")
        rows, columns = _grid(value, subscripts, require)
        new = exactly(new, rows.size * columns.size, require)
        block = dense(indexing.replace(np.zeros((rows.size, columns.size)), [COLON, COLON], new))
        return like(value, from_dense(jnp.asarray(dense(value)).at[rows, columns].set(block)))
    target, source = _flat(value), _flat(new)
    index = _positions(subscripts[0], math.inf, require)
    require((source.length == 1) | (source.length == index.length))
    room = max(target.room, _room(span_of(index.items).high))
    given = _widened(source, max(index.room, 1))[: max(index.room, 1)]
    given = jnp.where(source.length == 1, given[0], given)[: index.room]
    old = jnp.where(jnp.arange(room) < target.length, _widened(target, room), 0.0)
    places = jnp.where(index.is_used, _from_zero(index), room)
    items = old.astype(jnp.result_type(old, given)).at[places].set(given, mode="drop")
    items = (
        items != 0 if target.items.dtype == bool else _like_all(items, target, source, of(_ZERO))
    )
    if not isinstance(value, Padded) and room == value.size:
        return items_of(Padded(items, room, False)).reshape(value.shape, order="F")
    if not is_vector(value):
        raise Refusal(_NOT_A_VECTOR)
    reach = jnp.where(index.is_used, places + 1, 0).max(initial=0)
    return Padded(items, jnp.maximum(target.length, reach), is_row)


def delete(value: Value, subscripts: Sequence[Value], require: Require) -> Value:
    vector = of(value)
    if len(subscripts := _along(value, subscripts, vector.is_row)) > 1:
        raise Refusal(_NOT_A_VECTOR)
    index = _positions(subscripts[0], vector.length, require)
    is_named = (_from_zero(index) == jnp.arange(vector.room)[:, None]) & index.is_used
    return select(vector, [Padded(~is_named.any(1), vector.length, vector.is_row)], require)


def _flat(value: Value) -> Padded:
    """The elements of any array of numbers, down its columns."""
    if isinstance(value, Padded):
        return value
    if not is_numeric(value):
        raise Refusal("Only in an array of numbers may an index depend on the parameters.")
    items = jnp.asarray(stacked(value)).ravel("F")
    return Padded(within(span_of(value), items), value.size, len(value) == 1)


def _is_single(value: Value) -> bool:
    return is_numeric(value) and value.size == 1


def _room(most: float) -> int:
    if not most <= MAX_TRACED_ELEMENTS:
        raise Refusal("This size depends on the parameters, and no bound on it is known.")
    return max(int(most), 0)


def _widened(vector: Padded, room: int) -> Any:
    return jnp.pad(vector.items, (0, room - vector.room)) if room > vector.room else vector.items


def _like_all(items: Any, *sources: Padded) -> Any:
    return within(span_of(*(source.items for source in sources if source.room)), items)


def _direction(*vectors: Padded) -> bool:
    """Whether they are rows. One number is both a row and a column."""
    if len(directions := {vector.is_row for vector in vectors if vector.room > 1}) > 1:
        raise Refusal(_NOT_A_VECTOR)
    return directions.pop() if directions else True


def _grows_as_row(value: Value, subscripts: Sequence[Value]) -> bool:
    vector = _flat(value)
    if vector.room > 1:
        return vector.is_row
    return len(subscripts) == 1 or _is_first(subscripts[0])


def _is_first(subscript: Value) -> bool:
    is_known = _is_single(subscript) and not is_traced(subscript)
    return indexing.is_colon(subscript) or (is_known and number(subscript) == 1)


def _along(value: Value, subscripts: Sequence[Value], is_row: bool) -> Sequence[Value]:
    """The subscripts, without one that only picks the single row or column of a vector."""
    if len(subscripts) == 2 and is_vector(value) and _is_first(subscripts[not is_row]):
        return [subscripts[is_row]]
    if len(subscripts) != 1 and (len(subscripts) != 2 or not is_numeric(value)):
        raise Refusal(_NOT_A_VECTOR)
    return subscripts


def _positions(subscript: Value, extent: Any, require: Require) -> Padded:
    """The indices that a subscript stands for, which must be whole and from 1 to `extent`."""
    index = _flat(subscript)
    if index.items.dtype == bool:
        index = find(index)
    is_valid = (index.items >= 1) & (index.items <= extent) & (index.items % 1 == 0)
    require((is_valid | ~index.is_used).all())
    return index


def _from_zero(index: Padded) -> Any:
    return jnp.where(index.is_used, index.items - 1, 0).astype(int)


def _grid(matrix: Value, subscripts: Sequence[Value], require: Require) -> tuple[Any, ...]:
    """The rows and the columns that two subscripts pick, whose numbers must be known."""

    def indices(subscript: Value, extent: int) -> Any:
        if isinstance(subscript, Padded) and subscript.room == 1:
            subscript = exactly(_positions(subscript, extent, require), 1, require)
        if isinstance(subscript, Padded) or (is_traced(subscript) and is_logical(subscript)):
            raise Refusal(_NOT_A_VECTOR)
        if not is_traced(subscript):
            subscript = indexing.select(np.arange(1.0, extent + 1)[None], [subscript])
        return _from_zero(_positions(subscript, extent, require))

    return jnp.ix_(*map(indices, subscripts, matrix.shape))
