"""Predictive scores over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mtsmc.plot.layout import add_legend, panels, set_title
from mtsmc.plot.paths import time_axis
from mtsmc.results.scores import Scores

_SHADE = {"alpha": 0.2, "linewidth": 0}


def predictive_scores(
    scores: Scores | Mapping[str, Scores], axes: Any = None, level: float = 0.9
) -> np.ndarray:
    """Two panels: each period's score in its band, and their sum within two Monte Carlo errors.

    With a dict of several models' scores, the sums are shown less those of the first model.
    """
    named = {"score": scores} if isinstance(scores, Scores) else dict(scores)
    if not named:
        raise ValueError("There is nothing to plot: `scores` is empty.")
    (base_name, base), several = next(iter(named.items())), len(named) > 1
    if odd := [name for name, each in named.items() if each.bands.labels != base.bands.labels]:
        raise ValueError(f"{base_name!r} and {odd[0]!r} score different periods.")
    own, axes = axes is None, panels(axes, 2, (7.0, 2.5), columns=1)
    for ax in axes:
        x = time_axis(ax, base.bands)
        ax.margins(x=0)
    handles = []
    for number, (name, each) in enumerate(named.items()):
        colour, (_, _, low, high, *_) = f"C{number}", each.summary(level).columns.values()
        handles += axes[0].plot(x, each.scores, color=colour, linewidth=1.2, label=name)
        axes[0].fill_between(x, low, high, color=colour, **_SHADE)
        total, error = each.cumulative, each.cumulative_errors
        if several:
            total = total - base.cumulative
            error = np.hypot(error, base.cumulative_errors) * (number > 0)
        axes[1].plot(x, total, color=colour, linewidth=1.2)
        axes[1].fill_between(x, total - 2 * error, total + 2 * error, color=colour, **_SHADE)
    against = f", less that of {base_name}" * several
    set_title(axes[0], f"Log predictive score, with a {level:.0%} band over the parameters")
    set_title(axes[1], f"Cumulative score{against}, ± 2 Monte Carlo errors")
    if several:
        add_legend(axes[0], handles, "lower center" if own else None)
    return axes
