"""Look into a traced function, and compile each distinct program only once.

A user's function is traced again in every run, because what it closes over may have changed. The
arrays of floats among that become arguments. So new data of the same shape give the same program,
and with it the same executable.
"""

import collections
import contextlib
import dataclasses
import functools
import gc
import hashlib
import math
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.extend import core

from mtsmc.runtime import kernels, machine
from mtsmc.runtime.config import in_float64
from mtsmc.runtime.staging import compiler_options, is_tracing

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
# The scope of a branch that does not count in the work of a usual evaluation.
SELDOM = "mtsmc_seldom"
# A guess at how often a `while` loop turns.
_TURNS = 8
# The scope of one that usually turns twice.
TWICE = "mtsmc_twice"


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

    def add(self, traced: Any, constants: Iterable[Any], repeats: int = 1) -> None:
        for constant in constants:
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
            scopes = str(equation.source_info.name_stack)
            turns = 0 if SELDOM in scopes else min(turns, 2) if TWICE in scopes else turns
            for inner in _subprograms(tuple(equation.params.values())):
                self.add(inner, getattr(inner, "consts", ()), repeats * turns)
            for variable in equation.invars:
                if isinstance(variable, core.Literal) and np.ndim(variable.val):
                    self._note(variable.val)
            sizes = [math.prod(getattr(out.aval, "shape", ())) for out in equation.outvars]
            self.statements += 1
            self.operations += repeats
            # What a `while` loop only carries along costs nothing.
            self.elements += repeats * sum(sizes) * (name != "while")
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


class Program:
    """A function as it was traced, which takes its `data` before its own arguments."""

    @collector_paused()
    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        # A function of its own, so that JAX traces afresh.
        traced, self.result = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*arguments)
        self._jaxpr, self.profile = traced.jaxpr, Profile()
        self._constants = [None if _is_data(each) else each for each in traced.consts]
        self.data = [np.array(each) for each in traced.consts if _is_data(each)]
        self.profile.add(traced, (each for each in self._constants if each is not None))

    def __call__(self, data: list[Any], *arguments: Any) -> Any:
        given = iter(data)
        constants = [next(given) if each is None else each for each in self._constants]
        results = jax.core.eval_jaxpr(self._jaxpr, constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.result), results)

    def identity(self, lowered: Any) -> Hashable | None:
        """Of something that calls it. Callbacks look alike in a text, which may lack constants."""
        text = hashlib.sha256(lowered.as_text().encode()).digest()
        constants = self.profile.constants.digest()
        return None if self.profile.callbacks else (text, constants, machine.devices())


def _is_data(constant: Any) -> bool:
    is_known = not isinstance(constant, jax.core.Tracer)
    return is_known and jax.dtypes.issubdtype(jax.typeof(constant).dtype, np.floating)


_known: Recent[Any] = Recent(128)
_compiler = ThreadPoolExecutor(thread_name_prefix="mtsmc-compile")


@collector_paused()
def compile_once(
    function: Callable[..., Any], program: Program, options: dict[str, Any], *arguments: Any
) -> Future:
    """Start to compile a caller of `program` in the background, unless that has been done."""
    lowered = jax.jit(function).lower(*arguments)
    if kernels.MARK in lowered.as_text():
        options = options | kernels.OPTIONS
    start = functools.partial(_compiler.submit, in_float64(lowered.compile), options)
    return _known.get(program.identity(lowered), start)


def shared(
    function: Callable[..., T], options: Callable[[], dict[str, Any]] = compiler_options
) -> Callable[..., T]:
    """Like `staging.compiled`, for a function that is made anew for each model or sample."""
    by_types: dict[Hashable, Callable[..., T]] = {}

    def call(*arguments: Any) -> T:
        if is_tracing():
            return function(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        if (types := (structure, machine.devices(), *map(jax.typeof, leaves))) not in by_types:
            program = Program(function, *arguments)
            fresh = jax.jit(program.__call__, compiler_options=options())
            identity = program.identity(fresh.lower(program.data, *arguments))
            key = identity and (identity, options, jax.tree.structure(program.result))
            by_types[types] = functools.partial(_known.get(key, lambda: fresh), program.data)
        return by_types[types](*arguments)

    return call
