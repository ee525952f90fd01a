"""How a batch of evaluations is spread over chunks, cores, devices and processes.

Rows that need no evaluation are dropped first. Each process takes a share of the rest, and deals
it out to its devices, or to one thread for each core if it has a single CPU device. Each of
those loops over chunks, and a chunk is evaluated at once under `vmap`. On a CPU it is as large as
stays in cache. On an accelerator it is the device's share of the swarm, if that fits its memory,
and rows that come from the device stay there.

A row's key depends on its index alone, so the layout changes no result beyond rounding.
"""

import copy
import functools
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from mtsmc.evaluation.dealing import across_devices, across_processes
from mtsmc.numerics import splitmix
from mtsmc.numerics.platforms import CPU, forms_for, platform
from mtsmc.runtime import kernels, machine
from mtsmc.runtime.activity import doing
from mtsmc.runtime.config import in_float64
from mtsmc.runtime.programs import Program, compile_once
from mtsmc.runtime.staging import compiler_options, is_tracing

# On a CPU, the average operation of a chunk should have about this many elements.
_ELEMENTS_IN_CACHE = 2048
_WIDEST_ON_CPU = 32
# An accelerator takes hardly longer for so many rows than for one.
_FILLING = 1024
# It gets a second program of that width if its own is so many times wider, and wider than a batch.
_FAR_WIDER = 4
# One call of the compiled program takes up to this many rows, so it serves any number of them.
_BLOCK = 512
# Below this many elements of work, a thread costs more than it saves.
_WORTH_A_THREAD = 2e6
# The arrays alive at one time come to a few times the largest.
_LIVE_ARRAYS = 4


class Limits(NamedTuple):
    memory_budget: float | None = None
    chunk_size: int | None = None
    num_rows: int | None = None  # in the usual batch, on an accelerator

    def for_batches_of(self, count: int) -> "Limits":
        return self if platform() == CPU else self._replace(num_rows=count)

    @property
    def bytes(self) -> float:
        if self.memory_budget is not None:
            return self.memory_budget
        devices = machine.devices()
        if on_device := (devices[0].memory_stats() or {}).get("bytes_limit"):
            return on_device * len(devices) / 2
        return machine.memory() / 2

    def require(self, needed: float, what: str, remedy: str) -> None:
        if needed > self.bytes:
            raise MemoryError(
                f"{what} needs about {needed / 1e6:,.1f} MB, but the memory budget is "
                f"{self.bytes / 1e6:,.1f} MB. {remedy}, or raise Tuning(memory_budget=...)."
            )


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(machine.cores(), thread_name_prefix="mtsmc")


