"""By how much a condition holds, read from the comparisons that it makes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

_SIGNS = {"gt": 1.0, "ge": 1.0, "lt": -1.0, "le": -1.0}


def margin(condition: Callable[[Array], Any], x: Array) -> Array:
    """The gap in its closest comparison of a function of `x`: positive if it holds, else negative.

    If it makes no such comparison, the gap is one.

    >>> print(margin(lambda x: (x[0] < 1) & (x[1] > 0), jnp.array([0.75, 3.0])))
    0.25
    """
    traced = jax.make_jaxpr(lambda x: jnp.asarray(condition(x)))(x)
    program, gaps = traced.jaxpr, []
    values = dict(zip((*program.constvars, *program.invars), (*traced.consts, x), strict=True))
    moving = set(program.invars)

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, core.Literal) else values[atom]

    for equation in program.eqns:
        primitive, operands = equation.primitive, [*map(read, equation.invars)]
        results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
        results = results if primitive.multiple_results else [results]
        values.update(zip(equation.outvars, results, strict=True))
        if any(not isinstance(atom, core.Literal) and atom in moving for atom in equation.invars):
            moving.update(equation.outvars)
            if sign := _SIGNS.get(primitive.name):
                gaps.append(
                    jnp.ravel((operands[0] - operands[1]) * jnp.where(results[0], sign, -sign))
                )
    every = jnp.concatenate(gaps or [jnp.ones(1)])
    closest = every[0] if len(every) == 1 else every[jnp.argmin(every)]
    return jnp.where(read(program.outvars[0]), closest, -closest)
