"""What a run would ask of an accelerator, counted on a CPU: its batches, and its reads."""

import contextlib
import ctypes
import dataclasses
import weakref
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np

from mtsmc.evaluation.batching import Batch, Limits
from mtsmc.evaluation.likelihood import TracedDensity
from mtsmc.numerics.platforms import CPU, forms_for
from mtsmc.runtime.programs import Recent

_GET_BUFFER = 1  # the number of that slot in Python's stable ABI


@dataclasses.dataclass
class Traffic:
    reads: int = 0  # of arrays that the host did not have yet
    calls: int = 0  # of a likelihood's program, that computed anything
    real_rows: int = 0
    computed_rows: int = 0


@contextlib.contextmanager
def counted() -> Iterator[Traffic]:
    """Of the likelihoods, apart from the prior. The CPU must be JAX's one device.

    It computes each wide chunk in narrow ones of its own, which takes far less time.
    """
    traffic, kind = Traffic(), type(jax.numpy.zeros(1))
    value, known, calls = kind._value, weakref.WeakValueDictionary(), []

    def read(array: Any) -> Any:
        traffic.reads += known.get(id(array)) is not array
        known[id(array)] = array
        return value.fget(array)

    def made(density: TracedDensity, *arguments: Any) -> None:
        make(density, *arguments)
        batch = density._values
        with forms_for(CPU):
            twin = Batch(density.of_position, batch._size, Limits())

        def executable(_: Any, words: Any, rows: Any, indices: Any) -> Any:
            with mock.patch.object(kind, "_value", value):
                words, rows, indices = map(np.asarray, (words, rows, indices))
                calls.append((real := int(np.sum(indices >= 0)), real + -real % batch._width))
                return jax.device_put(twin(words, rows, indices >= 0))

        twin.prepare()
        batch._executable, batch._compiling, batch._data = executable, twin._compiling, None

    make = TracedDensity.__init__
    with (
        _without_views(kind),
        mock.patch.object(kind, "_value", property(read)),
        mock.patch.object(TracedDensity, "__init__", made),
        mock.patch("mtsmc.evaluation.likelihood._likelihoods", Recent(16)),
    ):
        yield traffic
    traffic.calls = sum(real > 0 for real, _ in calls)
    traffic.real_rows, traffic.computed_rows = np.sum([(0, 0), *calls], axis=0).tolist()


@contextlib.contextmanager
def _without_views(kind: type) -> Iterator[None]:
    """NumPy views a CPU's arrays in place, unseen. Without that, it must ask as it does a GPU."""
    find = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_int)
    function = find(("PyType_GetSlot", ctypes.pythonapi))(kind, _GET_BUFFER)
    words = (ctypes.c_void_p * (type.__basicsize__ // 8)).from_address(id(kind))
    place = list(words).index(function)
    words[place] = None
    try:
        yield
    finally:
        words[place] = function
