"""Models written with trends: `trend_var`, `log_trend_var` and deflators.

A variable with a deflator stands for its stationary part times that deflator. A trend at any date
is today's level times growth factors. On a balanced growth path that level cancels from every
equation, so it is set to one, and the model that remains is stationary.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping

import numpy as np
from lark import Token

from mtsmc.dsge.modfile.brackets import options_of
from mtsmc.dsge.modfile.expressions import (
    Node,
    difference,
    evaluate,
    node,
    number,
    shift,
    substitute,
    walk,
)
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.translation import expression_in, translate

# The names that an expression may use, and its statement -> what each name stands for.
Lookups = Callable[[Mapping[str, Node], Statement], Callable[[Token], Node]]

_TRIAL_POINTS = 8
_TRIAL_RISE = 0.1  # of a trend's level


@dataclasses.dataclass(frozen=True, eq=False)
class Trend:
    """The value of the leaves "trend", at a date, and "level", which is today's."""

    name: str
    growth: Node
    is_additive: bool

    @property
    def unit(self) -> float:
        return 0.0 if self.is_additive else 1.0

    def at(self, date: int) -> Node:
        """The trend at a date, in terms of its level."""
        result = node("level", value=self)
        for step in range(1, date + 1):
            result = node("+" if self.is_additive else "*", result, shift(self.growth, step))
        for step in range(0, date, -1):
            undo = difference if self.is_additive else functools.partial(node, "/")
            result = undo(result, shift(self.growth, step))
        return result


def with_trends(
    stationary: Mapping[str, Node], declarations: list[Statement], lookups: Lookups
) -> dict[str, Node]:
    """What each name stands for in the equations, once the `declarations` are applied."""
    meanings = dict(stationary)
    for header in declarations:
        [option] = (option for name, option in options_of(header).items() if name != "log")
        is_additive, is_deflator = option.name.startswith("log_"), header.word == "var"
        known, text = meanings if is_deflator else stationary, option.value
        factor = translate(expression_in(text), text, lookups(known, text), known)
        for symbol in header.parse("declaration").children[2:]:
            name = str(symbol.children[0])
            if is_deflator:
                meanings[name] = node("+" if is_additive else "*", stationary[name], factor)
            else:
                meanings[name] = node("trend", value=Trend(name, factor, is_additive))
    return meanings


def detrend(
    residual: Node, equation: Statement, parameters: Mapping[str, float], tolerance: float
) -> Node:
    """The residual without its trends, which must do no more than scale it."""

    def without_trends(root: Node, *, is_expected: bool) -> Node:
        root = substitute(root, anchored)
        for trend in (leaf.value for leaf in walk([root]) if leaf.kind == "level"):
            ratios = _response(root, trend, parameters)
            if np.any(np.abs(ratios / (1.0 if is_expected else ratios[:1]) - 1) > tolerance):
                raise equation.error(
                    f"What stands in EXPECTATION must be stationary, but grows with {trend.name}."
                    if is_expected
                    else f"This equation has no balanced growth path: {trend.name} does not cancel "
                    "from it. Check the deflators of its variables."
                )
        return substitute(root, lambda x: number(x.value.unit) if x.kind == "level" else x)

    def anchored(leaf: Node) -> Node:
        if isinstance(leaf.value, Node):
            expected = without_trends(leaf.value, is_expected=True)
            return node(leaf.kind, value=expected, date=leaf.date)
        return leaf.value.at(leaf.date) if leaf.kind == "trend" else leaf

    return without_trends(residual, is_expected=False)


def _response(root: Node, trend: Trend, parameters: Mapping[str, float]) -> np.ndarray:
    """The factor by which a higher trend scales an expression, wherever that can be computed."""
    generator = np.random.default_rng(0)

    def trial(leaf: Node) -> np.ndarray:
        if leaf.kind == "parameter":
            return np.asarray(parameters.get(leaf.value, np.nan))
        if leaf.kind == "level":
            return leaf.value.unit + np.array([[0.0], [_TRIAL_RISE * (leaf.value is trend)]])
        return generator.uniform(0.1, 0.9, _TRIAL_POINTS)

    before, after = evaluate([root], trial)[0]
    usable = np.isfinite(before) & np.isfinite(after) & (np.abs(before) > 1e-8)
    return after[usable] / before[usable]
