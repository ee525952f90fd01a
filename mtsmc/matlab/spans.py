"""The bounds that are known of traced counts and indices.

`hits(count) = j` may make `hits` longer. If `count` depends on the parameters, room for it can be
set aside only because its span is known: it started at zero, and was raised at most so many times.
"""

import math
import weakref
from typing import Any, NamedTuple

import jax
import numpy as np


class Span(NamedTuple):
    low: float = -math.inf
    high: float = math.inf


_KNOWN: dict[int, tuple[Any, Span]] = {}  # weakly, by the id of a JAX array


def span_of(*arrays: Any) -> Span:
    """What holds of every number in these, which are numbers or arrays of any kind."""
    spans = [_span(item) for array in arrays for item in _parts(array)] or [Span(0, 0)]
    return Span(min(span.low for span in spans), max(span.high for span in spans))


def within(span: Span, array: Any) -> Any:
    """The array itself, with a note that its numbers are in the span."""
    if math.isfinite(span.low) and math.isfinite(span.high):
        for item in _parts(array):
            if isinstance(item, jax.Array):
                _note(item, span)
    return array


def _parts(array: Any) -> Any:
    return array.flat if isinstance(array, np.ndarray) else [array]


def _span(item: Any) -> Span:
    if not isinstance(item, jax.Array):
        return Span() if np.isnan(item) or np.iscomplexobj(item) else Span(float(item), float(item))
    if item.dtype == bool:
        return Span(0, 1)
    return _KNOWN[id(item)][1] if id(item) in _KNOWN else Span()


def _note(array: jax.Array, span: Span) -> None:
    key = id(array)
    _KNOWN[key] = weakref.ref(array, lambda _: _KNOWN.pop(key, None)), span
