"""Paths over a posterior: one random path for each parameter draw, and bands from their quantiles.

A path drawn given the parameters, at parameters drawn from the posterior, is a draw from the
path's own posterior. So the bands carry the uncertainty about both.
"""

import dataclasses
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike

from mtsmc.evaluation.batching import Batch, Limits
from mtsmc.numerics.keys import as_key
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.priors.joint import Theta
from mtsmc.runtime.checks import require_count, require_share


class Period(NamedTuple):
    """A year, quarter or month: its number since year 0, and how many of its kind make a year."""

    number: int
    frequency: int

    @classmethod
    def parse(cls, label: str) -> "Period | None":
        """None for a label that is not like 1983, 1983Q1 or 1983M01."""
        if not (match := re.fullmatch(r"(\d{4})(?:([QM])(\d\d?))?", label)):
            return None
        year, kind, part = match.groups("")
        frequency = {"": 1, "Q": 4, "M": 12}[kind]
        return cls(int(year) * frequency + int(part or 1) - 1, frequency)

    def __str__(self) -> str:
        year, part = divmod(self.number, self.frequency)
        return f"{year}" + {1: "", 4: f"Q{part + 1}", 12: f"M{part + 1:02}"}[self.frequency]


class Posterior(Protocol):
    """A `Result`, or anything else with weighted draws."""

    @property
    def particles(self) -> Mapping[str, Any]:
        """A dict of `(N, ...)` arrays."""

    @property
    def weights(self) -> Any:
        """`(N,)` weights, which need not sum to one."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bands:
    """Equally weighted draws of named paths. `bands[name]` is short for `bands.draws[name]`.

    Attributes:
        draws: for each name, an array of draws by periods.
        periods: the rows of the data, counted from 1, or the periods since a shock, from 0.
        dates: a label for each period, if the data have dates.
    """

    draws: dict[str, np.ndarray]
    periods: np.ndarray
    dates: tuple[str, ...] | None = None

    @classmethod
    def of(
        cls, paths: np.ndarray, names: Sequence[str], start: int, dates: Sequence[str] | None
    ) -> "Bands":
        """From draws by periods by names, where the first period is row `start` of `dates`."""
        periods = start + np.arange(paths.shape[1])
        labels = None if dates is None else _continued(dates, periods[-1])
        draws = dict(zip(names, np.moveaxis(paths, -1, 0), strict=True))
        return cls(draws, periods, None if labels is None else labels[start - 1 :])

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.draws:
            raise KeyError(f"There is no path {name!r}, only: {', '.join(self.draws)}.")
        return self.draws[name]

    def __repr__(self) -> str:
        labels, count = self.dates or self.periods, len(next(iter(self.draws.values())))
        return f"Bands({count} draws of {', '.join(self.draws)}; {labels[0]} to {labels[-1]})"

    def mean(self) -> dict[str, np.ndarray]:
        """Each path's mean, by period."""
        return {name: draws.mean(axis=0) for name, draws in self.draws.items()}

    def quantile(self, q: ArrayLike) -> dict[str, np.ndarray]:
        """Each path's quantiles, by period. Several values of `q` make a leading axis."""
        q = np.asarray(q, float)
        return {name: np.quantile(draws, q, axis=0) for name, draws in self.draws.items()}

    def band(self, level: float = 0.9) -> dict[str, np.ndarray]:
        """The lower and upper edges that hold this share of the draws in each period."""
        require_share("(0, 1]", level=level)
        return self.quantile([(1 - level) / 2, (1 + level) / 2])


def over_posterior(
    key: Any, path: Callable[[Theta, Array], Array], posterior: Posterior, num_draws: int
) -> np.ndarray:
    """`path(theta, key)` at `num_draws` draws from the posterior, less any that are not finite."""
    require_count(num_draws=num_draws)
    particles, weights = weighted_draws(posterior)
    thinning_key, key = jax.random.split(as_key(key))
    offset = np.random.default_rng(np.asarray(jax.random.key_data(thinning_key))).random()
    chosen = equally_weighted(weights, num_draws, 1 - offset)
    rows = np.hstack([leaf[chosen].reshape(num_draws, -1) for leaf in jax.tree.leaves(particles)])
    unravel = ravel_pytree({name: values[0] for name, values in particles.items()})[1]
    batch = Batch(lambda row, key: path(unravel(row), key), rows.shape[1], Limits())
    paths = np.asarray(batch(key, rows))  # type: ignore[arg-type]

    finite = np.isfinite(paths).reshape(num_draws, -1).all(axis=1)
    cause = "the model has no solution or no likelihood at their parameters, or it explodes"
    if not finite.any():
        raise ValueError(f"None of the {num_draws} draws gives a finite path: {cause}.")
    if not finite.all():
        warnings.warn(
            f"The bands leave out {np.sum(~finite)} of {num_draws} draws: {cause}.", stacklevel=4
        )
    return paths[finite]


def weighted_draws(posterior: Posterior) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The particles and weights in NumPy, checked."""
    if not isinstance(getattr(posterior, "particles", None), Mapping) or not posterior.particles:
        raise TypeError(
            "A posterior is the result of `sample`, or any object with `particles` (a dict of "
            f"(N, ...) arrays) and `weights`; not a {type(posterior).__name__}."
        )
    particles = {name: np.asarray(values, float) for name, values in posterior.particles.items()}
    weights = np.asarray(posterior.weights, float)
    if weights.ndim != 1 or not (0 < weights.sum() < np.inf and (weights >= 0).all()):
        raise ValueError("The weights must be a finite, non-negative vector that is not all zero.")
    for name, values in particles.items():
        if values.shape[:1] != weights.shape:
            raise ValueError(
                f"There are {len(weights)} weights, but the draws of {name!r} have shape "
                f"{values.shape}."
            )
    return particles, weights


def _continued(dates: Sequence[str], count: int) -> tuple[str, ...] | None:
    """The first `count` labels. Days cannot be continued, since holidays are unknown."""
    if count <= len(dates):
        return tuple(dates[:count])
    if (last := Period.parse(dates[-1])) is None:
        return None
    numbers = range(last.number + 1, last.number + 1 + count - len(dates))
    return (*dates, *(str(Period(number, last.frequency)) for number in numbers))
