"""What a table of means hides: separate modes, and draws that pile up at a bound."""

from collections.abc import Iterator, Mapping

import numpy as np

from mtsmc.numerics.resampling import equally_weighted
from mtsmc.results.outcome import Outcome
from mtsmc.results.summary import scalars
from mtsmc.results.table import Table

# A density is measured by the span of this share of the draws, and of at least so many.
_WINDOW, _FEWEST = 0.04, 30
# In a valley it is lower by this factor than on both sides. Chance alone reaches about two.
_DEPTH = 3.0
_MOST_NAMED = 5
# Draws pile up if this share is within so many sds of a bound. A half-normal has 12% there.
_PILED, _NEAR = 0.1, 0.25


def modes(result: Outcome) -> Table:
    """Each mode's mass, and its means of the parameters that tell it from the others."""
    columns = {name: x for name, x in scalars(result.particles).items() if np.ptp(x)}
    rows = equally_weighted(result.weights, len(result.weights))
    draws = np.column_stack(list(columns.values()))[rows]
    groups = sorted(_split(draws), key=len, reverse=True)
    means = np.array([group.mean(axis=0) for group in groups])
    within = np.sqrt(sum(len(group) * group.var(axis=0) for group in groups) / len(draws))
    apart = np.ptp(means, axis=0) / np.maximum(within, 1e-300)
    telling = [n for n in np.argsort(-apart)[:_MOST_NAMED] if apart[n] >= min(1, apart.max()) > 0]
    found = {"mass": np.array([len(group) / len(draws) for group in groups])}
    found |= {f"mean of {list(columns)[n]}": means[:, n] for n in telling}
    return Table("mode", tuple(str(n + 1) for n in range(len(groups))), found)


def _split(draws: np.ndarray) -> list[np.ndarray]:
    """At the deepest valley along a parameter or a principal axis, and so on in each part."""
    # Copies of one draw would pass for a peak.
    distinct = np.unique(draws, axis=0)
    if len(distinct) < 2 * (window := max(round(_WINDOW * len(distinct)), _FEWEST)) + 2:
        return [draws]
    sds = np.where(np.ptp(distinct, axis=0) > 0, distinct.std(axis=0), np.inf)
    standard = (distinct - distinct.mean(axis=0)) / sds
    axes = np.hstack([np.eye(len(sds)), np.linalg.svd(standard, full_matrices=False)[2][:3].T])
    ordered = np.sort(distinct / sds @ axes, axis=0)
    spans = ordered[window:] - ordered[:-window]
    peaks = np.maximum(np.minimum.accumulate(spans), np.minimum.accumulate(spans[::-1])[::-1])
    depths = spans / np.where(peaks > 0, peaks, np.inf)
    start, axis = np.unravel_index(np.argmax(depths), depths.shape)
    if depths[start, axis] < _DEPTH:
        return [draws]
    floor = ordered[start : start + window + 1, axis]
    widest = np.argmax(np.diff(floor))
    is_below = draws / sds @ axes[:, axis] < floor[widest : widest + 2].mean()
    return [*_split(draws[is_below]), *_split(draws[~is_below])]


def remarks(result: Outcome, bounds: Mapping[str, tuple[float, float]]) -> Iterator[str]:
    """`bounds` are those of the priors, by scalar."""
    if len((found := modes(result)).rows) > 1:
        masses, *others = found.columns
        yield (
            f"The posterior has {len(found.rows)} modes, with masses of "
            f"{', '.join(f'{mass:.0%}' for mass in found.columns[masses])}. They differ most in "
            f"{', '.join(name.removeprefix('mean of ') for name in others)}, whose means may lie "
            "in a valley between them."
        )
    sds = scalars(result.sd(), 0)
    for name, draws in scalars(result.particles).items():
        for side, bound in zip(("lower", "upper"), bounds.get(name, ()), strict=False):
            if (
                sds[name]
                and (share := result.weights @ (abs(draws - bound) < _NEAR * sds[name])) > _PILED
            ):
                yield (
                    f"{name} piles up at its {side} bound of {bound:g}: {share:.0%} of its draws "
                    "are within a quarter of an sd. The bound shapes its estimate, so widen it if "
                    "it is not the model's own, or else fix the parameter there."
                )
