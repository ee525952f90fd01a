"""Single things that a model file says, each with the statement that says it."""

import dataclasses
import math
from typing import NamedTuple

from mtsmc.dsge.modfile.expressions import Node
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError


class Setting(NamedTuple):
    """The value of one of Dynare's options."""

    text: str | ModFileError  # empty for a flag; an error if the value is not known
    statement: Statement


class Moment(NamedTuple):
    """A "stderr" of one name, or a "correlation" or "covariance" of two."""

    kind: str
    names: tuple[str, ...]
    value: float
    statement: Statement

    @property
    def parameter(self) -> str:
        return "_".join(["stderr" if self.kind == "stderr" else "corr", *self.names])


@dataclasses.dataclass
class Estimated:
    """One line of `estimated_params`. NaN stands for a field left empty."""

    name: str
    moment: Moment | None  # None for a declared parameter
    statement: Statement
    initial: float = math.nan
    low: float = math.nan
    high: float = math.nan
    shape: str | None = None
    arguments: tuple[float, ...] = ()  # the mean, the sd, and the third and fourth parameters

    def bounds(self) -> tuple[float, float]:
        widest = 1.0 if self.moment and self.moment.kind == "correlation" else math.inf
        # `max` and `min` keep their first argument when the other is NaN.
        return max(-widest, self.low), min(widest, self.high)

    def start(self) -> float:
        """The value to use where the file gives no calibration; NaN if there is none."""
        mean, _, third, fourth = self.arguments or (math.nan,) * 4
        candidates = (self.initial, mean, (third + fourth) / 2, sum(self.bounds()) / 2)
        return next(filter(math.isfinite, candidates), math.nan)


class Size(NamedTuple):
    """A scale or a value in `heteroskedastic_shocks`. An error says why a form is lacking."""

    text: Statement
    formula: Node | ModFileError
    value: float | ModFileError  # where the block stands
