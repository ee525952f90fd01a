"""The functions that a model block takes from MATLAB files beside it (`external_function`)."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from lark import Token, Tree

from mtsmc.dsge.modfile import steady_file
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.expressions import Node, node
from mtsmc.dsge.modfile.scanner import Statement


class ExternalFunctions:
    """Their derivatives are exact, so the files that Dynare takes derivatives from go unused."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._functions: dict[tuple[str, int], Node] = {}

    def call(self, name: Token, arguments: list[Node], statement: Statement) -> Node | None:
        """The call, if there is a file of that name."""
        if not self._contents.matlab.file_of(name):
            return None
        if (key := (str(name), len(arguments))) not in self._functions:
            function = self._interpreted(name, len(arguments), statement)
            self._functions[key] = node("function", value=function)
        return node("call", self._functions[key], *arguments)

    def _interpreted(self, name: Token, count: int, statement: Statement) -> Callable[..., Any]:
        formals = [name.update(value=f"x{position}") for position in range(count)]
        tree = Tree("call", [name, *(Tree("name", [formal]) for formal in formals)])
        outputs = steady_file.call(tree, statement, {}, 1, self._contents).outputs
        return jnp.vectorize(lambda *x: outputs(dict(zip(map(str, formals), x, strict=True)))[0])
