"""Stretches in which a series has no surprises, which leave stochastic volatility no posterior.

If an equation fits some rows exactly, each gains without bound as its volatility falls. The
coefficients that fit them grow scarce too, but only in as many directions as those rows span. With
more rows than that, the evidence is infinite.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from mtsmc.data.sample import Sample

# Rounded data have fewer spare rows than this by chance, and no sampler finds so narrow a spike.
_FEWEST_SPARE = 3
_ROUNDING = 1e-10


def pegs(sample: Sample, outcomes: np.ndarray, regressors: np.ndarray) -> Iterator[str]:
    """A warning for each series that stands still, or follows a straight line, for too long."""
    data, changes = sample.data, outcomes - regressors[:, : outcomes.shape[1]]
    for column, name in enumerate(data.names):
        # As in the recursive form, the earlier series are regressors too.
        known = np.hstack([regressors, outcomes[:, :column]])
        rounding = _ROUNDING * np.abs(outcomes[:, column]).max()
        for rows in _level_stretches(changes[:, column], rounding):
            if len(rows) - _rank(known[rows]) >= _FEWEST_SPARE:
                ends = (sample.presample + rows[0] - 1, sample.presample + rows[-1])
                first, last = (data.dates[t] if data.dates else f"row {t + 1}" for t in ends)
                is_still = abs(changes[rows[0], column]) <= rounding
                yield (
                    f"The series {name} {'stands still' if is_still else 'is a straight line'} "
                    f"from {first} to {last}. Stochastic volatility fits that ever better as it "
                    "falls to zero, so the evidence is infinite, and no number of particles will "
                    "settle the results. Leave out those periods, or use a series that moves in "
                    "them, such as a shadow rate or a longer yield."
                )
                break


def _level_stretches(values: np.ndarray, rounding: float) -> list[range]:
    """The runs of equal values that might be too long, the longest first."""
    edges = [0, *(1 + np.flatnonzero(np.abs(np.diff(values)) > rounding)), len(values)]
    runs = itertools.starmap(range, itertools.pairwise(edges))
    return sorted((run for run in runs if len(run) > _FEWEST_SPARE), key=len, reverse=True)


def _rank(rows: np.ndarray) -> int:
    sizes = np.abs(rows).max(axis=0)
    return int(np.linalg.matrix_rank(rows / np.where(sizes > 0, sizes, 1.0), _ROUNDING))
