"""Read and write parts of arrays, with subscripts that count from one."""

import math
from collections.abc import Sequence

import numpy as np

from mtsmc.matlab import work
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.values import (
    EMPTY,
    UNSET,
    Cell,
    Names,
    Value,
    cell,
    check_size,
    describe,
    elements,
    is_text,
    like,
    numbers,
    settled,
    shape_of,
)

_STEPS_A_SUBSCRIPT = 3
_PASSES_A_SUBSCRIPT = 3  # to check that it is whole and in range
_STEPS_A_DELETION = 5


def extent(value: Value, position: int, count: int) -> int:
    """What `end` means at this position among `count` subscripts."""
    shape = shape_of(value)
    return math.prod(shape) if count == 1 else (*shape, *[1] * count)[position]


def count_of(value: Value, subscripts: Sequence[Value]) -> int:
    """How many elements the subscripts pick."""
    return math.prod(map(len, _indices(value, subscripts)))


def select(value: Value, subscripts: Sequence[Value]) -> Value:
    if not subscripts:
        return value
    if not isinstance(value, np.ndarray):
        return _only(select(cell([value]), subscripts))
    indices = _indices(value, subscripts)
    for position, index in enumerate(indices):
        if index.size and index.max() >= extent(value, position, len(indices)):
            raise Refusal(f"Index {index.max() + 1} is outside an array of {describe(value)}.")
    check_size(*map(len, indices))
    work.spend(math.prod(map(len, indices)) / work.NUMBERS_A_STEP)
    if len(indices) == 2:
        result = np.asarray(value)[np.ix_(*indices)]
        if isinstance(value, Names) and result.size == 1 and is_colon(subscripts[1]):
            return result[0, 0]
    else:
        shape = _shape_selected(value, subscripts[0], len(indices[0]))
        result = np.asarray(value).T.flat[indices[0]].reshape(shape, order="F")
    return result.view(Cell) if isinstance(value, Cell) else settled(result)


def replace(value: Value, subscripts: Sequence[Value], new: Value) -> Value:
    """The value with the selected elements set to `new`, grown as far as needed."""
    if isinstance(value, Cell) and not isinstance(new, Cell):
        new = cell([new])
    if not (isinstance(value, np.ndarray) and isinstance(new, np.ndarray)):
        return _only(replace(cell([value]), subscripts, cell([new])))
    if value.size and isinstance(new, Cell) and not isinstance(value, Cell):
        raise Refusal("A cell cannot be put into an array of numbers or text.")
    if value is not UNSET and not isinstance(new, Cell):  # An array that exists keeps its class.
        new = like(value, new)
    indices = _indices(value, subscripts)
    if value.shape == (0, 0) and len(indices) == 2:
        indices = _fitted(indices, subscripts, new)
    check_size(*(counts := [len(index) for index in indices]))
    work.spend(math.prod(counts) / work.NUMBERS_A_STEP)
    fits = len(counts) == 1 or [n for n in counts if n != 1] == [n for n in new.shape if n != 1]
    if new.size != 1 and not (fits and new.size == math.prod(counts)):
        places = " by ".join(map(str, counts))
        raise Refusal(f"An array of {describe(new)} does not fit into {places} places.")

    result = np.zeros(
        _shape_grown(value, indices), np.result_type(value, new) if value.size else new.dtype, "F"
    )
    if isinstance(new, Cell):
        work.spend(result.size / work.OBJECTS_A_STEP**2)
        result.fill(EMPTY)
    if value.size:
        result[: value.shape[0], : value.shape[1]] = value
    if len(indices) == 1:
        result.reshape(-1, order="F")[indices[0]] = elements(new)
    else:
        result[np.ix_(*indices)] = new if new.size == 1 else new.reshape(counts)
    return result.view(Cell) if isinstance(new, Cell) else settled(result)


def delete(value: Value, subscripts: Sequence[Value]) -> Value:
    """What `value(subscripts) = []` leaves."""
    if not isinstance(value, np.ndarray):
        raise Refusal("Only the elements of an array can be deleted.")
    select(value, subscripts)
    work.spend(_STEPS_A_DELETION + value.size / work.OBJECTS_A_STEP**2)
    indices = _indices(value, subscripts)
    kept = [np.delete(np.arange(extent(value, i, len(indices))), x) for i, x in enumerate(indices)]
    if len(indices) == 1:
        return select(value, [kept[0][None] + 1.0]) if indices[0].size else value
    if kept[0].size and kept[1].size:
        raise Refusal("Only whole rows or whole columns can be deleted.")
    by_rows = is_colon(subscripts[1]) or (kept[0].size and not is_colon(subscripts[0]))
    return settled(value[kept[0]] if by_rows else value[:, kept[1]])


def _only(items: Cell) -> Value:
    if items.size != 1:
        raise Refusal("Arrays of structs or of functions are not supported.")
    return items[0, 0]


def is_colon(subscript: Value) -> bool:
    return is_text(subscript) and subscript.tolist() == [[":"]]


def _indices(value: Value, subscripts: Sequence[Value]) -> list[np.ndarray]:
    """The positions from zero that each subscript selects."""
    indices = [_index(s, extent(value, i, len(subscripts))) for i, s in enumerate(subscripts)]
    if not indices or any(index.tolist() != [0] for index in indices[2:]):
        raise Refusal("Only arrays of one or two dimensions are supported.")
    return indices[:2]


def _index(subscript: Value, length: int) -> np.ndarray:
    if is_colon(subscript):
        work.spend(_STEPS_A_SUBSCRIPT + length / work.NUMBERS_A_STEP)
        return np.arange(length)
    positions = elements(numbers(subscript))
    work.spend(_STEPS_A_SUBSCRIPT + positions.size * _PASSES_A_SUBSCRIPT / work.NUMBERS_A_STEP)
    if subscript.dtype == bool:
        return np.flatnonzero(positions)
    if not ((positions >= 1) & (positions % 1 == 0)).all():
        raise Refusal("An index must be a whole number from 1.")
    check_size(positions.max(initial=0))
    return positions.astype(np.intp) - 1


def _shape_selected(value: np.ndarray, subscript: np.ndarray, count: int) -> tuple[int, ...]:
    """That of the subscript, except that a vector from a vector keeps its direction."""
    if is_colon(subscript):
        return (count, 1)
    shape = subscript.shape
    if subscript.dtype == bool and subscript.size == 1:
        return (count, count)
    if subscript.dtype == bool:
        shape = (1, count) if len(subscript) == 1 else (count, 1)
    if 1 in shape and 1 in value.shape and value.size != 1:
        return (1, count) if len(value) == 1 else (count, 1)
    return shape


def _fitted(
    indices: list[np.ndarray], subscripts: Sequence[Value], new: np.ndarray
) -> list[np.ndarray]:
    """In an array that does not exist yet, a colon takes its length from what is put there."""
    lengths = [new.size if len(indices[1 - i]) == 1 else new.shape[i] for i in range(2)]
    return [np.arange(lengths[i]) if is_colon(subscripts[i]) else indices[i] for i in range(2)]


def _shape_grown(value: np.ndarray, indices: list[np.ndarray]) -> tuple[int, ...]:
    needed = [int(index.max(initial=-1)) + 1 for index in indices]
    if len(needed) == 1:
        if needed[0] <= value.size:
            return value.shape
        if min(value.shape) > 1:
            raise Refusal(f"Index {needed[0]} is outside an array of {describe(value)}.")
        shape = (needed[0], 1) if len(value) > 1 else (1, needed[0])
    else:
        shape = (max(needed[0], len(value)), max(needed[1], value.shape[1]))
    check_size(*shape)
    return shape
