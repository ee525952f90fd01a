"""The posterior, beside its approximation and the prior."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter1d

from mtsmc.numerics.resampling import equally_weighted
from mtsmc.plan import set_up
from mtsmc.plot.layout import COLOURS, PLAIN, add_legend, colours, legs, panels, set_title
from mtsmc.priors import Fixed
from mtsmc.priors.marginals import bounds, parts_by_name
from mtsmc.results.result import Result
from mtsmc.results.summary import scalars
from mtsmc.runtime.config import in_float64

_PRIOR_DRAWS, _BINS, _POINTS, _MOST_PAIRED = 20_000, 400, 600, 8

Draws = tuple[dict[str, np.ndarray], np.ndarray]  # by element, and their weights


@in_float64
def marginals(
    result: Result,
    prior: Any = None,
    names: Sequence[str] | None = None,
    axes: Any = None,
    *,
    titles: Mapping[str, str] | None = None,
) -> np.ndarray:
    """A panel for each parameter, with the posterior of each leg and, if given, the prior.

    `names` are parameters, or elements like "Phi[0,1]"; by default all that are not fixed.
    `titles` replace some of the names above the panels, as a model's `long_names` can.
    """
    layers, colour = _layers(result), colours(result)
    chosen = _choose(result, names)
    ranges = {name: _range([(x[name], w) for x, w in layers.values()]) for name in chosen}
    curves = {} if prior is None else _prior_curves(prior, ranges)
    own, axes = axes is None, panels(axes, len(chosen), (2.3, 1.6))
    for name, ax in zip(chosen, axes, strict=True):
        lines = {"prior": curves[name]} if curves else {}
        lines |= {label: _density(x[name], w, *ranges[name]) for label, (x, w) in layers.items()}
        for label, (x, density) in lines.items():
            ax.plot(x, density, color=colour[label], label=label, linewidth=1.3)
        ax.fill_between(x, density, color=COLOURS["target"], alpha=0.15, linewidth=0)
        ax.set(xlim=ranges[name], ylim=(0, None), yticks=[])
        ax.spines[["left", "top", "right"]].set_visible(False)
        set_title(ax, name, titles)
        _few_ticks(ax)
    _legend(axes[0], {label: colour[label] for label in lines}, own)
    return axes


def pairs(result: Result, names: Sequence[str] | None = None, axes: Any = None) -> np.ndarray:
    """Scatter plots below the diagonal and marginals on it, as a square array of axes.

    Without `names`, a model with many parameters shows the eight most correlated.
    """
    layers, chosen, colour = _layers(result), _choose(result, names), colours(result)
    thinned = {
        label: np.column_stack([x[name] for name in chosen])[equally_weighted(weights, _POINTS)]
        for label, (x, weights) in layers.items()
    }
    kept = np.arange(len(chosen))
    if names is None and len(chosen) > _MOST_PAIRED:
        *_, target = thinned.values()
        strengths = np.abs(np.nan_to_num(np.corrcoef(target.T)) - np.eye(len(chosen)))
        kept = np.sort(np.argsort(-strengths.max(axis=0))[:_MOST_PAIRED])
    own, size = axes is None, len(kept)
    grid: Any = panels(axes, size**2, (1.5, 1.35), size).reshape(size, size)
    marginals(result, None, [chosen[k] for k in kept], np.diag(grid))
    for (row, column), ax in np.ndenumerate(grid):
        if row < column:
            ax.set_axis_off()
        elif row > column:
            for label, points in thinned.items():
                x, y = points[:, kept[column]], points[:, kept[row]]
                ax.scatter(x, y, s=3, color=colour[label], alpha=0.35, linewidths=0)
            ax.set(xlim=grid[column, column].get_xlim(), ylim=grid[row, row].get_xlim())
            _few_ticks(ax)
        ax.tick_params(labelbottom=row == size - 1, labelleft=column == 0)
        if column == 0 and row > 0:
            ax.set_ylabel(chosen[kept[row]], **PLAIN)
    if own and (inside := grid[0, 0].get_legend()):
        inside.remove()
        _legend(grid[0, 0], {label: colour[label] for label in layers}, own)
    return grid


def _prior_curves(prior: Any, ranges: Mapping[str, tuple[float, float]]) -> dict[str, tuple]:
    """From the exact density of a prior of one number. Of any other, from draws."""
    curves, parts = {}, parts_by_name(prior)
    for name, (low, high) in bounds(prior).items():
        part = parts[name]
        if (
            name in ranges
            and part.log_mass is not None
            and hasattr(part, "low")
            and not isinstance(part, Fixed)
        ):
            edges = np.linspace(max(low, ranges[name][0]), min(high, ranges[name][1]), _BINS + 1)
            x = (edges[1:] + edges[:-1]) / 2
            curves[name] = x, np.exp(part.log_prob(x) - part.log_mass)
    if others := [name for name in ranges if name not in curves]:
        space, weights = set_up(prior, 2, None)[0], np.full(_PRIOR_DRAWS, 1 / _PRIOR_DRAWS)
        draws = scalars(space.decode(space.draw(jax.random.key(0), _PRIOR_DRAWS))[0])
        curves |= {name: _density(draws[name], weights, *ranges[name]) for name in others}
    return curves


def _layers(result: Result) -> dict[str, Draws]:
    return {label: (scalars(leg.particles), leg.weights) for label, leg in legs(result).items()}


def _choose(result: Result, names: Sequence[str] | None) -> list[str]:
    columns = scalars(result.particles)
    if names is None:
        # One of each, since a symmetric matrix holds most of its elements twice.
        distinct = {x.tobytes(): name for name, x in reversed(columns.items()) if np.ptp(x) > 0}
        return [name for name in columns if name in distinct.values()]
    chosen: list[str] = []
    for name in [names] if isinstance(names, str) else names:
        if name not in result.particles and name not in columns:
            raise ValueError(
                f"There is no parameter {name!r}, only: {', '.join(result.particles)}."
            )
        chosen += [name] if name in columns else scalars({name: result.particles[name]})
    if not chosen:
        raise ValueError("There is nothing to plot: `names` is empty.")
    return chosen


def _quantiles(values: np.ndarray, weights: np.ndarray, *levels: float) -> np.ndarray:
    return np.quantile(
        values[weights > 0], levels, weights=weights[weights > 0], method="inverted_cdf"
    )


def _range(layers: list[tuple[np.ndarray, np.ndarray]]) -> tuple[float, float]:
    """All of the last layer, the target, and the bulk of the others."""
    ends = [_quantiles(*layer, 0.03, 0.97) for layer in layers]
    ends.append(_quantiles(*layers[-1], 0.003, 0.997))
    low, high = np.min(ends), np.max(ends)
    margin = 0.1 * (high - low) or 0.5
    return low - margin, high + margin


def _density(values: np.ndarray, weights: np.ndarray, low: float, high: float) -> tuple:
    """A smoothed histogram that stops at the outermost draws, so that it respects any bound."""
    first, quartile, upper, last = _quantiles(values, weights, 0, 0.25, 0.75, 1)
    start, end = max(low, first), min(high, last)
    if end <= start:
        return np.array([]), np.array([])
    masses, edges = np.histogram(values, _BINS, (start, end), weights=weights)
    inside = 1 + np.count_nonzero((values >= start) & (values <= end))
    width = 0.6 * min(upper - quartile, (end - start) / 2) * inside**-0.2 / (edges[1] - edges[0])
    smooth = gaussian_filter1d(masses, max(width, 1.0), mode="reflect")
    return (edges[1:] + edges[:-1]) / 2, smooth / (edges[1] - edges[0])


def _few_ticks(ax: Axes) -> None:
    ax.locator_params(axis="x", nbins=3)
    ax.tick_params(labelsize="small")
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 5))


def _legend(ax: Axes, by_label: Mapping[str, str], above_figure: bool) -> None:
    handles = [Line2D([], [], color=colour, label=label) for label, colour in by_label.items()]
    if len(handles) > 1:
        add_legend(ax, handles, "upper center" if above_figure else None)
