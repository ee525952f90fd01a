"""Have XLA compile a function, loops and all, into one kernel for a CPU.

XLA otherwise calls a kernel for every few operations, and the calls cost several times as much as
the arithmetic of small matrices. It joins the smallest loops so itself, by the attribute that is
set here. Such a kernel cannot call a library, so the whole program must be compiled with `OPTIONS`.
A function is therefore marked only while one of our own programs is traced, within `allowed(True)`.
The attribute is no public part of XLA, so a program that fails to compile is traced again without.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree

T = TypeVar("T")

MARK = "xla_cpu_small_call"
# XLA writes its own code for a small product only if it has one thread and no factor is transposed.
# Within a kernel, it need not split a long sum, and cannot deal a long loop out to threads.
_PASSES = ("transpose-folding", "tree_reduction_rewriter", "cpu-parallel-task-assigner")
OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": ",".join(_PASSES),
}
allowed = jax.make_user_context(False)


def as_one_kernel(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, which must close over nothing traced."""
    if not allowed.value:
        return function(*arguments)
    # XLA aborts if such a kernel has an argument that it does not read. So it gets only one.
    flat, unflatten = ravel_pytree(jax.tree.map(_as_numbers, arguments))

    @jax.jit
    def kernel(flat: Array) -> T:
        return function(*jax.tree.map(_restored, arguments, unflatten(flat)))

    return set_xla_metadata(kernel(flat), inlineable=False, **{MARK: True})


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(jax.typeof(leaf).dtype, jax.dtypes.prng_key)


def _as_numbers(leaf: Any) -> Any:
    return jax.random.key_data(leaf) if _is_key(leaf) else leaf


def _restored(leaf: Any, numbers: Array) -> Array:
    if not _is_key(leaf):
        return numbers
    return jax.random.wrap_key_data(numbers, impl=jax.random.key_impl(leaf))
