"""What all plots share."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from mtsmc.results.result import Result

# Users' names may hold dollar signs and underscores.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
COLOURS = {"prior": "0.55", "approx": "C1", "target": "C0"}


def legs(result: Result) -> dict[str, Result]:
    """By their labels, in order."""
    *earlier, last = result.legs
    labels = [f"approx {n}" if result.rungs else "approx" for n in range(1, len(earlier) + 1)]
    return dict(zip([*labels, "target"], [*earlier, last], strict=True))


def colour(label: str) -> str:
    """Of the prior, or of a leg by its label."""
    return COLOURS.get(label) or f"C{1 + (int(label.split()[1]) - 1) % 9}"


def panels(
    axes: Any, count: int, size: tuple[float, float], columns: int | None = None
) -> np.ndarray:
    """The user's axes as a flat array, or a new grid of `count` panels of this size in inches."""
    if axes is not None:
        if np.size(axes) != count:
            raise ValueError(f"There are {np.size(axes)} axes for {count} panels.")
        return np.ravel(axes)
    columns = columns or (count if count <= 3 else math.ceil(math.sqrt(count)))
    rows = math.ceil(count / columns)
    inches = (max(size[0] * columns, 4.0), max(size[1] * rows, 2.5))
    figure = plt.figure(figsize=inches, layout="constrained")
    return np.array([figure.add_subplot(rows, columns, panel + 1) for panel in range(count)])
