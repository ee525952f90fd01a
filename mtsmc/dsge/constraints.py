"""Occasionally binding constraints, as a user states them."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from mtsmc.dsge.equations import Values
from mtsmc.runtime.checks import require_count

Condition = Callable[[Values, Any], Any]

# Each further one doubles the regimes.
MOST_CONSTRAINTS = 2


@dataclasses.dataclass(frozen=True)
class Constraint:
    """A switch between two regimes of the equations. The steady state is that with the switch off.

    Attributes:
        bind: a function `(now, p)` that says whether it starts to bind, such as
            `lambda now, p: now.notional < p.floor`. Variables are in levels.
        relax: the same, for whether it ends while it binds. By default, when `bind` is false.
        switch: the parameter that the equations read, which is 1 while it binds and else 0. By
            default it has the constraint's name. The model adds it to its `parameters`.
        horizon: how many periods agents look ahead. A spell must be expected to end within them.
    """

    bind: Condition
    relax: Condition | None = None
    switch: str | None = None
    horizon: int = 200

    def __post_init__(self) -> None:
        require_count(2, horizon=self.horizon)
        if not (callable(self.bind) and (self.relax is None or callable(self.relax))):
            raise TypeError("bind and relax must be functions of `now` and `p`.")


def checked(
    constraints: Mapping[str, Constraint], parameters: Mapping[str, Any]
) -> dict[str, Constraint]:
    """Each with its `switch` filled in."""
    if len(constraints) > MOST_CONSTRAINTS:
        raise ValueError(
            f"A model may have {MOST_CONSTRAINTS} constraints, not {len(constraints)}."
        )
    found = {}
    for name, constraint in constraints.items():
        if not isinstance(constraint, Constraint):
            raise TypeError(f"The constraint {name!r} must be a Constraint, not {constraint!r}.")
        found[name] = dataclasses.replace(constraint, switch=(switch := constraint.switch or name))
        if parameters.get(switch, 0) != 0:
            raise ValueError(
                f"The parameter {switch!r} says whether the constraint {name!r} binds, so it can "
                "have no value of its own. Rename one of them."
            )
    return found
