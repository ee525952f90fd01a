"""How much the data say about each parameter."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from mtsmc.plot.layout import COLOURS, PLAIN, add_legend, panels
from mtsmc.results.identification import Identification


def identification(
    found: Identification,
    names: Sequence[str] | None = None,
    ax: Axes | None = None,
    level: float = 0.9,
    *,
    titles: Mapping[str, str] | None = None,
) -> Axes:
    """Each parameter's strength with its band, weakest first. `titles` replace some names."""
    table = found.summary(level)
    _, median, low, high = (table[column] for column in table.columns)
    chosen = [names] if isinstance(names, str) else list(table.rows if names is None else names)
    if not chosen or not set(chosen) <= set(median):
        raise ValueError(f"names must be some of {', '.join(median)}, not {names!r}.")
    places = {name: number for number, group in enumerate(found.groups) for name in group}
    chosen.sort(key=lambda name: (places.get(name, len(places)), median[name]))
    (panel,) = panels(ax, 1, (6.5, 1.3 + 0.2 * len(chosen)))

    rows = [row for row, name in enumerate(chosen) if median[name] > 0]
    middle, *ends = ([column[chosen[row]] for row in rows] for column in (median, low, high))
    handles = [
        *panel.plot(middle, rows, "o", color=COLOURS["target"], markersize=4, label="median"),
        panel.hlines(rows, *ends, COLOURS["target"], lw=4, alpha=0.3, label=f"{level:.0%} band"),
        panel.axvline(1, color=COLOURS["prior"], linestyle="--", linewidth=1),
    ]
    for row, name in enumerate(chosen):
        if name in places:
            others = [other for other in found.groups[places[name]] if other != name]
            company = others[0] if len(others) == 1 else f"{len(others)} others"
            words = f"not identified apart from {company}" if others else "has no effect"
            style = {"color": "C3", "va": "center", "fontsize": "small", **PLAIN}
            panel.text(0.01, row, words, transform=panel.get_yaxis_transform(), **style)
    labels = [(titles or {}).get(name, name) for name in chosen]
    panel.set_yticks(np.arange(len(chosen)), labels, fontsize="small", **PLAIN)
    panel.set(xscale="log", ylim=(len(chosen) - 0.4, -0.6))
    panel.set_xlim(min([0.1, *middle]) / 3, max([3.0, *ends[1]]) * 1.5)
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_xlabel(f"strength: {found.yardstick} over standard error")
    panel.grid(axis="y", color="0.92", linewidth=0.6)
    panel.set_axisbelow(True)
    add_legend(panel, handles[:2], "lower center" if ax is None else None)
    return panel
