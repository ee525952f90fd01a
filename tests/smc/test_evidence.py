import numpy as np
import pytest

from mtsmc.smc import evidence, tempering
from mtsmc.smc.state import Status

CASES = {
    "precise": (-0.1, 0.004, 3, True),
    "no better": (0.2, 0.01, 3, False),
    "the stages lagged": (0.4, 0.01, 3, True),
    "one stage cannot lag": (0.4, 0.01, 1, False),
    "lower": (-0.4, 0.01, 3, False),
    "untrusted": (9.0, np.inf, 3, False),
}


@pytest.mark.parametrize(("value", "variance", "stages", "wins"), CASES.values(), ids=CASES)
def test_the_bridge_wins_if_it_is_more_precise_or_clearly_higher(value, variance, stages, wins):
    state = tempering.swarm(np.zeros((8, 1)), *np.zeros((3, 8)))
    lineage = state.lineage._replace(clustered=0.01, independent=0.01)
    state = state._replace(status=Status.DONE.value, stage=stages, lineage=lineage)
    bridge = evidence.Estimate(value, variance)
    found, _ = evidence._choose(state, bridge, evidence.Estimate(0.0, 0.0), 0)
    assert found.log_evidence == (value if wins else 0.0)
