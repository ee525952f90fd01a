"""A log posterior as ground to climb, for many climbs at once.

A climb is a generator of questions, each about the heights or the gradients at a few positions.
The questions of all climbs are answered together, in batches.
"""

import copy
import statistics
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.evaluation.likelihood import Batched, TracedDensity
from mtsmc.evaluation.space import NO_KEY, Space
from mtsmc.inference.probes import Tally
from mtsmc.policy import POLICY
from mtsmc.runtime.staging import compiled

T = TypeVar("T")
Asking = Generator[tuple[Callable[[np.ndarray], np.ndarray], np.ndarray], np.ndarray, T]

NUDGE = 1e-6  # for a difference, in units of the axes
_ROUGH = 1e-3  # the relative error in a height, up to which the gradient beside it is of use


class Landscape:
    """The log of `prior × likelihood^power`.

    Slopes and steps are measured along the columns of `axes`: at first, the spreads of `draws`.
    Slopes are differences, until `use_gradients_if_quicker`.
    """

    def __init__(
        self, space: Space, likelihood: Batched, power: float, draws: Any, tally: Tally
    ) -> None:
        self.space, self.likelihood, self.power, self._tally = space, likelihood, power, tally
        self._frozen = likelihood.frozen if isinstance(likelihood, TracedDensity) else likelihood
        low, self.centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
        self.scales = (high - low) / 2
        self.axes, self.has_gradients = np.diag(self.scales), False
        # On an accelerator, so many evaluations take about as long as one.
        self.free_rows = likelihood.free_rows if isinstance(likelihood, TracedDensity) else 0

    def use_gradients_if_quicker(self, is_long: bool) -> None:
        """If compiling them should take less time than the differences of such a search."""
        if isinstance(self.likelihood, TracedDensity) and not self.free_rows:
            profile, size = self.likelihood.profile, self.space.size
            count = size * (POLICY.gradients_from_prior if is_long else POLICY.gradients_from_leg)
            is_quick = POLICY.gradient_cost * profile.statements < count * size * profile.elements
            self.has_gradients = is_quick or profile.statements < POLICY.short_program

    def untilted(self) -> "Landscape":
        """The same, but that the prior hardly counts."""
        other = copy.copy(self)
        other.power *= POLICY.untilting_power
        return other

    def guessed(self, guess: Mapping[str, Any] | None) -> np.ndarray:
        """One position if the guess has a height, and else none. The centre fills its gaps."""
        if not guess:
            return np.zeros((0, self.space.size))
        theta = self.space.decode(self.centre[None])[0]
        filled = {name: np.broadcast_to(guess.get(name, x), x.shape) for name, x in theta.items()}
        rows = np.asarray(self.space.encode(filled))
        return rows[np.isfinite(self.heights(rows))]

    def log_prior(self, positions: Any) -> Any:
        return self.space.density(NO_KEY, positions)

    def queued_heights(self, positions: Array, live: Array, powers: Any) -> tuple[Array, Array]:
        """With nothing read from the device. Also the number of evaluations, for `count`."""
        possible, count = _possible(log_prior := self.log_prior(positions), live)
        return _heights(log_prior, powers, self._frozen(NO_KEY, positions, possible)), count

    def count(self, num_evals: int) -> None:
        self._tally.num_probes += num_evals

    def heights(self, positions: Any) -> np.ndarray:
        if self.free_rows:
            # Few shapes need few programs.
            rows = np.pad(positions, ((0, -len(positions) % self.free_rows), (0, 0)))
            live: Any = np.arange(len(rows)) < len(positions)
            self.count(len(positions))
            found = self.queued_heights(jax.device_put(rows), live, self.power)[0]
            return np.array(found)[: len(positions)]
        possible: Any = np.isfinite(log_prior := self.log_prior(positions))
        self.count(int(possible.sum()))
        total = log_prior + self.power * np.asarray(self._frozen(NO_KEY, positions, possible))
        return np.where(np.isfinite(total), total, -np.inf)

    def slope(self, position: np.ndarray, height: float) -> Asking[np.ndarray]:
        """The gradient, or differences where the likelihood has none."""
        if self.has_gradients:
            (row,) = yield self._gradients, position[None]
            if np.isfinite(row).all() and abs(row[0] - height) <= _ROUGH * (1 + abs(height)):
                return row[1:] @ self.axes
        rises = (yield self.heights, position + NUDGE * self.axes.T) - height
        return np.where(np.isfinite(rises), rises / NUDGE, 0.0)

    def answer(self, askers: Sequence[Asking[T]]) -> list[T]:
        """What each returns. The commoner kind of question comes first, to fill its batch."""
        questions, returned = {asker: next(asker) for asker in askers}, {}
        while questions:
            kind = statistics.mode(kind for kind, _ in questions.values())
            asked = {asker: rows for asker, (own, rows) in questions.items() if own == kind}
            found, ends = kind(np.vstack([*asked.values()])), np.cumsum([*map(len, asked.values())])
            for asker, part in zip(asked, np.split(found, ends[:-1]), strict=True):
                try:
                    questions[asker] = asker.send(part)
                except StopIteration as end:
                    returned[asker] = end.value
                    del questions[asker]
        return [returned[asker] for asker in askers]

    def _gradients(self, positions: Any) -> np.ndarray:
        """Each row starts with a rough height."""
        try:
            densities: Any = self.space.density, self._frozen
            prior, own = (np.asarray(each.rough_gradient(positions)) for each in densities)
            self.count(len(positions))
            return prior + self.power * own
        # Users' code can fail to be differentiable in many ways.
        except Exception:
            self.has_gradients = False
            return np.full((len(positions), 1), np.nan)


@compiled
def _possible(log_prior: Array, live: Array) -> tuple[Array, Array]:
    return (possible := live & jnp.isfinite(log_prior)), possible.sum()


@compiled
def _heights(log_prior: Array, powers: Array, log_likelihood: Array) -> Array:
    total = log_prior + powers * log_likelihood
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)
