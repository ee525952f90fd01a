"""Plots of what each shock accounts for: in a variable's variance, and in its history."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mtsmc.plot.layout import add_legend, panels, set_title
from mtsmc.plot.paths import time_axis
from mtsmc.results.bands import Bands, summaries

_GREYS = {"initial": "0.78", "interaction": "0.45"}
# Up to so many horizons, each is a group of bars. More make lines.
_MOST_GROUPS, _MOST_TICKS = 6, 8
_ROUNDING = 1e-11
_EDGE: dict[str, Any] = {"color": "black", "linewidth": 0.5, "linestyle": (0, (2, 1.5))}


def variance_decomposition(
    shares: Mapping[str, Bands],
    names: Sequence[str] | None = None,
    axes: Any = None,
    level: float = 0.9,
    *,
    stacked: bool = False,
    titles: Mapping[str, str] | None = None,
) -> np.ndarray:
    """A panel for each of `names`, by default all: each shock's mean share by horizon, with a band.

    `stacked` piles up the means, and leaves out the bands. `titles` replace names, of shocks too.
    """
    first, names, colours = _read(shares, names)
    own, count = axes is None, len(first.periods)
    has_lines = count > _MOST_GROUPS and not stacked
    axes = panels(axes, len(names), (4.1, 2.1) if count > 2 and not has_lines else (3.1, 2.1))
    for name, ax in zip(names, axes, strict=True):
        each = [list(summaries(bands[name], level).values()) for bands in shares.values()]
        (means, lows, _, highs), x = np.swapaxes(each, 0, 1), _horizon_axis(ax, first)
        if stacked:
            _stack(ax, x, 0.8 if count <= _MOST_GROUPS else 1.0, means, colours)
        elif has_lines:
            for mean, low, high, colour in zip(means, lows, highs, colours, strict=True):
                ax.plot(x, mean, color=colour, linewidth=1.2)
                ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        else:
            width = 0.85 / len(shares)
            places = x + width * (np.arange(len(shares))[:, None] - (len(shares) - 1) / 2)
            for place, mean, colour in zip(places, means, colours, strict=True):
                _bars(ax, place, width, 0 * mean, mean, colour)
            ax.vlines(places.ravel(), lows.ravel(), highs.ravel(), "black", linewidth=0.7)
        if np.isnan(means).all():
            ax.text(0.5, 0.5, "no variance,\nor an infinite one", ha="center", va="center",
                    color="0.4", transform=ax.transAxes)  # fmt: skip
        ax.set(ylim=(0, 1.04), xlim=(x[0] - 0.5 * (not has_lines), x[-1] + 0.5 * (not has_lines)))
        ax.yaxis.set_major_locator(ticker.FixedLocator([0, 0.5, 1]))
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1, 0))
        set_title(ax, name, titles)
    if own and count > 1:
        for ax in axes[-axes[0].get_gridspec().ncols :]:
            ax.set_xlabel("horizon")
    handles, label = _swatches(shares, colours, titles), f"{100 * level:g}% band"
    if has_lines:
        handles.append(Patch(color="black", alpha=0.2, linewidth=0, label=label))
    elif not stacked:
        handles.append(Line2D([], [], color="black", marker="|", ms=10, ls="", label=label))
    add_legend(axes[0], handles, "lower center" if own else None)
    return axes


def historical_decomposition(
    parts: Mapping[str, Bands],
    names: Sequence[str] | None = None,
    axes: Any = None,
    level: float = 0.9,
    *,
    titles: Mapping[str, str] | None = None,
) -> np.ndarray:
    """A panel for each of `names`, by default all: the parts' means piled up, and their sum's band.

    The steady state and trend are taken out. For one shock's bands, use `fans(parts[shock])`.
    `titles` replace names, of shocks too.
    """
    first, names, colours = _read(parts, names)
    own, baseline = axes is None, getattr(parts, "baseline", None)
    axes = panels(axes, len(names), (6.2, 2.6) if len(names) <= 12 else (4.1, 2.1))
    for name, ax in zip(names, axes, strict=True):
        draws, floor = {part: bands[name] for part, bands in parts.items()}, _ROUNDING
        if baseline is not None and "initial" in draws:
            draws["initial"] = draws["initial"] - baseline[name]
            floor *= np.abs(baseline[name]).max() + 1e-2
        means = np.array([part.mean(axis=0) for part in draws.values()])
        total, low, _, high = summaries(np.sum(list(draws.values()), axis=0), level).values()
        if np.abs(means).max() < floor:
            means, total, low, high = 0 * means, 0 * total, 0 * low, 0 * high
        x = time_axis(ax, first)
        (line,) = ax.plot(x, total, color="black", linewidth=0.9)
        ax.plot(x, low, x, high, **_EDGE)
        x = x if np.issubdtype(x.dtype, np.number) else dates.date2num(x)
        _stack(ax, x, np.diff(x).min() if len(x) > 1 else 0.2, means, colours)
        ax.margins(x=0)
        set_title(ax, name, titles)
    label = "smoothed" if baseline is None else "smoothed, less steady state and trend"
    handles = _swatches(parts, colours, titles)
    handles.append(Line2D([], [], color="black", linewidth=line.get_linewidth(), label=label))
    handles.append(Line2D([], [], **_EDGE, label=f"its {100 * level:g}% band"))
    add_legend(axes[0], handles, "lower center" if own else None)
    return axes


def _read(parts: Mapping[str, Bands], names: Sequence[str] | None) -> tuple[Bands, list[str], list]:
    """The first part, the variables to draw, and a colour for each part."""
    if not isinstance(parts, Mapping) or not parts:
        raise TypeError(f"A decomposition is a dict of Bands, one for each shock; not {parts!r}.")
    first = next(iter(parts.values()))
    names = [names] if isinstance(names, str) else list(first.draws if names is None else names)
    if not names:
        raise ValueError("There is nothing to plot: `names` is empty.")
    for name in names:
        first[name]  # It explains an unknown name, before there is a figure.
    shocks = [part for part in parts if part not in _GREYS]
    # The strong colours of the palette, then its pale ones, without the greys.
    palette = [
        mpl.colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2)) if i // 2 != 7
    ]
    if len(shocks) > len(palette):
        palette = list(mpl.colormaps["turbo"](np.arange(len(shocks)) * 0.382 % 1))
    return first, names, [_GREYS.get(part) or palette[shocks.index(part)] for part in parts]


def _swatches(
    parts: Mapping[str, Bands], colours: Sequence, titles: Mapping[str, str] | None
) -> list[Artist]:
    pairs = zip(parts, colours, strict=True)
    # A legend skips a label that starts with an underscore.
    labels = (((titles or {}).get(part, part), colour) for part, colour in pairs)
    return [Patch(color=c, label=" " * text.startswith("_") + text) for text, c in labels]


def _horizon_axis(ax: Axes, bands: Bands) -> np.ndarray:
    """Set up the ticks, and return where each horizon goes: one step after the last."""
    x = 1 + np.arange(len(bands.periods))
    if len(x) > _MOST_GROUPS and np.array_equal(x, bands.periods):
        return time_axis(ax, bands)
    labels = np.array([label.replace("inf", "∞") for label in bands.labels], object)
    if len(x) == 1:
        labels[0] = "unconditional" if labels[0] == "∞" else f"horizon {labels[0]}"
    step = -(-len(x) // _MOST_TICKS)
    shown = slice((len(x) - 1) % step, None, step)
    ax.set_xticks(x[shown], labels[shown])
    return x


def _stack(ax: Axes, x: np.ndarray, width: float, heights: np.ndarray, colours: Sequence) -> None:
    """Positive parts go up from zero, and negative ones down."""
    above, below = np.zeros((2, len(x)))
    for height, colour in zip(np.nan_to_num(heights), colours, strict=True):
        base = np.where(height >= 0, above, below)
        _bars(ax, x, width, base, base + height, colour)
        above, below = above + np.maximum(height, 0), below + np.minimum(height, 0)


def _bars(
    ax: Axes, x: np.ndarray, width: float, base: np.ndarray, top: np.ndarray, colour: Any
) -> None:
    """As one artist, which draws far faster than a patch for each bar."""
    across = x[:, None] + width / 2 * np.array([-1, -1, 1, 1])
    corners = np.stack([across, np.nan_to_num(np.column_stack([base, top, top, base]))], axis=-1)
    bars = PolyCollection(list(corners), facecolors=[colour], linewidths=0, antialiaseds=False)
    ax.add_collection(bars)
    ax.autoscale_view()