class Batch:
    """`function(row, key)` for every live row of an `(N, size)` array; the others get −inf."""

    def __init__(self, function: Callable[[Array, Array], Array], size: int, limits: Limits):
        self._size, self._limits = size, limits
        shapes = jax.ShapeDtypeStruct((size,), float), jax.ShapeDtypeStruct((2,), np.uint32)
        # Inside a user's own program, there is no telling for which device it will be lowered.
        self._forms = forms_for.value if is_tracing() else platform()
        with forms_for(self._forms):
            self._program = Program(lambda row, w: function(row, splitmix.from_key(w)), *shapes)
        self._shape, self.profile = self._program.result.shape, self._program.profile
        self._devices, self._on_cpu = machine.devices(), platform() == CPU
        self._workers = machine.cores() if self._on_cpu and len(self._devices) == 1 else 1
        self._width = self._choose_width()
        calls_out = self.profile.lapack or self.profile.callbacks
        self._joins_kernels = machine.is_on_cpu() and not calls_out
        self._compiling: Future | None = None
        self._executable: Any = None

    def __call__(self, key: Array, rows: Array, live: Array | None = None) -> Array:
        if is_tracing():
            return self._traced(key, rows, live)
        if self._width >= _FAR_WIDER * max(_FILLING, len(rows) / len(self._devices)):
            return self._narrow(key, rows, live)
        self._wait_for_executable()
        is_on_device = not self._on_cpu and isinstance(rows, Array) and len(rows) > 0
        if is_on_device and jax.process_count() == 1:
            return across_devices(self._call, len(self._devices), self._block, key, rows, live)
        words, table = np.asarray(splitmix.words_of(key))[:2], np.asarray(rows)
        evaluate = functools.partial(self._evaluate, words, table)
        return across_processes(evaluate, table, live, self._shape)

    def one(self, row: Array, words: Array) -> Array:
        return self._program(self._program.data, row, words)

    def prepare(self, options: Callable[[], dict[str, Any]] = compiler_options) -> None:
        """Start to compile in the background."""
        if self._compiling is not None:
            return
        program, count = self._loop, len(self._devices) * self._block
        shapes = [((2,), np.uint32), ((count, self._size), float), ((count,), np.int32)]
        shardings: list[Any] = [None] * 4
        if len(self._devices) > 1:
            mesh, split = Mesh(self._devices, ("rows",)), PartitionSpec("rows")
            specs = (PartitionSpec(), PartitionSpec(), split, split)
            program = jax.shard_map(
                program, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False
            )
            shardings = [NamedSharding(mesh, spec) for spec in specs]
        self._data = jax.device_put(self._program.data, shardings[0])
        self._shardings = shardings[1:]
        arguments = (
            self._data,
            *(
                jax.ShapeDtypeStruct(*shape, sharding=sharding)
                for shape, sharding in zip(shapes, self._shardings, strict=True)
            ),
        )
        with forms_for(self._forms), kernels.allowed(self._joins_kernels):
            self._compiling = compile_once(
                lambda *a: program(*a), self._program, options(), *arguments
            )

    @property
    def is_compiled(self) -> bool:
        return self._compiling is not None and self._compiling.done()

    @property
    def free_rows(self) -> int:
        """On an accelerator, those that take about as long as one does. Otherwise zero."""
        is_wide = not self._on_cpu and self._width > 1
        return is_wide * min(self._width, _FILLING) * len(self._devices) * jax.process_count()

    @functools.cached_property
    def _narrow(self) -> "Batch":
        narrow = copy.copy(self)
        narrow._width, narrow._compiling, narrow._executable = _FILLING, None, None
        return narrow

    @property
    def _block(self) -> int:
        return self._width * max(1, _BLOCK // self._width)

    def _choose_width(self) -> int:
        profile, limits = self.profile, self._limits
        # Batched LAPACK calls can deadlock on a CPU.
        if profile.callbacks or (profile.lapack and self._devices[0].platform == "cpu"):
            return 1
        at_once = self._workers * len(self._devices)
        fits = max(limits.bytes / (at_once * _LIVE_ARRAYS * max(profile.largest, 1)), 1)
        if limits.chunk_size is not None and limits.chunk_size <= fits:
            return limits.chunk_size
        if not self._on_cpu:
            share = (limits.num_rows or _FILLING) / (len(self._devices) * jax.process_count())
            return math.ceil(share / math.ceil(share / fits))
        in_cache = _ELEMENTS_IN_CACHE * profile.operations / max(profile.elements, 1)
        width = limits.chunk_size or min(in_cache, _WIDEST_ON_CPU)
        return 2 ** int(np.log2(max(min(width, fits), 1)))

    def _wait_for_executable(self) -> None:
        """Compiling gives the true need and allocates nothing, so narrow until a chunk fits."""
        while self._executable is None:
            self.prepare()
            assert self._compiling is not None
            with doing("compiling"):
                if self._compiling.exception() and self._joins_kernels:
                    self._joins_kernels, self._compiling = False, None
                    continue
                executable = self._compiling.result()
            needed = len(self._devices) * executable.memory_analysis().temp_size_in_bytes
            if self._width > 1 and needed * self._workers > self._limits.bytes:
                halvings = math.ceil(math.log2(needed * self._workers / self._limits.bytes))
                self._width, self._compiling = max(self._width >> halvings, 1), None
                continue
            self._limits.require(needed, "One evaluation", "Use a smaller filter or model")
            self._workers = int(min(self._workers, self._limits.bytes // max(needed, 1)))
            self._executable = executable

    def _loop(self, data: list[Any], words: Array, rows: Array, indices: Array) -> Array:
        """Evaluate whole chunks until the indices turn negative."""
        width, key = self._width, splitmix.from_key(words)

        def one(row: Array, index: Array) -> Array:
            return self._program(data, row, jax.random.key_data(jax.random.fold_in(key, index)))

        def chunk(number: Array, values: Array) -> Array:
            these = [lax.dynamic_slice_in_dim(a, number * width, width) for a in (rows, indices)]
            new = jax.vmap(one)(*these) if width > 1 else one(these[0][0], these[1][0])[None]
            return lax.dynamic_update_slice_in_dim(values, new, number * width, 0)

        num_chunks = -(-jnp.sum(indices >= 0) // width)
        return lax.fori_loop(0, num_chunks, chunk, jnp.zeros((len(rows), *self._shape)))

    def _traced(self, key: Array, rows: Array, live: Array | None) -> Array:
        count = len(rows)
        live = jnp.ones(count, bool) if live is None else live
        (indices,) = jnp.nonzero(live, size=count + -count % self._width, fill_value=-1)
        words = jnp.asarray(splitmix.words_of(key))[:2]
        values = self._loop(self._program.data, words, jnp.asarray(rows)[indices], indices)
        skipped = jnp.full((count, *self._shape), -jnp.inf, float)
        return skipped.at[indices].set(values, mode="drop", wrap_negative_indices=False)

    def _call(self, *arguments: Array) -> Array:
        """From the device that holds the swarm, and back."""
        if len(self._devices) == 1:
            return self._executable(self._data, *arguments)
        values = self._executable(self._data, *jax.device_put(list(arguments), self._shardings))
        return jax.device_put(values, self._devices[0])

    def _evaluate(self, words: np.ndarray, table: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Deal whole chunks out to the threads, or rows to the devices, as evenly as they go."""
        num_devices, num_chunks = len(self._devices), -(-len(indices) // self._width)
        worth = len(indices) * self.profile.elements > _WORTH_A_THREAD or self.profile.callbacks
        threads = self._workers if worth else 1
        rounds = -(-num_chunks * self._width // (self._block * threads * num_devices))
        # A chunk may be wider than a device's share, so it is the rows that devices split evenly.
        unit = self._width if num_devices == 1 else 1
        ends = np.linspace(0, -(-len(indices) // unit), rounds * threads * num_devices + 1)
        shares = np.split(indices, unit * ends.astype(int)[1:-1])

        @in_float64
        def work(thread: int) -> np.ndarray:
            results = []
            for call in range(thread * rounds, (thread + 1) * rounds):
                padded = np.full((num_devices, self._block), -1, np.int32)
                for row, share in zip(padded, shares[call * num_devices :], strict=False):
                    row[: len(share)] = share
                flat = padded.ravel()
                values = self._executable(self._data, words, table[flat], flat)
                # A CPU would make the calls at once, in more memory. An accelerator queues them.
                results.append((np.asarray(values) if self._on_cpu else values, flat >= 0))
            return np.concatenate([np.asarray(values)[real] for values, real in results])

        others = [_threads().submit(work, thread) for thread in range(1, threads)]
        return np.concatenate([work(0), *(other.result() for other in others)])
