"""Check that a user's prior draws from the density that it states.

If it does, a Metropolis step under that density leaves the draws' law as it is. So along each
coordinate, steps must on average change neither the draws' place, nor their spread, nor their
density, nor their ties to the other coordinates.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

# The check makes about so many evaluations of the density, but at least so many for a coordinate.
_EVALUATIONS, _FEWEST = 60_000, 2_000
# A sound prior of 100 parameters passes this many standard errors once in a million times.
_SIGMAS = 6.5


def require_consistent(draw: Callable, density: Callable, decode: Callable) -> None:
    """The three are those of a `Space`."""
    key, rng = np.ones(2, np.uint32), np.random.default_rng(0)
    size = draw(key, 1).shape[1]
    marks, draws = np.split(np.asarray(draw(key, 2 * max(_EVALUATIONS // size, _FEWEST))), 2)
    heights = np.asarray(density(key, draws))
    # Draws of zero density are dropped, which gets a warning of its own.
    draws, heights = draws[heights > -np.inf], heights[heights > -np.inf]
    marks = np.sort(marks, axis=0).T
    ranks = np.array([_rank(*pair) for pair in zip(marks, draws.T, strict=True)])
    faults = []
    for column, old in enumerate(ranks if len(draws) else ()):
        moved = draws.copy()
        moved[:, column] += np.subtract(*rng.choice(marks[column], (2, len(draws))))
        rises, new = (
            np.asarray(density(key, moved)) - heights,
            _rank(marks[column], moved[:, column]),
        )
        with_others = (new - old) * np.delete(ranks, column, axis=0)
        changes = np.vstack([new - old, abs(new) - abs(old), np.tanh(rises), with_others])
        changes *= special.expit(rises)
        if np.any(np.abs(changes.sum(axis=1)) > _SIGMAS * np.linalg.norm(changes, axis=1)):
            faults.append((not rises.any(), _changed(decode, draws, moved)))
    if faults:
        # A derived value makes those that it comes from look wrong as well.
        raise _refusal(*max(faults, key=lambda fault: fault[0]))


def _rank(marks: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From −½ to ½."""
    return np.searchsorted(marks, values) / len(marks) - 0.5


def _changed(decode: Callable, old: Any, new: Any) -> str:
    """The first parameter in which the positions differ."""
    before, after = decode(old[:8])[0], decode(new[:8])[0]
    return next(name for name in before if np.any(before[name] != after[name]))


def _refusal(is_ignored: bool, name: str) -> ValueError:
    if is_ignored:
        return ValueError(
            f"The prior's `sample` returns {name!r}, but its `log_prob` does not depend on it. If "
            "it is derived from other parameters, compute it in the likelihood instead. If it is "
            "uniform, `log_prob` must be -inf outside its bounds."
        )
    return ValueError(
        f"The prior's `log_prob` is not the density of what its `sample` draws: they disagree on "
        f"{name!r}. Look for another scale, a missing Jacobian or missing bounds. A dict of "
        "distributions needs neither function, and a part may depend on earlier ones."
    )
