"""The verdict of a check of identification."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtsmc.results.table import Table
from mtsmc.runtime.checks import require_share


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """Which parameters the data cannot tell apart, and how much they say about the others.

    Attributes:
        groups: the parameters that are not identified. Those in one group can move together
            without any effect on the law of the data; one that is alone has no effect at all.
        determined: for each group, how many combinations of its members the data do determine.
        strength: for each parameter, by draw, its `yardstick` over its asymptotic standard error.
            That is zero if it is not identified.
        yardstick: "prior spread", half of the prior's central 68% interval, so that the data say
            less than the prior where the strength is below one; or, with no prior, "value".
        notes: what was checked, and how.
    """

    groups: tuple[tuple[str, ...], ...]
    determined: tuple[int, ...]
    strength: dict[str, np.ndarray]
    yardstick: str
    notes: tuple[str, ...] = ()
    tex_names: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence for each group."""
        return tuple(map(_in_words, self.groups, self.determined))

    def summary(self, level: float = 0.9) -> Table:
        """Each parameter's status, and the median and a band of its strength over the draws."""
        require_share("(0, 1]", level=level)
        shares = (1 - level) / 2, 0.5, (1 + level) / 2
        low, median, high = np.quantile(list(self.strength.values()), shares, axis=1)
        status = dict(zip(self.strength, np.where(median < 1, "weak", "identified"), strict=True))
        status |= {name: "not identified" for group in self.groups for name in group}
        columns = {"status": np.array(list(status.values())), "strength": median}
        columns |= {f"{100 * shares[0]:g}%": low, f"{100 * shares[2]:g}%": high}
        notes = (
            *([f"Warning: {x}" for x in self.warnings] or ["These parameters are all identified."]),
            f"Strength is the {self.yardstick} over the standard error. Below 1, it is weak.",
            *self.notes,
        )
        return Table("parameter", tuple(status), columns, notes, self.tex_names)

    def to_frame(self, level: float = 0.9) -> Any:
        """The summary as a pandas DataFrame."""
        return self.summary(level).to_frame()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()


def _in_words(group: tuple[str, ...], determined: int) -> str:
    *others, last = group
    if not others:
        return f"The data say nothing about {last}: it has no effect on their law at first order."
    plural = "s" * (determined != 1)
    return (
        f"The data cannot tell {', '.join(others)} and {last} apart: at first order they determine "
        f"only {determined} combination{plural} of these {len(group)}. Fix "
        f"{len(group) - determined} of them, or observe more series."
    )
