"""A `while` loop that can be differentiated in reverse."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax

Carry = TypeVar("Carry")


def bounded_while(
    condition: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry, most: int
) -> Carry:
    """`lax.while_loop`, which must end within `most` turns.

    Only its derivative makes all of them, and skips those that are not needed.
    """
    (test, of_test), (turn, of_turn) = _opened(condition, carry), _opened(body, carry)

    @jax.custom_jvp
    def loop(of_test: list, of_turn: list, carry: Carry) -> Carry:
        return lax.while_loop(lambda c: test(of_test, c), lambda c: turn(of_turn, c), carry)

    def to_the_bound(of_test: list, of_turn: list, carry: Carry) -> Carry:
        @jax.checkpoint
        def step(carry: Carry, _: None) -> tuple[Carry, None]:
            unfinished = test(of_test, carry)
            return lax.cond(unfinished, lambda c: turn(of_turn, c), lambda c: c, carry), None

        return lax.scan(step, carry, length=most)[0]

    loop.defjvp(lambda primals, tangents: jax.jvp(to_the_bound, primals, tangents))
    return loop(of_test, of_turn, carry)


def _opened(function: Callable[[Any], Any], example: Any) -> tuple[Callable[..., Any], list]:
    """The function with what it closes over as a first argument, and that argument."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    program, structure = traced.jaxpr, jax.tree.structure(shapes)

    def call(constants: list, argument: Any) -> Any:
        return jax.tree.unflatten(
            structure, jax.core.eval_jaxpr(program, constants, *jax.tree.leaves(argument))
        )

    return call, list(traced.consts)
