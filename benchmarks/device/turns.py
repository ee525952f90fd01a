"""How often a program's loops turn and its branches are taken, which only running it can tell."""

import collections
from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

_CALLS = ("jit", "closed_call", "custom_jvp_call", "custom_vmap_call", "checkpoint", "remat2")


class Sites:
    """Copies a function, and gives each `while` and `cond` in it a scope such as `site7`.

    If it `counts`, `turns[7, n]` rises each time that the body, or the n-th branch, runs.
    """

    def __init__(self, counts: bool) -> None:
        self._counts, self._last = counts, 0
        self.turns: collections.Counter[tuple[int, int]] = collections.Counter()

    def copy(self, function: Callable[..., Any], *example: Any) -> Callable[..., list]:
        traced = jax.make_jaxpr(function)(*example)
        program = self._rebuilt(traced)
        return lambda *arguments: core.jaxpr_as_fun(program)(*jax.tree.leaves(arguments))

    def _rebuilt(self, program: Any, counter: tuple[int, int] | None = None) -> Any:
        def function(*arguments: Any) -> list:
            if self._counts and counter:
                jax.debug.callback(lambda: self.turns.update([counter]))
            return self._evaluate(program, arguments)

        return jax.make_jaxpr(function)(*program.in_avals)

    def _evaluate(self, program: Any, arguments: Any) -> list:
        inner, constants = getattr(program, "jaxpr", program), getattr(program, "consts", ())
        values = dict(zip([*inner.constvars, *inner.invars], [*constants, *arguments], strict=True))

        def read(variables: list) -> list:
            return [x.val if isinstance(x, core.Literal) else values[x] for x in variables]

        for equation in inner.eqns:
            results = self._apply(equation.primitive, equation.params, read(equation.invars))
            values.update(zip(equation.outvars, results, strict=True))
        return read(inner.outvars)

    def _apply(self, primitive: Any, options: dict[str, Any], inputs: list) -> list:
        if primitive.name in _CALLS:
            called = next(options[key] for key in ("jaxpr", "call_jaxpr", "call") if key in options)
            return self._evaluate(called, inputs)
        if primitive.name == "custom_linear_solve":
            lengths = options["const_lengths"]
            own = inputs[lengths.matvec + lengths.vecmat :][: lengths.solve]
            return self._evaluate(options["jaxprs"].solve, [*own, *inputs[sum(lengths) :]])
        if primitive.name == "scan":
            return primitive.bind(*inputs, **options | {"jaxpr": self._rebuilt(options["jaxpr"])})
        if primitive.name not in ("while", "cond"):
            results = primitive.bind(*inputs, **options)
            return results if primitive.multiple_results else [results]
        site = self._last = self._last + 1
        if primitive.name == "while":
            changed = {"body_jaxpr": self._rebuilt(options["body_jaxpr"], (site, 0))}
        else:
            branches = enumerate(options["branches"])
            changed = {"branches": tuple(self._rebuilt(each, (site, n)) for n, each in branches)}
        with jax.named_scope(f"site{site}"):
            return primitive.bind(*inputs, **options | changed)
