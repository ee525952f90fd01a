"""The numbers that a leg of the sampler ends with: what summaries and exports work from."""

import dataclasses
from typing import Any, Self

import numpy as np

from mtsmc.data.sample import Sample


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome:
    """The base of `Result`, which describes the attributes."""

    particles: dict[str, np.ndarray]
    weights: np.ndarray
    log_evidence: float
    log_evidence_se: float
    history: np.recarray
    num_evals: int
    approx: Self | None
    psi: float
    power: float
    log_prior: np.ndarray
    log_likelihood: np.ndarray
    noisy: bool
    families: np.ndarray
    invalid_share: float
    filter_size: int | None
    dates: tuple[str, ...] | None
    warnings: tuple[str, ...]
    complete: bool
    sample: Sample | None = None
    positions: np.ndarray | None = None
    log_corrections: np.ndarray | None = None
    num_modes: int = 0
    rungs: tuple[Self, ...] = ()
    label: str | None = None
    bridged: bool = False
    shared_variance: float = 0.0
    decisions: tuple[str, ...] = ()

    @property
    def legs(self) -> tuple[Self, ...]:
        """Every leg's result in order: `approx`, the `rungs`, and this one."""
        return (self,) if self.approx is None else (self.approx, *self.rungs, self)

    @property
    def num_stages(self) -> int:
        return len(self.history)

    @property
    def log_evidence_ratio(self) -> float:
        """The log Bayes factor of the target against the approximation."""
        return self.log_evidence - self._whole_approx.log_evidence

    @property
    def log_evidence_ratio_se(self) -> float:
        """The Monte Carlo error of `log_evidence_ratio`. What the two legs share cancels."""
        variance = self.log_evidence_se**2 + self._whole_approx.log_evidence_se**2
        return max(variance - 2 * self.shared_variance, 0.0) ** 0.5

    def mean(self) -> dict[str, Any]:
        """Each parameter's posterior mean."""
        return {name: self._average(draws) for name, draws in self.particles.items()}

    def sd(self) -> dict[str, Any]:
        """Each parameter's posterior standard deviation."""
        pairs = self.particles.items()
        return {name: np.sqrt(self._average((x - self._average(x)) ** 2)) for name, x in pairs}

    @property
    def _whole_approx(self) -> Self:
        if self.approx is None or self.approx.power != 1:
            raise ValueError(
                "The ratio needs the approximation's whole evidence: run with approx= and with "
                'psi=1 or psi="auto".'
            )
        return self.approx

    def _average(self, draws: np.ndarray) -> Any:
        # Measured from one draw, a constant comes out exact.
        draws, weights = draws[self.weights > 0], self.weights[self.weights > 0]
        return draws[0] + np.tensordot(weights, draws - draws[0], 1)
