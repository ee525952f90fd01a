"""What a family of problems draws, and the choices that all families share."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from benchmarks.generated.answers import Answer, by_importance

# Few sizes, so that problems share the sampler's compiled programs.
_SIZES = (1, 2, 3, 4, 6, 9, 13, 18, 26, 40, 64, 100)


class Draft(NamedTuple):
    """A model with its data."""

    prior: dict[str, Any]
    terms: Callable[..., Any]  # the log-likelihood of each observation; or one number, of `x`
    answer: Callable[[], Answer]
    estimate: Callable[..., Any] | None = None  # the model's own noisy likelihood, if it has one


def near(prior: dict[str, Any], terms: Callable[..., Any], *truths: Mapping, **rest: Any) -> Draft:
    """A draft whose answer comes from importance sampling around these values."""
    return Draft(
        prior, terms, lambda: by_importance(prior, lambda t: terms(t).sum(), truths), **rest
    )


def between(rng: np.random.Generator, low: float, high: float, size: Any = None) -> Any:
    """Uniform in logs."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def size_of(rng: np.random.Generator, least: int = 1, most: int = 100) -> int:
    """A number of parameters."""
    return int(rng.choice([size for size in _SIZES if least <= size <= most]))


def units(rng: np.random.Generator) -> float:
    return between(rng, 1e-4, 1e4)


def vagueness(rng: np.random.Generator) -> float:
    """A prior's width, over the size of the values that it is for."""
    return between(rng, 1, 100)
