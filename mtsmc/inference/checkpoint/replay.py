"""Tell whether a function is still the one that a checkpoint was made with.

Two likelihoods may differ only in a corner, as when one adds a restriction. So a checkpoint keeps
evaluations from wherever the run has been, rejected proposals included: its first batch, its latest
and a little of the stages between. Keeping them costs nothing. They are repeated on resuming.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from mtsmc.evaluation.space import NO_KEY
from mtsmc.numerics import splitmix
from mtsmc.smc.bridge import LogDensity

_ROWS_BETWEEN, _MOST_BETWEEN = 64, 16
# Another version or machine may differ by this much, and by this share of the fall from the peak.
_ROUNDING = 1e-6
# Rounding can tip a filter's resampling, which changes the whole estimate.
_TIPPED = 0.01

# A batch: its `key` and `size`; some of its `rows`, with their `positions`, `prior` and `values`,
# which are NaN where none was needed.
Recording = dict[str, Any]


class Recorder:
    """A `LogDensity` that remembers its last batch."""

    def __init__(self, density: LogDensity, prior: LogDensity) -> None:
        self._density, self._prior, self.gradient = density, prior, density.gradient
        self._last: tuple | None = None
        self.recordings: list[Recording] = []
        self.num_batches = 0

    def __call__(self, key: Array, positions: Array, live: Array | None = None) -> Array:
        values = self._density(key, positions, live)
        self._last, self.num_batches = (key, positions, live, values), self.num_batches + 1
        return values

    def keep_last(self) -> None:
        """Add it to the `recordings`, and thin those out."""
        if self._last is None:
            return
        (key, positions, live, values), self._last = self._last, None
        latest = {
            "key": np.asarray(splitmix.words_of(key)),
            "size": len(positions),
            "rows": np.arange(len(positions)),
            "positions": np.asarray(positions),
            "prior": np.asarray(self._prior(NO_KEY, positions)),
            "values": np.where(True if live is None else live, values, np.nan),
        }
        between = [_abridged(recording) for recording in self.recordings[1:]]
        between = between[:: 1 + (len(between) > _MOST_BETWEEN)]
        self.recordings = [*self.recordings[:1], *between, latest]


def _abridged(recording: Recording) -> Recording:
    step = -(-len(recording["rows"]) // _ROWS_BETWEEN)
    return recording | {n: recording[n][::step] for n in ("rows", "positions", "prior", "values")}


def repeated(recording: Mapping[str, Any], density: LogDensity) -> tuple[np.ndarray, np.ndarray]:
    """The values then and now. A row's noise depends on its place, so each takes that again."""
    needed = ~np.isnan(recording["values"])
    rows, points = recording["rows"][needed], recording["positions"]
    positions, live = np.tile(points[0], (recording["size"], 1)), np.zeros(recording["size"], bool)
    positions[rows], live[rows] = points[needed], True
    now = density(recording["key"], positions, live)  # type: ignore[arg-type]
    return recording["values"][needed], np.asarray(now)[rows]


def differ(old: Any, new: Any, noisy: bool = False) -> bool:
    """Whether two sets of log densities differ by more than rounding."""
    old, new = np.asarray(old), np.asarray(new)
    finite = np.isfinite(old) & np.isfinite(new)
    if np.any(old[~finite] != new[~finite]):
        return True
    old, new = old[finite], new[finite]
    tolerance = _ROUNDING * (1 + old.max(initial=-np.inf) - old) + 1e-12 * np.abs(old)
    return bool(np.sum(np.abs(new - old) > tolerance) > noisy * _TIPPED * len(old))
