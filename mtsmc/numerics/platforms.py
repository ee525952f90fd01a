"""Two forms of one computation: with the least arithmetic, and with the fewest steps.

A CPU pays for each operation on a number, and likes what stays in its cache. An accelerator pays
for each kernel that must wait for the one before, and hardly for its size.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax

from mtsmc.runtime import machine

T = TypeVar("T")

CPU, ACCELERATOR = "cpu", "accelerator"
# Within `with forms_for(CPU)` or `forms_for(ACCELERATOR)`, only those forms are traced, and they
# run on any device. JAX keeps such traces apart.
forms_for = jax.make_user_context(None)


def platform() -> str:
    """That for which our own programs are made now."""
    return forms_for.value or (CPU if machine.is_on_cpu() else ACCELERATOR)


def by_platform(on_cpu: Callable[..., T], on_accelerator: Callable[..., T], *arguments: Any) -> T:
    """One of two functions that agree but for rounding. Unless it is known, lowering chooses."""
    if forms_for.value is None:
        return lax.platform_dependent(*arguments, cpu=on_cpu, default=on_accelerator)
    return (on_cpu if forms_for.value == CPU else on_accelerator)(*arguments)


def mapped(function: Callable[[Any], T], inputs: Any) -> T:
    """Over their first axis: in a loop on a CPU, and at once on an accelerator."""
    function = jax.jit(function)  # so that it is traced once
    return by_platform(lambda each: lax.map(function, each), jax.vmap(function), inputs)


def looping_on_cpu(
    function: Callable[..., T],
    loop: Callable[[Callable[[Array], T], int, Any], T],
    call: Callable[..., T] = operator.call,
) -> Callable[..., T]:
    """Under `vmap`, a CPU runs `loop(member, size, arguments)` in place of the batched function.

    `member(index)` is one member's `call(function, *arguments)`. The function must close over
    nothing traced. Derivatives go around the loop, since it has none in reverse.
    """
    function = jax.jit(function)  # so that it is traced once
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def of_batch(size: int, batched: list, *arguments: Any) -> tuple[T, Any]:
        def in_turn(*arguments: Any) -> T:
            def member(index: Array) -> T:
                own = jax.tree.map(lambda x, b: x[index] if b else x, list(arguments), batched)
                return call(function, *own)

            return loop(member, size, arguments)

        axes = tuple(jax.tree.map(lambda b: 0 if b else None, batched))
        if several := any(jax.tree.leaves(batched)):
            results = by_platform(in_turn, jax.vmap(function, axes), *arguments)
        else:
            results = function(*arguments)
        return results, jax.tree.map(lambda _: several, results)

    differentiable = jax.custom_jvp(wrapped)
    differentiable.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return differentiable
