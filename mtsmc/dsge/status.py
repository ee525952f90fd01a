"""How solving a model ended: a code from pure code, and the message that the host gives."""

import enum
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtsmc.dsge.roots import Eigenvalues


class Status(enum.IntEnum):
    """The outcome of `Model.solve`. Anything but `SOLVED` is a zero likelihood."""

    SOLVED = 0
    NO_STEADY_STATE = 1
    NO_STABLE_SOLUTION = 2
    INDETERMINATE = 3
    SINGULAR = 4
    INVALID_SHOCKS = 5
    NO_CONSISTENT_REGIMES = 6
    SPELL_TOO_LONG = 7

    @classmethod
    def of(cls, roots: Eigenvalues) -> "Status":
        """By Blanchard and Kahn's count. Once doubling explodes, it can mistake the reason."""
        excess = roots.num_explosive + np.isnan(roots.values).sum() - roots.num_forward
        return cls.INDETERMINATE if excess < 0 else cls.NO_STABLE_SOLUTION if excess else cls.SOLVED


_MESSAGES = {
    Status.NO_STEADY_STATE: (
        "No steady state: the equations do not hold at the values given or found. Check the "
        "steady-state formulas, or give a better guess (`initval`, in a model file)."
    ),
    Status.NO_STABLE_SOLUTION: (
        "No stable solution: the model has too many explosive roots, so every path diverges. "
        "Check the parameter values and the timing of the predetermined variables."
    ),
    Status.INDETERMINATE: (
        "Indeterminacy: the model has too few explosive roots, so it has many stable solutions. "
        "Check the parameter values (the Taylor principle, say) and the timing of the variables."
    ),
    Status.SINGULAR: (
        "The equations do not pin down every variable, or cannot be differentiated at the steady "
        "state. Look for a redundant equation, or the log or root of zero."
    ),
    Status.INVALID_SHOCKS: (
        "The shocks have no valid covariance matrix. Check their standard deviations and "
        "correlations."
    ),
    Status.NO_CONSISTENT_REGIMES: (
        "No solution under the constraints: each guess at the periods in which they bind gives a "
        "path that contradicts it. The shocks may be too large for the model. If a variable sits "
        "exactly at its limit, leave a small gap between `bind` and `relax`."
    ),
    Status.SPELL_TOO_LONG: (
        "A constraint is still expected to bind at the end of the horizon. Raise its `horizon` "
        "(simul_check_ahead_periods, in a model file), and check that `bind` is false in the "
        "steady state."
    ),
}


class SolutionError(ValueError):
    """The model has no unique stable solution at these parameters; `status` says why.

    `steady_state` is empty, and `eigenvalues` is None, unless a steady state was found.
    """

    def __init__(
        self,
        status: Status,
        detail: str = "",
        steady_state: Mapping[str, Any] | None = None,
        eigenvalues: Eigenvalues | None = None,
    ) -> None:
        super().__init__(status, detail)
        self.status, self.detail, self.steady_state = status, detail, steady_state or {}
        self.eigenvalues = eigenvalues

    def __str__(self) -> str:
        return f"{_MESSAGES[self.status]} {self.detail}".strip()
