"""How far each prior moves each posterior mean."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from mtsmc.plot.layout import PLAIN, panels
from mtsmc.results.sensitivity import Sensitivity

_CELL, _MARGIN = 0.17, 2.6  # inches


def prior_sensitivity(found: Sensitivity, axes: Axes | None = None) -> np.ndarray:
    """Two maps of the posterior means' moves: for a rise in each prior's mean, and in its sd."""
    kinds, owners = np.array([name.split(" of ", 1) for name in found.arguments]).T
    shown = [kind for kind in ("mean", "sd") if kind in kinds]
    size = _MARGIN + _CELL * len(found.parameters), _MARGIN + _CELL * len(set(owners))
    grid = panels(axes, len(shown), (max(size[0], 3.2), size[1]))
    limit = max(abs(found.shifts).max(), 0.1)
    for ax, kind in zip(grid, shown, strict=True):
        rows = kinds == kind
        image = ax.imshow(found.shifts[rows], "RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        ax.set_yticks(range(rows.sum()), owners[rows], fontsize="small", **PLAIN)
        ax.set_xticks(
            range(len(found.parameters)), found.parameters, rotation=90, fontsize="small", **PLAIN
        )
        ax.set(xlabel="posterior mean of", ylabel=f"prior {kind} of")
        ax.tick_params(length=0)
    plt.colorbar(image, ax=list(grid), shrink=0.8, label="posterior sds per prior sd")
    return grid
