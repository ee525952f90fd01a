"""Results that have `Bands` for each shock: decompositions and responses."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtsmc.results.bands import Bands, summaries
from mtsmc.results.table import Table, pandas


class ByShock(dict[str, Bands]):
    """A dict from shocks, and any other parts of a decomposition, to `Bands` of the same periods.

    Attributes:
        baseline: in a historical decomposition, the steady state and trend, which the part
            "initial" includes.
        period_name: the heading of the periods, where there are no dates.
    """

    def __init__(
        self,
        parts: Mapping[str, Bands],
        *,
        baseline: Bands | None = None,
        period_name: str = "period",
    ) -> None:
        super().__init__(parts)
        self.baseline, self.period_name = baseline, period_name

    def grouped(self, groups: Mapping[str, Sequence[str]]) -> "ByShock":
        """A decomposition with the parts of each group added up. Other parts stay as they are."""
        members = [shock for shocks in groups.values() for shock in shocks]
        for shock in members:
            if shock not in self:
                raise ValueError(f"There is no part {shock!r}, only: {', '.join(self)}.")
            if members.count(shock) > 1:
                raise ValueError(f"{shock} is in more than one group, so it would count twice.")
        rest = {name: bands for name, bands in self.items() if name not in members}
        parts = {}
        for name, shocks in groups.items():
            if name in rest or not shocks:
                raise ValueError(f"The group {name!r} needs some shocks, and a name of its own.")
            first = self[shocks[0]]
            draws = {x: sum(self[shock][x] for shock in shocks) for x in first.draws}
            parts[name] = dataclasses.replace(first, draws=draws)  # type: ignore[arg-type]
        return ByShock(parts | rest, baseline=self.baseline, period_name=self.period_name)

    def to_frame(self, level: float = 0.9) -> Any:
        """A DataFrame as from `Bands.to_frame`, with columns such as `("e", "y", "mean")`."""
        frames = {shock: bands.to_frame(level) for shock, bands in self.items()}
        frame = pandas().concat(frames, axis=1, names=["shock"])
        return frame.rename_axis(index=self.period_name) if frame.index.name == "period" else frame

    def to_csv(self, path: str | os.PathLike | None = None, level: float = 0.9) -> str:
        """A row for each shock, variable and period; also written to `path`, if given."""
        tables = {shock: bands.rows(level, self.period_name) for shock, bands in self.items()}
        each = list(tables.values())
        columns = {"variable": np.concatenate([table.rows for table in each])}
        columns |= {
            name: np.concatenate([t.columns[name] for t in each]) for name in each[0].columns
        }
        shocks = tuple(shock for shock, table in tables.items() for _ in table.rows)
        return Table("shock", shocks, columns).to_csv(path)

    def table(
        self, period: Any = None, names: Sequence[str] | None = None, level: float | None = None
    ) -> Table:
        """Posterior means by variable and shock, at one period or date: by default the last.

        With a `level`, the cells are text, and have the band after the mean.
        """
        first = next(iter(self.values()))
        place = _place(first, period)
        names = [names] if isinstance(names, str) else list(first.draws if names is None else names)
        draws = np.array([[bands[name][:, place] for bands in self.values()] for name in names]).T
        cells = draws.mean(axis=0) if level is None else _with_bands(draws, level)
        bands = "" if level is None else f" and {100 * level:g}% bands"
        when = first.dates[place] if first.dates else f"{self.period_name} {first.labels[place]}"
        note = f"Posterior means{bands}, at {when}.".replace("at horizon inf", "unconditionally")
        return Table("variable", tuple(names), dict(zip(self, cells, strict=True)), (note,))


def _place(bands: Bands, period: Any) -> int:
    if period is None:
        return len(bands.periods) - 1
    for known in (bands.periods.tolist(), bands.labels):
        if period in known:
            return known.index(period)
    labels = bands.labels if len(bands.labels) < 9 else (bands.labels[0], "...", bands.labels[-1])
    raise ValueError(f"There is no period {period!r}, only: {', '.join(labels)}.")


def _with_bands(draws: np.ndarray, level: float) -> np.ndarray:
    """By shock and variable, with the decimals that give a variable's parts three digits in all."""
    means, lows, _, highs = summaries(draws, level).values()
    sizes = np.abs(means).sum(axis=0)
    decimals = np.maximum(2 - np.floor(np.log10(np.where(sizes > 0, sizes, 1.0)) + 1e-9), 0)

    def cell(mean: float, low: float, high: float, decimals: float) -> str:
        form = f"z.{decimals:.0f}f"
        return "nan" if np.isnan(mean) else f"{mean:{form}} [{low:{form}}, {high:{form}}]"

    return np.vectorize(cell, [object])(means, lows, highs, decimals).astype(str)
