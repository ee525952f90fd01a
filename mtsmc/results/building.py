"""The result of a leg, from the state that the sampler has reached."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from mtsmc.evaluation.space import Space
from mtsmc.likelihood import Likelihood
from mtsmc.results.result import Result
from mtsmc.smc.state import INFO_TYPES, State

STAGE = np.dtype([*INFO_TYPES.items(), ("seconds", np.float64)])


def result_of(
    state: State,
    space: Space,
    likelihood: Likelihood | None,
    earlier: Sequence[Result],
    start: State | None,
    **known: Any,
) -> Result:
    """`start` is the state of an earlier leg that this one began at, if it did.

    `known` has the attributes that a state lacks, such as `history`, and may replace others.
    """
    state = jax.device_get(state._replace(memory=None, record=None))
    weights = np.exp(state.log_weights)
    inherits = earlier and start is not None and not known["bridged"]
    attributes = {
        "weights": weights / weights.sum(),
        "log_evidence": float(state.log_evidence),
        "log_evidence_se": state.lineage.host_variance**0.5,
        "shared_variance": _shared_variance(earlier, start, state) if inherits else 0.0,
        "num_evals": int(state.num_evals),
        "approx": earlier[0] if earlier else None,
        "rungs": tuple(earlier[1:]),
        "psi": float(state.psi),
        "power": float(state.power),
        "log_likelihood": np.array(state.particles.log_target),
        "families": np.array(state.lineage.elder.labels),
        "invalid_share": float(state.invalid_share),
    }
    return Result(**attributes | draws_at(state.particles.position, space, likelihood) | known)


def draws_at(positions: Any, space: Space, likelihood: Likelihood | None) -> dict[str, Any]:
    """The attributes of a result that come from its positions and from its target."""
    theta, log_prior = space.decode(positions)
    names = ("noisy", "filter_size", "dates", "sample", "label")
    return {name: likelihood and getattr(likelihood, name) for name in names} | {
        "particles": {name: np.array(draws) for name, draws in theta.items()},
        "log_prior": np.array(log_prior),
        "positions": np.array(positions),
    }


def _shared_variance(earlier: Sequence[Result], start: Any, end: State) -> float:
    """The covariance of the errors in the log evidence of a leg and of the first one.

    A leg that adds its stages' increments to the evidence of its start inherits that error, which
    then cancels in a Bayes factor. Bridge sampling, and a start at the modes, inherit nothing.
    """
    before, after = jax.device_get((start.lineage, end.lineage))
    inherited = before.host_variance
    own = float(max(after.clustered - before.clustered, after.independent - before.independent))
    source = next((leg for leg in earlier if leg.log_evidence == float(start.log_evidence)), None)
    if source is None:  # an early stage of the first leg
        shared = 0.0 if earlier[0].bridged else inherited
    else:
        shared = inherited if source is earlier[0] else source.shared_variance
    # Families outlive a leg, so its own error may be correlated with the inherited one.
    return shared and shared + (after.host_variance - inherited - own) / 2
