"""The moments of the data, beside those of samples that a model generated."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mtsmc.results.bands import summaries
from mtsmc.results.table import Table

# The correlation of fewer pairs says nothing.
_FEWEST_PAIRS = 3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Moments:
    """A posterior predictive check. Moments that the data leave undefined are NaN.

    Attributes:
        names: the series.
        data: the data's "mean" and "sd" by series, "autocorrelation" by series and lag from 1,
            and "correlation" by pair of series.
        draws: the same for the model's samples, which make a first axis.
    """

    names: tuple[str, ...]
    data: dict[str, np.ndarray]
    draws: dict[str, np.ndarray]

    @classmethod
    def of(
        cls, names: Sequence[str], data: np.ndarray, samples: np.ndarray, lags: int, means: bool
    ) -> "Moments":
        """From periods by series, and samples of that shape with the same values missing."""
        both = _moments(np.concatenate([data[None], samples]), ~np.isnan(data), lags)
        both = {kind: values for kind, values in both.items() if means or kind != "mean"}
        return cls(tuple(names), *({k: x[i] for k, x in both.items()} for i in (0, slice(1, None))))

    @property
    def p_values(self) -> dict[str, np.ndarray]:
        """The share of samples whose moment is at least the data's. Near 0 or 1 is a misfit."""
        return {
            kind: np.where(np.isnan(own), np.nan, np.mean(self.draws[kind] >= own, axis=0))
            for kind, own in self.data.items()
        }

    def table(self, level: float = 0.9) -> Table:
        """A row for each moment: the data's value, the samples' mean and band, and the p-value."""
        rows = [row for row in self._rows() if not np.isnan(self.data[row[1]][row[2]])]
        draws = np.array([np.moveaxis(self.draws[kind], 0, -1)[at] for _, kind, at in rows]).T
        data, p_values = (
            np.array([each[kind][at] for _, kind, at in rows])
            for each in (self.data, self.p_values)
        )
        note = (
            f"The model's moments are those of {len(draws):,} samples like the data. The p-value "
            "is the share of them that reach the data's value, so one near 0 or 1 is a misfit."
        )
        columns = {"data": data, **summaries(draws, level), "p-value": p_values}
        return Table("moment", tuple(row[0] for row in rows), columns, (note,))

    def to_frame(self, level: float = 0.9) -> Any:
        """That table as a pandas DataFrame."""
        return self.table(level).to_frame()

    def to_csv(self, path: str | os.PathLike | None = None, level: float = 0.9) -> str:
        """That table as CSV; also written to `path`, if given."""
        return self.table(level).to_csv(path)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()

    def _rows(self) -> Iterator[tuple[str, str, tuple[int, ...]]]:
        """Each moment's label, kind and place."""
        for kind, values in self.data.items():
            for at in np.ndindex(values.shape):
                name = self.names[at[0]]
                if kind == "autocorrelation":
                    yield f"{kind} of {name}, lag {at[1] + 1}", kind, at
                elif kind != "correlation":
                    yield f"{kind} of {name}", kind, at
                elif at[0] < at[1]:
                    yield f"{kind} of {name} and {self.names[at[1]]}", kind, at


def _moments(samples: np.ndarray, present: np.ndarray, lags: int) -> dict[str, np.ndarray]:
    """A correlation is that of the periods in which both of its values are present."""
    counts, series = present.sum(axis=0), range(present.shape[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.sum(samples, axis=1, where=present) / counts
        gaps = np.where(present, samples - means[:, None], 0.0)
        sds = np.sqrt(np.sum(gaps**2, axis=1) / np.maximum(counts - 1, 0))
    paths, present = np.ascontiguousarray(gaps.transpose(2, 0, 1)), present.T

    def correlation(i: int, j: int, lag: int = 0) -> np.ndarray:
        (periods,) = np.nonzero(present[i, lag:] & present[j, : max(present.shape[1] - lag, 0)])
        if len(periods) < _FEWEST_PAIRS:
            return np.full(len(samples), np.nan)
        a, b = paths[i][:, periods + lag], paths[j][:, periods]
        a, b = a - a.mean(axis=1, keepdims=True), b - b.mean(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            return np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b))

    lower = {(i, j): correlation(i, j) for i in series for j in range(i + 1)}
    pairs = [[lower[max(i, j), min(i, j)] for j in series] for i in series]
    lagged = [[correlation(i, i, lag) for lag in range(1, lags + 1)] for i in series]
    return {
        "mean": means,
        "sd": sds,
        "autocorrelation": np.moveaxis(np.array(lagged), 2, 0),
        "correlation": np.moveaxis(np.array(pairs), 2, 0),
    }
