"""An earlier result as a hint: its draws, reweighted to another posterior.

A result holds its own density at each draw, so one step of importance sampling leads to any other
prior, data or model. If that leaves enough draws, they take the place of a leg's stages. Nothing
else is taken on trust. They are moved and checked as a last stage's are, the evidence comes from
bridge sampling, and the search for other modes is that of a fresh run.
"""

import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference.attempts import Attempt
from mtsmc.inference.modes import survey
from mtsmc.inference.modes.scouting import Scout
from mtsmc.inference.powers import uncorrected
from mtsmc.inference.probes import Probe
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.plan import Goal
from mtsmc.results import decisions
from mtsmc.results.result import Result
from mtsmc.runtime.activity import doing
from mtsmc.runtime.staging import to_host
from mtsmc.smc import mixture, tempering
from mtsmc.smc.kernel import Kernel
from mtsmc.smc.state import State
from mtsmc.smc.tuning import Tuning

# The leg has one stage left, of this share of the way, in which it resamples and moves.
_LEFT = 1e-9
# The variance of the log evidence so far: so large that only bridge sampling counts.
_UNKNOWN = 1e6


def check_hint(hint: Any) -> None:
    if not isinstance(hint, Result | None):
        raise TypeError(f"warm_start must be a Result, not {hint!r}. Open a file with mtsmc.load.")


def leg_for(hint: Result | None, goal: Goal) -> Result | None:
    """The leg of the hint that has the goal's label, or else its place."""
    if hint is None:
        return None
    label = goal.likelihood.label
    same = (leg for leg in hint.legs if label and leg.label == label)
    return next(same, hint.legs[0] if goal.role == "approx" else hint)


def objection(hint: Result, likelihood: Batched, tuning: Tuning) -> str | None:
    """Why a leg cannot use this hint, as a decision."""
    # Reweighting cannot show that draws are not from the density that they hold.
    about_data = hint.sample.warnings if hint.sample else ()
    if not (hint.complete and set(hint.warnings) <= set(about_data)):
        return decisions.HINT_UNSOUND
    may_search = tuning.schedule is None and tuning.start != "prior"
    can_climb = not likelihood.noisy or survey.is_cheap(likelihood)
    return None if may_search and can_climb and tuning.bridge_sampling else decisions.HINT_UNUSED


class Reweighted:
    """The hint's draws as `count` weighted positions of this space. New parameters are drawn."""

    def __init__(
        self,
        probe: Probe,
        space: Space,
        likelihood: Batched,
        power: float,
        hint: Result,
        count: int,
    ) -> None:
        hint = uncorrected(hint)
        rows = equally_weighted(hint.weights, count)
        old = {name: draws[rows] for name, draws in hint.particles.items()}
        shared = {n: x for n, x in old.items() if space.shapes.get(n) == x.shape[1:] and np.ptp(x)}
        fresh = space.decode(space.draw(probe.key(), count))[0]
        self.positions = to_host(space.encode(fresh | shared))
        # A parameter that is fixed now takes its new value, and counts as dropped.
        theta, log_prior = space.decode(self.positions)
        kept = {name: x for name, x in shared.items() if np.ptp(np.nan_to_num(theta[name]))}
        log_old = (hint.log_prior + hint.power * hint.log_likelihood)[rows] - hint.log_evidence
        log_old -= _log_conditional(
            [x for name, x in old.items() if name not in kept], [*kept.values()]
        )
        log_old += _log_of_added(space, fresh, kept)

        self.log_prior = np.asarray(space.density(probe.key(), self.positions))
        is_possible = np.isfinite(self.log_prior + log_prior + log_old)
        self.log_target = np.full(count, -np.inf)
        self.log_target[is_possible] = probe(likelihood, self.positions[is_possible])
        with np.errstate(invalid="ignore"):
            log_weights = log_prior + power * self.log_target - log_old
        self._log_weights, self._power = (
            np.where(np.isfinite(log_weights), log_weights, -np.inf),
            power,
        )
        self._rows, self._setting = rows, (probe, space, likelihood)

    @functools.cached_property
    def share(self) -> float:
        """Of the draws, that count. Copies of one draw count once."""
        if not np.isfinite(self._log_weights).any():
            return 0.0
        weights = np.bincount(self._rows, special.softmax(self._log_weights))
        return float(1 / (weights @ weights) / len(self._rows))

    @property
    def best(self) -> np.ndarray:
        """The position that is highest in the new posterior, in a table of one row or none."""
        heights = np.where(
            self._log_weights > -np.inf, self.log_prior + self._power * self.log_target, -np.inf
        )
        return self.positions[np.argsort(-heights)[: int(self.share > 0)]]

    def attempt(self, kernel: Kernel, guess: Mapping[str, Any] | None) -> Attempt:
        """The modes are searched for first: their curvature makes a better fit than draws alone."""
        state = self._state()
        with doing("searching for modes"):
            modes = Scout(*self._setting, Attempt(state=state), guess).all_modes()
        memory = kernel.init(state.particles.position, jnp.exp(state.log_weights))
        fitted = modes and mixture.around(modes.means, modes.factors, modes.weights)
        state = state._replace(memory=mixture.passed_on(fitted, memory))
        return Attempt(state=state, hint_share=self.share, modes=modes)

    def _state(self) -> State:
        is_alive = self._log_weights > -np.inf
        rows = np.where(is_alive, np.arange(len(is_alive)), is_alive.argmax())
        total = special.logsumexp(self._log_weights)
        swarm: Any = self.positions[rows], self.log_prior[rows], self.log_target[rows]
        state = tempering.swarm(*swarm, self._log_weights - total)
        numbers: Any = np.array(
            [self._power * (1 - _LEFT), self._power, total - np.log(len(rows)), _UNKNOWN]
        )
        return state._replace(
            temperature=numbers[0],
            power=numbers[1],
            log_evidence=numbers[2],
            lineage=state.lineage._replace(clustered=numbers[3], independent=numbers[3]),
        )


def _log_of_added(space: Space, fresh: dict, kept: dict) -> Any:
    """The density of the new parameters' draws, up to a constant, which is not needed."""
    anchor = {name: np.broadcast_to(fresh[name][0], x.shape) for name, x in kept.items()}
    log_prior = space.decode(space.encode(fresh | anchor))[1]
    return log_prior - log_prior[0]


def _log_conditional(dropped: list[np.ndarray], kept: list[np.ndarray]) -> Any:
    """A normal density of the dropped parameters given the others, which stands in for theirs."""
    dropped = [x.reshape(len(x), -1) for x in dropped if np.ptp(x)]
    if not dropped:
        return 0.0
    values = np.hstack(dropped)
    given = np.hstack([np.ones((len(values), 1)), *(x.reshape(len(x), -1) for x in kept)])
    residuals = values - given @ np.linalg.lstsq(given, values)[0]
    return stats.multivariate_normal(cov=np.cov(residuals.T), allow_singular=True).logpdf(residuals)
