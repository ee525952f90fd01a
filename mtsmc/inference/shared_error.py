"""How much of its error in the log evidence a leg shares with the first one.

A leg that adds its stages' increments to the evidence of its start inherits that error, which then
cancels in a Bayes factor. Bridge sampling, and a start at the modes, inherit nothing.
"""

from collections.abc import Sequence

import jax

from mtsmc.results.result import Result
from mtsmc.smc.state import State


def with_first_leg(earlier: Sequence[Result], start: State, end: State) -> float:
    """The covariance of the two errors, for a leg that went by stages from `start` to `end`."""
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
