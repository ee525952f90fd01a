"""Where one parameter's weighted draws are densest."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

_BINS = 1024


def shortest_interval(draws: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """The shortest that holds `level` of the weight: with one peak, that of highest density."""
    order = np.argsort(draws)
    draws, totals = draws[order], np.cumsum(weights[order]) / weights.sum()
    ends = np.searchsorted(totals, np.append(0.0, totals[:-1]) + level - 1e-12)
    starts = np.flatnonzero(ends < len(draws))
    best = starts[np.argmin(draws[ends[starts]] - draws[starts])]
    return draws[[best, ends[best]]]


def peak(draws: np.ndarray, weights: np.ndarray) -> float:
    """The top of a kernel density estimate, reflected at the ends so that it may lie on a bound."""
    low, high = shortest_interval(draws, weights, 0.995)
    if (spread := np.ptp(shortest_interval(draws, weights, 0.68)) / 2) == 0:
        return float(shortest_interval(draws, weights, 0.68)[0])
    # The width suits the density's slope, whose zero is sought, and is wider than suits its height.
    width = 0.9 * spread * (weights.sum() ** 2 / np.sum(weights**2)) ** (-1 / 7)
    masses, edges = np.histogram(draws, _BINS, (low, high), weights=weights)
    top = gaussian_filter1d(masses, width / (edges[1] - edges[0]), mode="reflect").argmax()
    return float(edges[top : top + 2].mean())
