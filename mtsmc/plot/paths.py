"""Plots of `Bands`: fan charts of the median inside shaded bands, and the chances of events."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from mtsmc.plot.layout import PLAIN, panels
from mtsmc.results.bands import Bands, Period

_LEVELS = (0.5, 0.7, 0.9)
_MOST_TICKS = 5


def fan(
    bands: Bands, name: str, ax: Axes | None = None, levels: Sequence[float] = _LEVELS, **style: Any
) -> Axes:
    """One path, with a band for each of `levels`. `style` goes to the line of the median.

    Years, quarters and months are placed at decimal years, so 1983Q2 is at 1983.25.
    """
    one = Bands({name: bands[name]}, bands.periods)
    edges = [one.band(level)[name] for level in levels]
    if ax is None:
        ax = plt.subplots(figsize=(6, 3.2), layout="constrained")[1]
    x = _time_axis(ax, bands)
    (line,) = ax.plot(x, one.quantile(0.5)[name], **{"linewidth": 1.2, **style})
    for low, high in edges:
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
    if bands.periods[0] == 0:  # a response, which is read against no effect
        ax.axhline(0, color="0.4", linewidth=0.6, zorder=1)
    ax.set_title(name, **PLAIN)
    ax.margins(x=0)
    return ax


def fans(
    bands: Bands,
    names: Sequence[str] | None = None,
    axes: Any = None,
    levels: Sequence[float] = _LEVELS,
    **style: Any,
) -> np.ndarray:
    """A panel for each of `names`, by default all. Pass the axes back in to overlay other bands."""
    chosen = _chosen(bands, names)
    axes = panels(axes, len(chosen.draws), (3.8, 2.5))
    for name, ax in zip(chosen.draws, axes, strict=True):
        fan(chosen, name, ax, levels, **style)
    return axes


def probabilities(
    bands: Bands, names: Sequence[str] | None = None, axes: Any = None, **style: Any
) -> np.ndarray:
    """For draws of zeros and ones, such as outliers, a spike of their mean in each period."""
    means = _chosen(bands, names).mean()
    if not all(((mean >= 0) & (mean <= 1)).all() for mean in means.values()):
        raise ValueError("These are not draws of events: their means are not between 0 and 1.")
    axes = panels(axes, len(means), (3.8, 2.5))
    for (name, mean), ax in zip(means.items(), axes, strict=True):
        ax.vlines(_time_axis(ax, bands), 0, mean, **{"linewidth": 1.5, **style})
        ax.set_title(name, **PLAIN)
        ax.set_ylim(0, 1.02)
        ax.margins(x=0.01)
    return axes


def _chosen(bands: Bands, names: Sequence[str] | None) -> Bands:
    names = [names] if isinstance(names, str) else list(bands.draws if names is None else names)
    if not names:
        raise ValueError("There is nothing to plot: `names` is empty.")
    return Bands({name: bands[name] for name in names}, bands.periods, bands.dates)


def _time_axis(ax: Axes, bands: Bands) -> np.ndarray:
    """Set up the ticks, and return where each period goes."""
    if bands.dates is None:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(_MOST_TICKS, steps=[1, 2, 5], integer=True))
        return bands.periods
    if (first := Period.parse(bands.dates[0])) is None:
        locator = dates.AutoDateLocator(minticks=3, maxticks=_MOST_TICKS + 2)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return np.array(bands.dates, "datetime64[D]")
    calendar = _Calendar(first.frequency)
    ax.xaxis.set_major_locator(calendar)
    ax.xaxis.set_major_formatter(calendar.label)
    return (first.number + np.arange(len(bands.dates))) / first.frequency


class _Calendar(ticker.Locator):
    """Ticks at round years, or at quarters or months when the view is short."""

    def __init__(self, frequency: int) -> None:
        self._frequency, self._step = frequency, 1.0

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        parts = [1 / count for count in (12, 4, 2) if count <= self._frequency]
        steps = [*parts, 1, 2, 5, 10, 20, 50, 100]
        self._step = step = next((s for s in steps if high - low <= _MOST_TICKS * s), high - low)
        return [step * count for count in range(math.floor(low / step), math.ceil(high / step) + 1)]

    def label(self, year: float, _: Any) -> str:
        frequency = 1 if self._step >= 1 else self._frequency
        return str(Period(round(year * frequency), frequency))
