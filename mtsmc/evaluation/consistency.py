"""Check that a user's prior draws from the density that it states.

If it does, a Metropolis step under that density leaves the draws' law as it is. So along each
coordinate, steps must on average take the draws neither up nor outwards nor to higher ground.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

# The check makes about so many evaluations of the density, but at least so many for a coordinate.
_EVALUATIONS, _FEWEST = 60_000, 2_000
# A sound prior passes this many standard errors once in 500 million times.
_SIGMAS = 6.0


def require_consistent(draw: Callable, density: Callable, decode: Callable) -> None:
    """The three are those of a `Space`."""
    key, rng = np.ones(2, np.uint32), np.random.default_rng(0)
    size = draw(key, 1).shape[1]
    marks, draws = np.split(np.asarray(draw(key, 2 * max(_EVALUATIONS // size, _FEWEST))), 2)
    heights = np.asarray(density(key, draws))
    # Draws of zero density are dropped, which gets a warning of its own.
    draws, heights = draws[heights > -np.inf], heights[heights > -np.inf]
    for column, ranked in enumerate(np.sort(marks, axis=0).T if len(draws) else ()):
        moved = draws.copy()
        moved[:, column] += np.subtract(*rng.choice(ranked, (2, len(draws))))
        rises = np.asarray(density(key, moved)) - heights
        old, new = (np.searchsorted(ranked, x[:, column]) / len(ranked) - 0.5 for x in (draws, moved))
        changes = special.expit(rises) * np.array([new - old, abs(new) - abs(old), np.tanh(rises)])
        if np.any(np.abs(changes.sum(axis=1)) > _SIGMAS * np.linalg.norm(changes, axis=1)):
            raise _refusal(_changed(decode, draws, moved), is_ignored=not rises.any())


def _changed(decode: Callable, old: Any, new: Any) -> str:
    """The first parameter in which the positions differ."""
    before, after = decode(old[:8])[0], decode(new[:8])[0]
    return next(name for name in before if np.any(before[name] != after[name]))


def _refusal(name: str, is_ignored: bool) -> ValueError:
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
