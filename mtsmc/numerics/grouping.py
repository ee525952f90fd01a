"""Evaluate a function of many scalars with few operations on vectors.

XLA compiles each operation by itself, and differentiating multiplies their number. But a large
model's thousands of operations are of few kinds. Those of one kind whose operands are ready are
done at once, so the program grows with the depth of the equations, and not with their number.
"""

import collections
import dataclasses
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

# Gathering the operands of fewer operations costs more than it saves.
FEWEST = 24


@dataclasses.dataclass(eq=False)
class _Cell:
    """Holds a value: `array`, or its element at `index`."""

    array: Any = None
    index: int | None = None
    moves: bool = False  # whether it depends on the vectors
    depth: int = 0

    @property
    def value(self) -> Any:
        return self.array if self.index is None else self.array[self.index]


class _Step(NamedTuple):
    equation: Any
    operands: list[_Cell]
    results: list[_Cell]

    @property
    def kind(self) -> Hashable:
        """Equal for steps that can be taken at once.

        What moves stays apart from what does not, whose zero derivative may meet an infinite one.
        """
        equation, options = self.equation, self.equation.params
        types = [atom.aval for atom in (*equation.invars, *equation.outvars)]
        is_plain = self.operands and all(isinstance(x, Hashable) for x in options.values())
        if not is_plain or equation.effects or any(each.shape for each in types):
            return id(self.results)
        moving = (operand.moves for operand in self.operands)
        return equation.primitive, *options.items(), *(each.dtype for each in types), *moving

    def __call__(self, *operands: Any) -> list[Array]:
        primitive = self.equation.primitive
        results = primitive.bind(*operands, **primitive.get_bind_params(self.equation.params))
        return results if primitive.multiple_results else [results]


def in_groups(function: Callable[..., list], *vectors: Array) -> Array:
    """Call `function` with a list of each vector's elements, and stack the list that it returns."""
    scalars = [[np.zeros((), vector.dtype)] * len(vector) for vector in vectors]
    traced, steps = jax.make_jaxpr(function)(*scalars), list[_Step]()
    elements = (_Cell(vector, index, True) for vector in vectors for index in range(len(vector)))
    outputs, groups = _planned(traced, elements, steps), collections.defaultdict(list)
    for step in steps:
        groups[max((cell.depth for cell in step.operands), default=0), step.kind].append(step)
    for key in sorted(groups, key=lambda key: key[0]):
        _take(groups[key])
    return _gathered(outputs)


def _planned(traced: Any, arguments: Iterable[_Cell], steps: list[_Step]) -> list[_Cell]:
    """The cells of a closed jaxpr's outputs. Adds the steps that will fill them."""
    jaxpr, given = traced.jaxpr, [*map(_Cell, traced.consts), *arguments]
    cells = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def cell(atom: Any) -> _Cell:
        return _Cell(atom.val) if isinstance(atom, core.Literal) else cells[atom]

    for equation in jaxpr.eqns:
        operands = [*map(cell, equation.invars)]
        if equation.primitive is core.primitives.jit_p:
            results = _planned(equation.params["jaxpr"], operands, steps)
        else:
            depth = 1 + max((operand.depth for operand in operands), default=0)
            moves = any(operand.moves for operand in operands)
            results = [_Cell(moves=moves, depth=depth) for _ in equation.outvars]
            steps.append(_Step(equation, operands, results))
        cells.update(zip(equation.outvars, results, strict=True))
    return [*map(cell, jaxpr.outvars)]


def _take(group: list[_Step]) -> None:
    if len(group) < FEWEST:
        for step in group:
            arrays = step(*(operand.value for operand in step.operands))
            for cell, array in zip(step.results, arrays, strict=True):
                cell.array = array
        return
    operands = zip(*(step.operands for step in group), strict=True)
    vectors = jax.vmap(group[0].__call__)(*map(_gathered, operands))
    for index, step in enumerate(group):
        for cell, vector in zip(step.results, vectors, strict=True):
            cell.array, cell.index = vector, index


def _gathered(cells: Sequence[_Cell]) -> Array:
    """Their values as a vector, picked from the arrays that hold them, end to end."""
    traced = {id(x.array): x.array for x in cells if isinstance(x.array, jax.core.Tracer)}
    known = {id(x.array): x.array for x in cells if id(x.array) not in traced}
    arrays = known | traced
    starts = dict(zip(arrays, np.cumsum([0, *map(np.size, arrays.values())]), strict=False))
    pool = jnp.hstack([*([np.hstack([*known.values()])] if known else []), *traced.values()])
    indices = np.array([starts[id(cell.array)] + (cell.index or 0) for cell in cells])
    if (np.diff(indices) == 1).all():
        return pool[int(indices[0]) : int(indices[-1]) + 1]
    return pool.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
