"""Plots of `Bands`: fan charts of the median inside shaded bands, and the chances of events."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mtsmc.plot.layout import add_legend, panels, set_title
from mtsmc.results.bands import Bands, Period
from mtsmc.runtime.checks import require_share

_LEVELS = (0.5, 0.7, 0.9)
_MOST_TICKS, _PANEL, _SHADE = 5, (3.1, 2.1), 0.18
# Rounding errors: as a share of the largest path, or of one if that is less; and at any scale.
_ROUNDING, _EPSILON = 1e-10, 1e-14
_OUR_LEGEND = "bands"


def fan(
    bands: Bands,
    name: str,
    ax: Axes | None = None,
    levels: Sequence[float] = _LEVELS,
    *,
    legend: bool = True,
    **style: Any,
) -> Axes:
    """One path, with a band for each of `levels`. `style` goes to the line of the median.

    Years, quarters and months are placed at decimal years, so 1983Q2 is at 1983.25. A path that
    is zero or constant up to rounding is drawn as such.
    """
    if ax is None:
        ax = plt.subplots(figsize=(6, 3.2), layout="constrained")[1]
    return fans(bands, [name], ax, levels, legend=legend, **style)[0]


def fans(
    bands: Bands,
    names: Sequence[str] | None = None,
    axes: Any = None,
    levels: Sequence[float] = _LEVELS,
    *,
    titles: Mapping[str, str] | None = None,
    legend: bool = True,
    **style: Any,
) -> np.ndarray:
    """A panel for each of `names`, by default all. Pass the axes back in to overlay other bands.

    `titles` replace some of the names above the panels, as a model's `long_names` can. The legend
    names the bands, and each line that has a `label`.
    """
    chosen, own = _chosen(bands, names), axes is None
    for level in levels:
        require_share("(0, 1]", level=level)
    axes = panels(axes, len(chosen.draws), _PANEL)
    for name, ax in zip(chosen.draws, axes, strict=True):
        x, (median, *edges) = time_axis(ax, bands), _curves(bands, name, levels)
        (line,) = ax.plot(x, median, **{"linewidth": 1.2, **style})
        for low, high in zip(edges[::2], edges[1::2], strict=True):
            ax.fill_between(x, low, high, color=line.get_color(), alpha=_SHADE, linewidth=0)
        if bands.periods[0] == 0:  # a response, which is read against no effect
            ax.axhline(0, color="0.4", linewidth=0.6, zorder=1)
        set_title(ax, name, titles)
        ax.margins(x=0)
        if own:
            ax.locator_params(axis="y", nbins=_MOST_TICKS)
        if legend and ax is axes[0]:
            _label_bands(ax, line, levels, own)
    return axes


def forecasts(
    bands: Bands,
    data: Any,
    names: Sequence[str] | None = None,
    axes: Any = None,
    levels: Sequence[float] = _LEVELS,
    *,
    horizon: int,
    titles: Mapping[str, str] | None = None,
) -> np.ndarray:
    """As `fans`, with the observed values and a line at the origin, `horizon` periods from the end.

    `data` is the `Dataset` of the sample, whose rows are the bands' periods. A result has it as
    `result.sample.data`.
    """
    own, chosen = axes is None, _chosen(bands, names)
    axes = fans(bands, list(chosen.draws), axes, levels, titles=titles, legend=False)
    shown = bands.periods <= len(data.values)
    for name, ax in zip(chosen.draws, axes, strict=True):
        x = time_axis(ax, bands)
        if horizon < len(x):
            ax.axvline(x[-horizon - 1], color="0.3", linewidth=0.8, linestyle="--")
        if name in data.names:
            values = data.values[bands.periods[shown] - 1, data.names.index(name)]
            ax.plot(x[shown], values, ".", color="black", markersize=3.5)
    keys = [
        Line2D([], [], color="black", marker=".", linestyle="", label="data"),
        Line2D([], [], color="0.3", linewidth=0.8, linestyle="--", label="origin"),
    ]
    _label_bands(axes[0], axes[0].lines[0], levels, own, keys)
    return axes


def probabilities(
    bands: Bands,
    names: Sequence[str] | None = None,
    axes: Any = None,
    *,
    titles: Mapping[str, str] | None = None,
    **style: Any,
) -> np.ndarray:
    """For draws of zeros and ones, such as outliers, a spike of their mean in each period."""
    means = _chosen(bands, names).mean()
    if not all(((mean >= 0) & (mean <= 1)).all() for mean in means.values()):
        raise ValueError("These are not draws of events: their means are not between 0 and 1.")
    axes = panels(axes, len(means), _PANEL)
    for (name, mean), ax in zip(means.items(), axes, strict=True):
        ax.vlines(time_axis(ax, bands), 0, mean, **{"linewidth": 1.5, **style})
        set_title(ax, name, titles)
        ax.set_ylim(0, 1.02)
        ax.margins(x=0.01)
    return axes


def _curves(bands: Bands, name: str, levels: Sequence[float]) -> np.ndarray:
    """The median, then each band's edges, without what is only rounding error."""
    tails = [(1 + sign * level) / 2 for level in levels for sign in (-1, 1)]
    curves = np.quantile(bands[name], [0.5, *tails], axis=0)
    size, spread = np.abs(curves).max(), np.ptp(curves)
    if size < _ROUNDING:
        largest = max(np.abs(draws).max() for draws in bands.draws.values())
        if size < max(_ROUNDING * min(largest, 1.0), _EPSILON):
            return np.zeros_like(curves)
    return np.full_like(curves, curves[0, 0]) if spread < 100 * _EPSILON * size else curves


def _label_bands(
    ax: Axes, median: Line2D, levels: Sequence[float], own: bool, more: Sequence[Artist] = ()
) -> None:
    """Below a figure of our own, in place of the legend of any earlier layer; or else in `ax`."""
    earlier = [drawn for drawn in ax.figure.legends if drawn.get_gid() == _OUR_LEGEND]
    is_below = own or (bool(earlier) and ax is ax.figure.axes[0])
    for drawn in earlier if is_below else ():
        drawn.remove()
    handles: list[Artist] = [x for x in ax.lines if not str(x.get_label()).startswith("_")]
    colour = median.get_color() if len(handles) < 2 else "0.3"
    handles = handles or [Line2D([], [], color=colour, linewidth=1.2, label="median")]
    for depth, level in reversed(list(enumerate(sorted(levels, reverse=True), 1))):
        shade = 1 - (1 - _SHADE) ** depth  # A band lies on all that are wider.
        handles.append(Patch(color=colour, alpha=shade, lw=0, label=f"{100 * level:g}% band"))
    add_legend(ax, [*handles, *more], "lower center" if is_below else None).set_gid(_OUR_LEGEND)


def _chosen(bands: Bands, names: Sequence[str] | None) -> Bands:
    names = [names] if isinstance(names, str) else list(bands.draws if names is None else names)
    if not names:
        raise ValueError("There is nothing to plot: `names` is empty.")
    return Bands({name: bands[name] for name in names}, bands.periods, bands.dates)


def time_axis(ax: Axes, bands: Bands) -> np.ndarray:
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
