"""Look into a traced function, and compile each distinct program only once.

A user's function is traced again in every run, because the data that it closes over may have
changed. If the program that comes out is the same, so is the executable.
"""

import collections
import contextlib
import dataclasses
import gc
import hashlib
import math
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.extend import core

from mtsmc.numerics.fallback import SELDOM
from mtsmc.runtime.config import in_float64

T = TypeVar("T")

_LAPACK = frozenset(
    [
        "cholesky",
        "lu",
        "triangular_solve",
        "eig",
        "eigh",
        "geqrf",
        "geqp3",
        "householder_product",
        "ormqr",
        "qr",
        "svd",
        "schur",
        "hessenberg",
        "tridiagonal",
        "tridiagonal_solve",
    ]
)
# A guess at how often a `while` loop turns.
_TURNS = 8


class Recent(Generic[T]):
    """A cache of the values last used."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.RLock()
        self._values: collections.OrderedDict[Hashable, T] = collections.OrderedDict()

    def get(self, key: Hashable | None, make: Callable[[], T]) -> T:
        """The value for `key`, made if need be. A key of None is never kept."""
        if key is None:
            return make()
        with self._lock:
            value = self._values.pop(key) if key in self._values else make()
            self._values[key] = value
            while len(self._values) > self._size:
                self._values.popitem(last=False)
            return value


@dataclasses.dataclass
class Profile:
    """Rough figures for one call of a function, from its trace alone."""

    statements: int = 0
    operations: int = 0  # statements, times the turns of their loops
    elements: int = 0
    largest: int = 0  # bytes of the largest array
    lapack: bool = False
    callbacks: bool = False
    names: set[str] = dataclasses.field(default_factory=set)  # that its values were given
    constants: Any = dataclasses.field(default_factory=hashlib.sha256)

    @classmethod
    def of(cls, traced: Any) -> "Profile":
        profile = cls()
        profile._add(traced, 1)
        return profile

    def _add(self, traced: Any, repeats: int) -> None:
        for constant in getattr(traced, "consts", ()):
            self._note(constant)
        for equation in getattr(traced, "jaxpr", traced).eqns:
            name = equation.primitive.name
            self.lapack |= name in _LAPACK
            self.callbacks |= "callback" in name or name.startswith("debug")
            if name == "name":
                self.names.add(equation.params["name"])
            turns = (
                equation.params["length"] if name == "scan" else _TURNS if name == "while" else 1
            )
            if SELDOM in str(equation.source_info.name_stack):
                turns = 0
            for inner in _subprograms(tuple(equation.params.values())):
                self._add(inner, repeats * turns)
            for variable in equation.invars:
                if isinstance(variable, core.Literal) and np.ndim(variable.val):
                    self._note(variable.val)
            sizes = [math.prod(getattr(out.aval, "shape", ())) for out in equation.outvars]
            self.statements += 1
            self.operations += repeats
            self.elements += repeats * sum(sizes)
            self.largest = max([self.largest, *(8 * size for size in sizes)])

    def _note(self, constant: Any) -> None:
        if isinstance(constant, jax.core.Tracer):
            return
        if jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key):
            with jax.ensure_compile_time_eval():
                constant = jax.random.key_data(constant)
        self.constants.update(np.asarray(constant).tobytes())


def _subprograms(value: Any) -> Iterator[Any]:
    if isinstance(value, core.ClosedJaxpr | core.Jaxpr):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _subprograms(item)


_executables: Recent[Future] = Recent(64)
_compiler = ThreadPoolExecutor(thread_name_prefix="mtsmc-compile")


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Tracing makes so many objects that Python would search them for cycles again and again."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@collector_paused()
def compile_once(
    function: Callable[..., Any], profile: Profile, options: dict[str, Any], *arguments: Any
) -> Future:
    """Start to compile in the background, unless the same program has been compiled before."""
    lowered = jax.jit(function).lower(*arguments)
    # Two callbacks look alike in a program's text, and its constants may be kept outside it.
    text = hashlib.sha256(lowered.as_text().encode()).digest()
    key = None if profile.callbacks else (text, profile.constants.digest())
    return _executables.get(key, lambda: _compiler.submit(in_float64(lowered.compile), options))
