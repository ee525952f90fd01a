"""Log predictive scores, period by period."""

import dataclasses
from typing import Any

import numpy as np

from mtsmc.results.bands import Bands
from mtsmc.results.result import Result
from mtsmc.results.table import Table
from mtsmc.runtime.checks import require_share

NAME = "log score"


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scores:
    """The log density of each period's observations, given only the earlier ones.

    Attributes:
        scores, errors: by period, with the parameters integrated out; and the Monte Carlo errors.
        cumulative_errors: those of `cumulative`.
        bands: the path "log score" at draws of the parameters from before each period. It shows
            how much a score depends on them, and includes the noise of any particle filter.
        first: the posterior before the first period scored. Its log evidence plus `cumulative` is
            that of each longer sample.
        num_evals: the evaluations of the likelihood after `first`.
        warnings: the reasons to doubt the scores.
    """

    scores: np.ndarray
    errors: np.ndarray
    cumulative_errors: np.ndarray
    bands: Bands
    first: Result
    num_evals: int
    warnings: tuple[str, ...]

    @property
    def cumulative(self) -> np.ndarray:
        """The sum of the scores so far."""
        return np.cumsum(self.scores)

    @property
    def periods(self) -> np.ndarray:
        """The rows of the sample, counted from 1."""
        return self.bands.periods

    @property
    def dates(self) -> tuple[str, ...] | None:
        return self.bands.dates

    def summary(self, level: float = 0.9) -> Table:
        """A row for each period: its score, error and band, and the sum so far with its error."""
        require_share("(0, 1]", level=level)
        shares = (1 - level) / 2, (1 + level) / 2
        # A draw may give a period no density at all, and nothing lies between that and a number.
        edges = np.quantile(self.bands[NAME], shares, axis=0, method="inverted_cdf")
        columns = {"score": self.scores, "se": self.errors}
        columns |= {f"{100 * x:g}%": edge for x, edge in zip(shares, edges, strict=True)}
        columns |= {"cumulative": self.cumulative, "cumulative_se": self.cumulative_errors}
        rows = self.bands.labels
        notes = (
            f"Log predictive score from {rows[0]} to {rows[-1]}: {self.cumulative[-1]:.3f} "
            f"± {self.cumulative_errors[-1]:.3f}, or {self.scores.mean():.3f} a period",
            *(f"Warning: {warning}" for warning in self.warnings),
        )
        return Table("date" if self.dates else "period", rows, columns, notes)

    def to_frame(self, level: float = 0.9) -> Any:
        """The summary as a pandas DataFrame."""
        return self.summary(level).to_frame()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()
