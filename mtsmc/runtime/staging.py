"""Write an algorithm once, and run it either from Python or as one compiled program.

The sampler is a sequence of `compiled` pieces with likelihood evaluations in between. Under
`jit` or `vmap` the pieces are inlined and `repeat` is a `lax.while_loop`. Called directly, each
piece is a small program of its own, shared by all models, and `repeat` is a Python loop. That
leaves the likelihoods free to use threads, devices or processes, and to be compiled only once.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.extend.core
import numpy as np
from jax import Array, lax

from mtsmc.runtime import machine

Carry = TypeVar("Carry")
T = TypeVar("T")

# XLA spends tens of milliseconds on each fused loop of a CPU program, and ours have hundreds.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_parallel_codegen_split_count": 1,
}

# A run that resumes, and every process of a cluster, must round alike. That rules out tuning by the
# clock, without which XLA's own products fail to compile for some float64 shapes. So cuBLAS serves.
GPU_OPTIONS: dict[str, Any] = {
    "xla_gpu_deterministic_ops": True,
    "xla_gpu_enable_triton_gemm": False,
}

with jax.ensure_compile_time_eval():
    _UNTRACED = jax.extend.core.get_opaque_trace_state()


def is_tracing() -> bool:
    """Whether the caller is inside `jit`, `vmap` or another transformation."""
    return jax.extend.core.get_opaque_trace_state() != _UNTRACED


def compiler_options() -> dict[str, Any]:
    """The options for our own programs, less those that this version of XLA does not know."""
    return _known_options(machine.devices()[0].platform)


@functools.cache
def _known_options(platform: str) -> dict[str, Any]:
    options = {"cpu": _CPU_OPTIONS, "gpu": GPU_OPTIONS}.get(platform, {})
    while True:
        try:
            jax.jit(lambda x: x, compiler_options=options).lower(0).compile()
            return options
        except jax.errors.JaxRuntimeError as error:
            known = {name: value for name, value in options.items() if name not in str(error)}
            if known == options:
                raise
            options = known


def options_for_one_use() -> dict[str, Any]:
    """For a program that runs so few times that optimising it would take longer than it saves."""
    rough = {"xla_backend_optimization_level": 0} if machine.is_on_cpu() else {}
    return compiler_options() | rough


def options_when_waiting() -> dict[str, Any]:
    """For a program that the run waits for, so that it may take all cores to compile."""
    return {name: x for name, x in compiler_options().items() if "split_count" not in name}


def compiled(
    function: Callable[..., T], options: Callable[[], dict[str, Any]] = compiler_options
) -> Callable[..., T]:
    """Like `jax.jit`, with our compiler options, which JAX takes only at the outermost level."""

    @functools.cache
    def outermost(is_on_cpu: bool) -> Callable[..., Any]:
        return jax.jit(function, compiler_options=options())

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return function(*args) if is_tracing() else outermost(machine.is_on_cpu())(*args)

    return call


def compiled_quickly(function: Callable[..., T]) -> Callable[..., T]:
    """`compiled`, for a light piece that runs about once in a leg."""
    return compiled(function, options_for_one_use)


def to_host(array: Array) -> Any:
    """Unless it is traced. One read from the device then serves every look at its parts."""
    return array if is_tracing() else np.asarray(array)


def repeat(
    condition: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    """Apply `body` while `condition` holds."""
    if is_tracing():
        return lax.while_loop(condition, body, carry)
    while condition(carry):
        carry = body(carry)
    return carry


def when(condition: Array, change: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """Apply `change` if `condition` holds."""
    if is_tracing():
        return lax.cond(condition, change, lambda unchanged: unchanged, carry)
    return change(carry) if condition else carry


def seldom(condition: Array, change: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """Like `when`, but under `vmap` it costs nothing unless the condition holds somewhere."""
    if not is_tracing():
        return when(condition, change, carry)
    once = lax.while_loop(lambda c: c[0], lambda c: (~c[0], change(c[1])), (condition, carry))
    return once[1]
