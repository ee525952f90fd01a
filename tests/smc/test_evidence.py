import numpy as np
import pytest

from mtsmc.smc import evidence, tempering
from mtsmc.smc.state import Status


@pytest.mark.parametrize(
    ("value", "variance", "chosen"),
    [(-0.1, 0.004, -0.1), (0.2, 0.01, 0.0), (0.4, 0.01, 0.4), (-0.4, 0.01, 0.0), (9, np.inf, 0.0)],
    ids=["precise", "no better", "the stages lagged", "lower", "untrusted"],
)
def test_the_bridge_is_reported_if_it_is_more_precise_or_clearly_higher(value, variance, chosen):
    state = tempering.swarm(np.zeros((8, 1)), *np.zeros((3, 8)))
    lineage = state.lineage._replace(clustered=0.01, independent=0.01)
    state = state._replace(status=Status.DONE.value, lineage=lineage)
    bridge = evidence.Estimate(float(value), variance)
    found, _ = evidence._choose(state, bridge, evidence.Estimate(0.0, 0.0), 0)
    assert found.log_evidence == chosen
