"""A loop that a CPU runs as one kernel gives what it gives as many."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc.evaluation.batching import Batch, Limits
from mtsmc.filters.switching import in_turn
from mtsmc.runtime import kernels, machine

ROWS = np.random.default_rng(0).uniform(0.1, 0.9, (6, 2))
# So long that XLA would deal an operation on it out to threads.
GRID = np.linspace(0, 1, 400_000)

pytestmark = pytest.mark.skipif(not machine.is_on_cpu(), reason="Only a CPU joins kernels.")


def halvings(row, key):
    def count(start, unread, key):
        steps = jax.lax.while_loop(
            lambda x: x[0] > 1e-3, lambda x: (x[0] / 2, x[1] + 1), (start, 0)
        )
        return steps[1] + jnp.sin(start * GRID) + 0 * jax.random.normal(key)

    return in_turn(count)(*row, key)[::1000]


def evaluated():
    batch = Batch(halvings, 2, Limits(chunk_size=2))
    expected = np.ceil(np.log2(ROWS[:, :1] / 1e-3)) + np.sin(ROWS[:, :1] * GRID[::1000])
    assert_allclose(batch(jax.random.key(0), ROWS), expected)
    return batch._executable.as_text()


def test_a_kernel_may_have_long_arrays_keys_and_arguments_that_it_does_not_read(request):
    assert ("inlineable" in evaluated()) != request.config.getoption("--as-on-gpu")


def test_a_program_that_xla_refuses_is_compiled_in_the_usual_way(monkeypatch):
    monkeypatch.setitem(kernels.OPTIONS, "xla_cpu_option_of_another_version", True)
    monkeypatch.setattr(f"{__name__}.GRID", GRID[:5000])
    assert "inlineable" not in evaluated()
