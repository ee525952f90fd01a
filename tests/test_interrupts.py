import sys
import time

import pytest

import mtsmc
from mtsmc.priors import Normal
from mtsmc.runtime.interrupts import interruptible


class RaisesWhenFreed:
    def __init__(self, error):
        self.error = error

    def __del__(self):
        raise self.error


def test_an_interrupt_that_python_ignores_still_stops_a_run():
    def likelihood(theta):
        RaisesWhenFreed(KeyboardInterrupt)
        for _ in range(1000):
            time.sleep(0.01)
        pytest.fail("The interrupt was lost.")

    with pytest.raises(KeyboardInterrupt):
        mtsmc.sample(0, {"x": Normal(0, 1)}, likelihood)


def test_other_ignored_errors_reach_the_usual_hook_which_is_put_back(monkeypatch):
    seen = []
    monkeypatch.setattr(sys, "unraisablehook", seen.append)
    with interruptible():
        RaisesWhenFreed(ValueError)
    assert [each.exc_type for each in seen] == [ValueError]
    assert sys.unraisablehook == seen.append
