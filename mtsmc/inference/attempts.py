"""A leg's attempts from different starts, and how each checks the others.

No start is safe alone. A swarm from the prior misses a narrow spike, and one from the modes misses
a broad region that has no mode of its own. But an estimate of the mass in a region is unbiased, so
it is hardly ever far too high. If one sample finds much more mass in a region than another has
there, the other is the one that is wrong.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from mtsmc.inference.checkpoint import leaves
from mtsmc.policy import POLICY
from mtsmc.results.building import STAGE
from mtsmc.smc import evidence, mixture
from mtsmc.smc.bridge import slope
from mtsmc.smc.equilibrium import CERTAIN
from mtsmc.smc.kernel import Kernel
from mtsmc.smc.laplace import LaplaceMixture
from mtsmc.smc.state import State, Status

_PLAIN_FIELDS = ("num_modes", "by_gradient", "bridged", "is_lacking", "hint_share")


class Weighted(NamedTuple):
    """Draws for a posterior, whose masses add up to an estimate of its evidence."""

    positions: np.ndarray
    heights: np.ndarray  # of `prior × likelihood^power`, in logs
    log_masses: np.ndarray

    @classmethod
    def of(cls, state: State) -> "Weighted":
        """From any temperature, by importance sampling."""
        state = jax.device_get(state._replace(memory=None))
        swarm, masses = state.particles, state.log_evidence + state.log_weights
        if (rise := state.power - state.temperature) > 0:
            masses = masses + rise * np.asarray(slope(state))
        return cls._make((swarm.position, swarm.log_prior + state.power * swarm.log_target, masses))


@dataclasses.dataclass(kw_only=True)
class Attempt:
    """A swarm on its way from one start. All but its fields are for one that has arrived."""

    state: Any = None
    history: np.recarray = dataclasses.field(default_factory=lambda: np.recarray(0, STAGE))
    snapshots: list[State] = dataclasses.field(default_factory=list)  # of earlier stages
    laplace: LaplaceMixture | None = None  # if it started from one
    num_modes: int = 0  # in that
    hint_share: float = 0.0  # if it started from an earlier result's draws, those that counted
    modes: LaplaceMixture | None = None  # that were found for such a start, to check it
    by_gradient: bool | None = None  # whether it moves so; None until that has been tried
    bridged: bool = False  # whether bridge sampling has replaced the stages' evidence
    is_lacking: bool = False  # whether another sample has found mass that it has not

    @property
    def error(self) -> float:
        return self.state.lineage.host_variance**0.5

    @property
    def is_warm(self) -> bool:
        return self.hint_share > 0

    @property
    def origin(self) -> str:
        if self.is_warm:
            return "the warm start"
        return "a Laplace approximation" if self.laplace else "the plain start"

    @property
    def is_doubtful(self) -> bool:
        return int(self.state.status) == Status.DOUBTFUL

    @property
    def is_sound(self) -> bool:
        return not (self.is_lacking or self.is_doubtful)

    @functools.cached_property
    def draws(self) -> Weighted:
        return Weighted.of(self.state)

    def surprises(self, positions: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """How far the posterior is above the density that was fitted to this swarm, in logs."""
        count, size = self.draws.positions.shape
        # Batches as large as the swarm need no new program.
        batches = np.resize(positions, (-(-len(positions) // count), count, size))
        fits = np.concatenate([mixture.log_density(self._fitted, batch) for batch in batches])
        return heights - fits[: len(positions)]

    @functools.cached_property
    def own_surprises(self) -> np.ndarray:
        """At its particles, the largest first."""
        own = self.surprises(*self.draws[:2])[self.draws.log_masses > -np.inf]
        return np.sort(own)[::-1]

    def check_against(self, other: Weighted) -> None:
        """Compare their masses in the regions that hold this swarm's most surprising particles."""
        order = np.argsort(-other.log_masses)[1:]  # One lucky weight proves nothing.
        order = order[other.log_masses[order] > -np.inf]
        within = self.surprises(*other[:2])[order] > self.own_surprises[:, None]
        masses = logsumexp(np.where(within, other.log_masses[order], -np.inf), axis=1)
        shares = (np.arange(len(masses)) + 1 + POLICY.chance_shortfall) / len(masses)
        self.is_lacking |= bool(
            np.any(masses > self.state.log_evidence + np.log(POLICY.excess_mass * shares))
        )

    def compare(self, other: "Attempt") -> None:
        """Let each check the other."""
        for first, second in ((self, other), (other, self)):
            first.check_against(second.draws)
            gap = float(second.state.log_evidence) - float(first.state.log_evidence)
            first.is_lacking |= bool(
                gap > max(CERTAIN * np.hypot(self.error, other.error), evidence.SLIGHT)
            )

    def as_laplace(self) -> LaplaceMixture:
        """Of the normals that were fitted to the swarm."""
        normals, stretch = jax.device_get((self._fitted.normals, self._fitted.stretch))
        means, factors = normals.means[0], normals.factors[0]
        tails = np.zeros((len(means), 2, means.shape[1]))
        if stretch is not None:
            tails += np.stack([stretch.below[0], stretch.above[0]])
            means = np.asarray(stretch.apply(normals.means))[0]
        shares = np.asarray(self._fitted.shares)
        weights = np.append(shares[:3].sum(), shares[3] * normals.local_weights[0])
        return LaplaceMixture(means, factors, normals.whiteners[0], tails, weights)

    @functools.cached_property
    def _fitted(self) -> mixture.Mixture:
        weights: Any = np.exp(self.state.log_weights)
        held = mixture.held_in(self.state.memory)
        return held or evidence.fit(self.state.particles.position, weights, None)

    def as_record(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PLAIN_FIELDS} | {
            "state": leaves.flattened(self.state),
            "snapshots": [leaves.flattened(each) for each in self.snapshots],
            "sketch": self.laplace and self.laplace._asdict(),
            "modes": self.modes and self.modes._asdict(),
            "history": np.asarray(self.history, self.history.dtype.descr),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], kernel: Kernel) -> "Attempt":
        """Earlier formats lack some entries."""
        plain = {name: record[name] for name in _PLAIN_FIELDS if name in record}
        if laplace := record.get("sketch"):
            count, size = laplace["means"].shape
            laplace = LaplaceMixture(**{"tails": np.zeros((count, 2, size))} | laplace)
            plain.setdefault("num_modes", count)
        return cls(
            state=leaves.rebuilt(record["state"], kernel),
            snapshots=[leaves.rebuilt(each) for each in record["snapshots"]],
            laplace=laplace,
            modes=record.get("modes") and LaplaceMixture(**record["modes"]),
            history=record["history"].view(np.recarray),
            **plain,
        )


def best_of(attempts: Sequence[Attempt]) -> Attempt:
    """The most precise of the sound ones. Failing that, the one that has found the most mass."""
    if sound := [attempt for attempt in attempts if attempt.is_sound]:
        return min(sound, key=lambda attempt: attempt.error)
    return max(attempts, key=lambda each: (not each.is_lacking, float(each.state.log_evidence)))


def pooled(mixtures: list[LaplaceMixture]) -> LaplaceMixture:
    """With an equal share for each."""
    *parts, weights = (
        np.concatenate(part) for part in zip(*(s[:5] for s in mixtures), strict=True)
    )
    return LaplaceMixture._make((*parts, weights / weights.sum(), 0.0))
