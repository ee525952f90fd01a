"""A quick formula that knows when it fails, backed by a slow one that never does."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mtsmc.numerics.platforms import looping_on_cpu
from mtsmc.runtime.programs import SELDOM

# Within `with unchecked(True)`, quick formulas stand alone. JAX keeps such traces apart.
unchecked = jax.make_user_context(False)


def quick_or_safe(
    quick: Callable[[Any], tuple[Array, Array]], safe: Callable[[Any], Array], inputs: Any
) -> Array:
    """The number that `quick(inputs)` gives beside its verdict, if that is true; else `safe`'s.

    The gradient is chosen the same way, so a NaN in the quick one's cannot spoil it. The functions
    must take every traced array from `inputs`.
    """
    if unchecked.value:
        return quick(inputs)[0]

    @jax.custom_jvp
    def either(inputs: Any) -> Array:
        value, sound = quick(inputs)
        with jax.named_scope(SELDOM):
            return looping_on_cpu(mended, _mend_in_turn)(value, sound, inputs)

    def mended(value: Array, sound: Array, inputs: Any) -> Array:
        return unless_sound(value, sound, lambda: safe(inputs))

    @either.defjvp
    def change(primals: tuple, tangents: tuple) -> tuple:
        (value, sound), slopes = jax.value_and_grad(quick, has_aux=True)(*primals)
        both = unless_sound((value, slopes), sound, lambda: jax.value_and_grad(safe)(*primals))
        return both[0], sum(map(jnp.vdot, jax.tree.leaves(both[1]), jax.tree.leaves(tangents)))

    return either(inputs)


def _mend_in_turn(member: Callable[[Array], Array], size: int, arguments: Any) -> Array:
    """Only the members that are unsound."""
    values, sound = (jnp.broadcast_to(each, size) for each in arguments[:2])

    def mend(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        index = jnp.argmin(carry[1])
        return carry[0].at[index].set(member(index)), carry[1].at[index].set(True)

    return lax.while_loop(lambda carry: ~carry[1].all(), mend, (values, sound))[0]


def unless_sound(result: Any, sound: Array, otherwise: Callable[[], Any]) -> Any:
    """The result, or `otherwise()`, which a batch computes only if some member needs it."""

    def mended() -> Any:
        return jax.tree.map(lambda a, b: jnp.where(sound, a, b), result, otherwise())

    with jax.named_scope(SELDOM):
        return lax.cond(throughout_the_batch(sound), lambda: result, mended)


def _over_the_batch(reduce: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A number as it is; but under `vmap`, the members' numbers reduced to one for all of them."""
    shared = jax.custom_batching.custom_vmap(lambda value: value)
    shared.def_vmap(lambda size, batched, values: (shared(reduce(values)), False))
    return shared


# So that a `cond` on a flag still skips a branch.
throughout_the_batch = _over_the_batch(jnp.all)
# So that a loop up to a count need not keep each member's state apart.
greatest_in_the_batch = _over_the_batch(jnp.max)
