"""What the built-in functions do with a vector whose length depends on the parameters."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from mtsmc.matlab import padded
from mtsmc.matlab.library import arrays
from mtsmc.matlab.spans import Span, within
from mtsmc.matlab.values import (
    Padded,
    Value,
    from_dense,
    real_or_nan,
    scalar,
    text,
    whole,
)


def find(value: Value, limit: Value = None, end: Value = None) -> Padded:
    found = padded.find(value)
    if limit is None:
        return found
    room = min(whole(limit), found.room)
    length = jnp.minimum(found.length, room)
    is_last = end is not None and {"first": False, "last": True}[text(end)]
    items = found.items[(found.length - length) * is_last + jnp.arange(room)]
    return Padded(found.holding(items).items, length, found.is_row)


def _filled(vector: Padded, filler: float) -> Value:
    """An ordinary column, with a number that changes nothing in the room that is not used."""
    return from_dense(jnp.where(vector.is_used, real_or_nan(vector.used_or(0.0)), filler))


def _reduction(name: str, filler: float) -> Callable[..., Value]:
    return lambda vector: arrays.FUNCTIONS[name](_filled(vector, filler))


def _extreme(name: str) -> Callable[..., Value]:
    """Of no numbers there is no largest either, so the results are padded too."""

    def extreme(vector: Padded) -> tuple[Value, ...]:
        found = arrays.FUNCTIONS[name](_filled(vector, jnp.nan), count=2)
        length = jnp.minimum(vector.length, 1)
        return tuple(Padded(padded.of(value).items, length, True) for value in found)

    return extreme


def _sort(vector: Padded) -> Padded:
    return vector.holding(jnp.sort(padded.of(_filled(vector, jnp.nan)).items))


def _size(vector: Padded, dimension: Value) -> Value:
    return padded.length_of(vector) if whole(dimension) == 1 + vector.is_row else scalar(1)


def _is_real(vector: Padded) -> Value:
    return from_dense(~jnp.isnan(real_or_nan(vector.used_or(0.0))).any())


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["numel", "length"], padded.length_of),
    "size": _size,
    "isempty": lambda vector: from_dense(vector.length == 0),
    "isscalar": lambda vector: from_dense(vector.length == 1),
    "isreal": _is_real,
    **{name: _reduction(name, 0.0) for name in ("sum", "any")},
    **{name: _reduction(name, 1.0) for name in ("prod", "all")},
    "nnz": lambda vector: within(Span(0, vector.room), _reduction("nnz", 0.0)(vector)),
    "mean": lambda vector: from_dense(real_or_nan(vector.used_or(0.0)).sum() / vector.length),
    **{name: _extreme(name) for name in ("max", "min")},
    "sort": _sort,
    "find": find,
}
