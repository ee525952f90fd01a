"""A prior as a paper's table gives it: its family, mean and standard deviation."""

from typing import Any, NamedTuple

import numpy as np

# The families of priors that lose mass to their bounds have these words.
CUT = "cut to"
# The families of priors whose moments come from draws end in these.
SIMULATED = "(simulated)"

# A moment exists below the tail's index. Its estimate, from this share of the draws, must be clear
# of the moment's order by the factor.
_TAIL, _CLEARANCE = 0.01, 1.25


class Description(NamedTuple):
    """Of one parameter. Each field is one value, or one for each element.

    A moment that is infinite is inf, and one that is undefined or unknown is NaN. Those of a
    truncated prior are the ones that it was given, before the truncation.
    """

    family: Any
    mean: Any
    sd: Any

    @classmethod
    def from_draws(cls, family: str, draws: np.ndarray) -> "Description":
        """Sample moments are always finite, so they are left out where the tails are too heavy."""
        distances = np.sort(np.abs(draws - np.median(draws, axis=0)), axis=0)
        tail = distances[-int(_TAIL * len(draws)) :]
        with np.errstate(all="ignore"):
            index = np.nan_to_num(1 / np.log(tail / tail[0]).mean(axis=0), nan=np.inf)  # Hill's
            mean, sd = draws[0] + (draws - draws[0]).mean(axis=0), (draws - draws[0]).std(axis=0)
        return cls(
            f"{family} {SIMULATED}",
            np.where(index > _CLEARANCE, mean, np.nan),
            np.where(index > 2 * _CLEARANCE, sd, np.nan),
        )

    def on(self, low: Any, high: Any) -> "Description":
        """With the family's support, which is not its usual one."""
        return self._replace(family=_with_interval(self.family, " on", low, high))

    def cut_to(self, low: Any, high: Any) -> "Description":
        """With the bounds that truncate it."""
        return self._replace(family=_with_interval(self.family, f", {CUT}", low, high))


@np.vectorize
def _with_interval(family: str, words: str, low: float, high: float) -> str:
    if np.isfinite(high - low):  # An end that comes from a mean and sd may be a rounding off zero.
        low, high = (end * (abs(end) > 1e-12 * (high - low)) + 0.0 for end in (low, high))
    opening, closing = "(" if np.isinf(low) else "[", ")" if np.isinf(high) else "]"
    return f"{family}{words} {opening}{low:g}, {high:g}{closing}"
