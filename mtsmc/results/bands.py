"""Paths over a posterior: one random path for each parameter draw, and bands from their quantiles.

A path drawn given the parameters, at parameters drawn from the posterior, is a draw from the
path's own posterior. So the bands carry the uncertainty about both.
"""

import dataclasses
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtsmc.results.draws import Posterior as Posterior
from mtsmc.results.draws import over_posterior as over_posterior
from mtsmc.results.draws import weighted_draws as weighted_draws
from mtsmc.results.table import Table, pandas
from mtsmc.runtime.checks import require_share


class Period(NamedTuple):
    """A year, quarter or month: its number since year 0, and how many of its kind make a year."""

    number: int
    frequency: int

    @classmethod
    def parse(cls, label: str) -> "Period | None":
        """None for a label that is not like 1983, 1983Q1 or 1983M01."""
        if not (match := re.fullmatch(r"(\d{4})(?:([QM])(\d\d?))?", label)):
            return None
        year, kind, part = match.groups("")
        frequency = {"": 1, "Q": 4, "M": 12}[kind]
        return cls(int(year) * frequency + int(part or 1) - 1, frequency)

    def __str__(self) -> str:
        year, part = divmod(self.number, self.frequency)
        return f"{year}" + {1: "", 4: f"Q{part + 1}", 12: f"M{part + 1:02}"}[self.frequency]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bands:
    """Equally weighted draws of named paths. `bands[name]` is short for `bands.draws[name]`.

    Attributes:
        draws: for each name, an array of draws by periods.
        periods: the rows of the data, counted from 1; the periods since a shock, from 0; or the
            horizons of a forecast error, from 1.
        dates: a label for each period, if the data have dates.
    """

    draws: dict[str, np.ndarray]
    periods: np.ndarray
    dates: tuple[str, ...] | None = None

    @classmethod
    def of(
        cls, paths: np.ndarray, names: Sequence[str], start: int, dates: Sequence[str] | None
    ) -> "Bands":
        """From draws by periods by names, where the first period is row `start` of `dates`."""
        periods = start + np.arange(paths.shape[1])
        labels = None if dates is None else _continued(dates, periods[-1])
        draws = dict(zip(names, np.moveaxis(paths, -1, 0), strict=True))
        return cls(draws, periods, None if labels is None else labels[start - 1 :])

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.draws:
            raise KeyError(f"There is no path {name!r}, only: {', '.join(self.draws)}.")
        return self.draws[name]

    def __repr__(self) -> str:
        labels, count = self.labels, len(next(iter(self.draws.values())))
        return f"Bands({count} draws of {', '.join(self.draws)}; {labels[0]} to {labels[-1]})"

    def mean(self) -> dict[str, np.ndarray]:
        """Each path's mean, by period."""
        return {name: draws.mean(axis=0) for name, draws in self.draws.items()}

    def quantile(self, q: ArrayLike) -> dict[str, np.ndarray]:
        """Each path's quantiles, by period. Several values of `q` make a leading axis."""
        q = np.asarray(q, float)
        return {name: np.quantile(draws, q, axis=0) for name, draws in self.draws.items()}

    def band(self, level: float = 0.9) -> dict[str, np.ndarray]:
        """The lower and upper edges that hold this share of the draws in each period."""
        require_share("(0, 1]", level=level)
        return self.quantile([(1 - level) / 2, (1 + level) / 2])

    def to_frame(self, level: float = 0.9) -> Any:
        """A pandas DataFrame by date or period, with columns such as `("y", "mean")`.

        The other statistics are the band's lower edge, the median and the upper edge: "5%", "50%"
        and "95%" at the default `level`.
        """
        columns = {
            (name, statistic): values
            for name, draws in self.draws.items()
            for statistic, values in summaries(draws, level).items()
        }
        return pandas().DataFrame(columns, self._index()).rename_axis(columns=["variable", None])

    def to_csv(self, path: str | os.PathLike | None = None, level: float = 0.9) -> str:
        """Those statistics, with a row for each variable and period; also written to `path`."""
        return self.rows(level).to_csv(path)

    def rows(self, level: float = 0.9, period_name: str = "period") -> Table:
        """That file's contents, as a table."""
        each = [summaries(draws, level) for draws in self.draws.values()]
        columns = {"date" if self.dates else period_name: np.tile(self.labels, len(each))}
        columns |= {name: np.concatenate([one[name] for one in each]) for name in each[0]}
        return Table("variable", tuple(name for name in self.draws for _ in self.periods), columns)

    @property
    def labels(self) -> tuple[str, ...]:
        """The dates, or else the periods, as text."""
        return self.dates or tuple(f"{period:.0f}" for period in self.periods)

    def _index(self) -> Any:
        if self.dates is None:
            return pandas().Index(self.periods, name="period")
        if (first := Period.parse(self.dates[0])) is None:
            return pandas().DatetimeIndex(self.dates, name="date")
        frequency = {1: "Y", 4: "Q", 12: "M"}[first.frequency]
        labels = [date.replace("M", "-") for date in self.dates]
        return pandas().PeriodIndex(labels, freq=frequency, name="date")


def summaries(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The mean, the band's lower edge, the median and the upper edge, by their headings."""
    require_share("(0, 1]", level=level)
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    quantiles = zip(shares, np.quantile(draws, shares, axis=0), strict=True)
    return {"mean": draws.mean(axis=0), **{f"{100 * q:.6g}%": values for q, values in quantiles}}


def _continued(dates: Sequence[str], count: int) -> tuple[str, ...] | None:
    """The first `count` labels. Days cannot be continued, since holidays are unknown."""
    if count <= len(dates):
        return tuple(dates[:count])
    if (last := Period.parse(dates[-1])) is None:
        return None
    numbers = range(last.number + 1, last.number + 1 + count - len(dates))
    return (*dates, *(str(Period(number, last.frequency)) for number in numbers))
