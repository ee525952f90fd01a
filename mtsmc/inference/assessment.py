"""Whether model tempering will pay: the paper's check beforehand, and its runtime formula."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.typing import ArrayLike
from scipy.special import softmax

from mtsmc.evaluation.likelihood import Batched, likelihood_of
from mtsmc.inference.powers import uncorrected
from mtsmc.inference.probes import Probe
from mtsmc.inference.sampling import sample
from mtsmc.inference.start import positions_of
from mtsmc.numerics.keys import as_key
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.plan import as_ladder, set_up
from mtsmc.results.table import Table
from mtsmc.runtime.checks import require_share
from mtsmc.runtime.config import in_float64
from mtsmc.runtime.interrupts import interruptible
from mtsmc.smc.tuning import Tuning


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """For each ψ, how far `prior × approx^ψ` is from the target's posterior.

    Attributes:
        weight_variance: of the importance weights between the two, scaled to mean one. It is at
            most N − 1, when one draw has all the weight. Well below that, the gain can be large.
        approx_stages: the stages of the legs before the last.
        approx_seconds, target_seconds: τ0 and τ1, the time of one evaluation in a batch.
    """

    psi: np.ndarray
    weight_variance: np.ndarray
    approx_stages: np.ndarray
    approx_seconds: float
    target_seconds: float
    num_particles: int

    @property
    def time_ratio(self) -> float:
        """τ0/τ1."""
        return self.approx_seconds / self.target_seconds

    def summary(self) -> Table:
        columns = {"weight_variance": self.weight_variance, "approx_stages": self.approx_stages}
        notes = (
            f"The variance is at most {self.num_particles - 1:,}; the smaller, the better.",
            f"One evaluation takes {1e3 * self.approx_seconds:.3g} ms for approx and "
            f"{1e3 * self.target_seconds:.3g} ms for the target, a ratio of {self.time_ratio:.3g}.",
        )
        return Table("psi", tuple(f"{psi:g}" for psi in self.psi), columns, notes)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@interruptible()
@in_float64
def assess(
    key: Any,
    prior: Any,
    target: Callable[..., Any],
    approx: Callable[..., Any] | Sequence[Callable[..., Any]],
    *,
    psi: Sequence[float] = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0),
    num_particles: int = 1000,
    tuning: Tuning | None = None,
) -> Assessment:
    """Run the first leg to each `psi`, and evaluate the target once at each of its particles.

    With a list of approximations, it is the last that is assessed, by way of the others.
    """
    if not (ladder := as_ladder(approx)):
        raise ValueError("There is nothing to assess without approx.")
    *cheaper, last = ladder
    grid = np.ravel(psi)
    if not grid.size:
        raise ValueError("psi must hold at least one value.")
    for value in grid:
        require_share("[0, 1]", psi=value)
    space, tuning = set_up(prior, num_particles, tuning)
    cheap, costly = likelihood_of(last, space, "approx"), likelihood_of(target, space, "target")
    costly.prepare()
    probe, variances, stages = Probe(as_key(key)), [], []
    options: dict[str, Any] = {"num_particles": num_particles, "tuning": tuning, "progress": False}
    for power in grid:
        if power == 0:
            positions, tempered = space.draw(probe.key(), num_particles), np.zeros(num_particles)
        else:
            leg = uncorrected(
                sample(probe.key(), prior, last, approx=cheaper, power=power, **options)
            )
            rows = equally_weighted(leg.weights, num_particles)
            positions = positions_of(leg, rows, space)
            tempered = power * leg.log_likelihood[rows]
        stages.append(sum(each.num_stages for each in leg.legs) if power else 0)
        variances.append(_weight_variance(probe(costly, positions) - tempered))
    tau_0, tau_1 = (_seconds(probe, likelihood, positions) for likelihood in (cheap, costly))
    return Assessment(grid, np.array(variances), np.array(stages), tau_0, tau_1, num_particles)


def relative_runtime(
    target_stages: ArrayLike, approx_stages: ArrayLike, baseline_stages: float, time_ratio: float
) -> Any:
    """The paper's formula for the runtime of model tempering over that of likelihood tempering.

    The stages are those of the second leg, of the first (zero if ψ = 0), and of likelihood
    tempering; `time_ratio` is τ0/τ1. It holds when every stage makes the same number of moves.

    >>> print(relative_runtime(9, 89, 99, time_ratio=0.1))
    0.2
    """
    second, first = np.add(target_stages, 1), np.add(approx_stages, 1)
    return (second + (first > 1) * (second + first) * time_ratio) / (baseline_stages + 1)


def _weight_variance(log_weights: np.ndarray) -> float:
    if not np.isfinite(log_weights.max()):
        raise ValueError("The target log-likelihood is +inf at some draw, or finite at none.")
    return float(np.var(len(log_weights) * softmax(log_weights)))


def _seconds(probe: Probe, likelihood: Batched, positions: Any) -> float:
    """The best of a few timings, after a call that may compile."""
    probe(likelihood, positions[:2])
    timings: list[float] = []
    while len(timings) < 5 and sum(timings) < 1:
        started = time.perf_counter()
        probe(likelihood, positions)
        timings.append(time.perf_counter() - started)
    return min(timings) / len(positions)
