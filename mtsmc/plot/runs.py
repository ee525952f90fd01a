"""How a run went, and how one would go."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mtsmc.inference.assessment import Assessment
from mtsmc.plot.layout import COLOURS, add_legend, colours, legs, panels
from mtsmc.results.result import Result

_TITLES = {
    "temperature": "Temperature φ",
    "ess": "Effective sample size",
    "acceptance": "Acceptance rate",
    "num_moves": "Moves",
    "scale": "Step scale",
    "seconds": "Seconds",
}


def diagnostics(result: Result, axes: Any = None) -> np.ndarray:
    """Six panels of the history, stage by stage, for every leg."""
    own, axes = axes is None, panels(axes, len(_TITLES), (3.2, 2.2), columns=3)
    colour = colours(result)
    for (field, title), ax in zip(_TITLES.items(), axes, strict=True):
        for label, leg in legs(result).items():
            stages, style = 1 + np.arange(leg.num_stages), ".-" if leg.num_stages < 40 else "-"
            ax.plot(stages, leg.history[field], style, color=colour[label], label=label)
        ax.set(title=title, xlabel="stage")
        ax.locator_params(axis="x", integer=True, nbins=6)
        if field in ("temperature", "seconds"):
            ax.set_yscale("log")
        else:
            ax.set_ylim(0, {"acceptance": 1}.get(field, 1.05 * ax.get_ylim()[1]))
    add_legend(axes[0], axes[0].lines[-len(result.legs) :], "upper center" if own else None)
    return axes


def assessment(assessed: Assessment, ax: Axes | None = None) -> Axes:
    """The variance of the importance weights against ψ, below its ceiling of N − 1."""
    (panel,) = panels(ax, 1, (5.0, 3.2))
    ceiling = assessed.num_particles - 1
    panel.plot(assessed.psi, assessed.weight_variance, "o-", color=COLOURS["target"])
    panel.axhline(ceiling, color=COLOURS["prior"], linestyle="--", label="one draw has all weight")
    panel.set_yscale("symlog", linthresh=1)
    panel.set(xlabel="ψ", ylabel="variance of the weights", ylim=(0, 2 * ceiling))
    panel.set_title(f"τ0/τ1 = {assessed.time_ratio:.2g}")
    panel.legend(frameon=False, loc="lower left")
    return panel
