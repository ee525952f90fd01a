"""What all plots share."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from mtsmc.results.result import Result

# Users' names may hold dollar signs and underscores.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
COLOURS = {"prior": "0.55", "approx": "C1", "target": "C0"}

_LETTERS_AN_INCH, _LETTERS_A_KEY = 15, 12  # A legend's key and its gaps take room too.
_ROW = 0.21  # inches, of a legend
# A wider figure shrinks on a page until its text cannot be read, so a grid grows downwards.
_WIDEST, _MOST_ROWS = 12.5, 60


def legs(result: Result) -> dict[str, Result]:
    """In order, by the names that the model gives their likelihoods, or else by their roles.

    A lone one is the "posterior".
    """
    *earlier, _ = result.legs
    roles = [f"approx {n}" if result.rungs else "approx" for n in range(1, len(earlier) + 1)]
    names, labelled = [leg.label for leg in result.legs], {}
    for role, leg in zip([*roles, "target"], result.legs, strict=True):
        label = (leg.label or role) if earlier else "posterior"
        if leg.label and names.count(leg.label) > 1:
            label += f" ({role})"
        labelled[label if leg.power == 1 else f"{label}, power {leg.power:g}"] = leg
    return labelled


def colours(result: Result) -> dict[str, str]:
    """Of the prior, and of each leg by its label."""
    *earlier, last = legs(result)
    between = {label: f"C{1 + number % 9}" for number, label in enumerate(earlier)}
    return {"prior": COLOURS["prior"], **between, last: COLOURS["target"]}


def set_title(ax: Axes, name: str, titles: Mapping[str, str] | None = None) -> None:
    """The title for `name`, or else the name: as plain text, and no wider than the panel."""
    inches = ax.bbox.width / ax.figure.dpi
    room = max(round(inches * _LETTERS_AN_INCH), 12)
    text = textwrap.fill(titles[name], room) if titles and name in titles else name
    scale = room / max(room, *map(len, text.split("\n")))
    # A fixed height saves Matplotlib from measuring the axes at every draw.
    ax.set_title(text, fontsize=max(10 * scale, 6), y=1.0, **PLAIN)


def add_legend(ax: Axes, handles: Sequence[Artist], place: str | None) -> Legend:
    """At `place` outside all the panels, such as "upper center", or if that is None in `ax`.

    The figure grows with a long legend, so that the panels keep their size.
    """
    style: dict[str, Any] = {"handles": handles, "frameon": False}
    if place is None:
        drawn = ax.legend(fontsize="small", **style)
    else:
        figure = ax.get_figure(root=True)
        assert figure is not None
        letters = np.array([len(str(handle.get_label())) + _LETTERS_A_KEY for handle in handles])
        room = ax.figure.bbox.width / figure.dpi * _LETTERS_AN_INCH
        tried = (np.array_split(letters, count) for count in range(len(letters), 0, -1))
        columns = next((each for each in tried if sum(map(max, each)) <= room), [letters])
        style |= {"loc": f"outside {place}", "ncols": len(columns)}
        drawn = ax.figure.legend(**style)
        figure.set_figheight(figure.get_figheight() + _ROW * (len(columns[0]) - 1))
    for text in drawn.get_texts():
        text.set(**PLAIN)
    return drawn


def panels(
    axes: Any, count: int, size: tuple[float, float], columns: int | None = None
) -> np.ndarray:
    """The user's axes as a flat array, or a new grid of `count` panels of this size in inches."""
    if axes is not None:
        if np.size(axes) != count:
            raise ValueError(f"There are {np.size(axes)} axes for {count} panels.")
        return np.ravel(axes)
    if columns is None:
        columns = count if count <= 3 else math.ceil(math.sqrt(count))
        columns = max(min(columns, int(_WIDEST / size[0])), math.ceil(count / _MOST_ROWS))
    rows = math.ceil(count / columns)
    inches = (max(size[0] * columns, 5.5), max(size[1] * rows, 3.0))
    figure = plt.figure(figsize=inches, layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    return np.array([figure.add_subplot(grid[panel]) for panel in range(count)])
