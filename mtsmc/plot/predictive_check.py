"""The data's moments, against those of samples from the model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mtsmc.plot.layout import PLAIN, add_legend, panels, set_title
from mtsmc.results.bands import summaries
from mtsmc.results.moments import Moments

_MODEL: dict[str, Any] = {"color": "C0", "marker": "_", "markersize": 9, "linestyle": ""}
_DATA: dict[str, Any] = {"color": "C3", "marker": "o", "markersize": 4, "linestyle": ""}
_SHADE, _BINS = 0.3, 30


def moments(
    moments: Moments,
    names: Sequence[str] | None = None,
    axes: Any = None,
    level: float = 0.9,
    *,
    titles: Mapping[str, str] | None = None,
) -> np.ndarray:
    """A row of panels for each of the series `names`, by default all, and a column for each moment.

    A histogram shows the samples' means and sds, darker within the band. `titles` replace names.
    """
    names = [names] if isinstance(names, str) else list(moments.names if names is None else names)
    if not names or not set(names) <= set(moments.names):
        raise ValueError(f"names must be some of {', '.join(moments.names)}; not {names}.")
    kinds = [kind for kind in moments.data if kind != "correlation" or len(moments.names) > 1]
    own = axes is None
    grid = panels(axes, len(names) * len(kinds), (3.0, 1.9), len(kinds)).reshape(len(names), -1)
    for name, row in zip(names, grid, strict=True):
        series, title = moments.names.index(name), (titles or {}).get(name, name)
        for kind, ax in zip(kinds, row, strict=True):
            draws, data = moments.draws[kind][:, series], moments.data[kind][series]
            if kind == "autocorrelation":
                _intervals(ax, 1 + np.arange(len(data)), draws, data, level)
                ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
                heading = f"autocorrelations of {title}"
            elif kind == "correlation":
                others = np.flatnonzero(np.arange(len(data)) != series)
                _intervals(ax, np.arange(len(others)), draws[:, others], data[others], level)
                labels = [moments.names[other] for other in others]
                tilt: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
                style = (tilt if len(others) * max(map(len, labels)) > 28 else {}) | PLAIN
                ax.set_xticks(range(len(others)), labels, fontsize="small", **style)
                heading = f"correlation of {title} with"
            else:
                _histogram(ax, draws, float(data), level)
                heading = f"{kind} of {title} (p = {moments.p_values[kind][series]:.2f})"
            set_title(ax, name, {name: heading})
    handles = [
        Line2D([], [], **_DATA, label="data"),
        Line2D([], [], **_MODEL, label="model's median"),
        Patch(color="C0", alpha=_SHADE, linewidth=0, label=f"model's {100 * level:g}% band"),
    ]
    add_legend(grid[0, 0], handles, "lower center" if own else None)
    return grid.ravel()


def _intervals(ax: Axes, x: np.ndarray, draws: np.ndarray, data: np.ndarray, level: float) -> None:
    _, low, median, high = summaries(draws, level).values()
    ax.vlines(x, low, high, "C0", alpha=_SHADE, linewidth=min(9, 120 / len(x)))
    ax.plot(x, median, **_MODEL)
    ax.plot(x, data, **_DATA)
    ax.set_xlim(x[0] - 0.5, x[-1] + 0.5)


def _histogram(ax: Axes, draws: np.ndarray, data: float, level: float) -> None:
    ax.set_yticks([])
    if np.isnan(data):
        return
    _, low, median, high = summaries(draws, level).values()
    # A few far samples would squeeze the rest into one bin.
    first, last = np.quantile(draws, [min(0.005, (1 - level) / 2), max(0.995, (1 + level) / 2)])
    counts, edges = np.histogram(draws, _BINS, (first, last))
    inside = np.clip(edges, low, high)
    ax.stairs(counts, inside, fill=True, color="C0", alpha=_SHADE, linewidth=0)
    ax.stairs(counts, edges, color="C0", linewidth=0.6)
    ax.axvline(float(median), color="C0", linewidth=1.2)
    ax.axvline(data, color="C3", linewidth=1.2)
    ax.plot(data, 0, **_DATA, clip_on=False)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4))
