"""An accelerator's batches, search and whole runs, forced on whatever device there is."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mtsmc
from benchmarks.device import traffic
from benchmarks.problems import targets
from mtsmc.evaluation.batching import Batch, Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import space_of
from mtsmc.inference.modes import bfgs, climbing, landscape
from mtsmc.inference.probes import Tally
from mtsmc.numerics.platforms import CPU, forms_for
from tests.answers import assert_right, finish, python, run
from tests.evaluation.test_batching import LIVE, ROWS, hungry
from tests.inference.test_climbing import PEAK, PRECISIONS, SIZE, STARTS, surveyed, valley

pytestmark = pytest.mark.usefixtures("accelerator")
KEY = jax.random.key(0)


def noisy_rows(row, key):
    return row * jax.random.normal(key, (2, 1))


@pytest.mark.parametrize("num_rows", [100, 1101, 5000])
def test_rows_from_the_device_stay_there_and_get_the_cpus_values(num_rows):
    with forms_for(CPU):
        expected = Batch(noisy_rows, 3, Limits())(KEY, ROWS, LIVE)
    batch = Batch(noisy_rows, 3, Limits().for_batches_of(num_rows))
    rows, live = jnp.asarray(ROWS), jnp.asarray(LIVE)
    assert_allclose(batch(KEY, ROWS, LIVE), expected)
    with traffic.counted() as seen:
        values, none = batch(KEY, rows, live), batch(KEY, rows, live & False)
        assert seen.reads == 0
        assert_allclose(np.asarray(values), expected)
        assert seen.reads == 1
    assert np.all(none == -np.inf) and batch(KEY, rows[:0]).shape == (0, 2, 3)


def test_a_chunk_is_the_swarm_or_an_even_part_that_fits_and_few_rows_get_a_narrow_one():
    whole = Batch(noisy_rows, 3, Limits().for_batches_of(100_000))
    assert whole._width == 100_000
    whole(KEY, ROWS)
    assert whole._executable is None and whole._narrow._width == whole.free_rows == 1024
    # Four arrays of 8,000 bytes for each row: 300 rows fit.
    assert Batch(hungry(1000), 3, Limits(300 * 32_000).for_batches_of(1000))._width == 250


def test_four_devices_get_a_quarter_of_the_swarm_each():
    script = """
import jax, jax.numpy as jnp, numpy as np
from mtsmc.evaluation.batching import Batch, Limits
from mtsmc.numerics.platforms import ACCELERATOR, forms_for

rows, key = jnp.arange(1000.0)[:, None], jax.random.key(0)
with forms_for(ACCELERATOR):
    batch = Batch(lambda row, _: row[0], 1, Limits().for_batches_of(1000))
batch(key, rows)
executable = batch._executable

def counting(data, words, table, indices):
    print(batch._width, *np.sum(np.reshape(indices, (4, -1)) >= 0, axis=1))
    return executable(data, words, table, indices)

batch._executable, live = counting, rows[:, 0] >= 600
assert np.array_equal(batch(key, rows, live), np.where(live, rows[:, 0], -np.inf))
with jax.default_device(jax.devices()[3]):
    alone = Batch(lambda row, _: row[0], 1, Limits())
    assert np.array_equal(alone(key, np.ones((5, 1))), np.ones(5))
    assert alone._devices == (jax.devices()[3],)
"""
    environment = {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    assert finish(python(script, **environment))[0] == "250 100 100 100 100\n"


def test_climbs_in_lockstep_reach_the_top_and_read_once_in_several_steps():
    space = space_of({"x": mtsmc.priors.Normal(np.zeros(SIZE), 1.0)}, True, Limits())
    land = landscape.Landscape(space, likelihood_of(valley, space, "target"), 1.0, STARTS, Tally())
    with traffic.counted() as seen:
        ends, heights = climbing.climb(land, STARTS, None)
    offsets = ends - PEAK * PRECISIONS / (PRECISIONS + 1)
    assert np.all(offsets**2 @ (PRECISIONS + 1) / 2 < bfgs.GAIN)
    assert_allclose(heights, land.heights(ends))
    assert 0 < seen.reads < 8
    assert np.all(climbing.climb(land, STARTS, None, 1)[1] < heights)


def test_a_search_in_lockstep_follows_both_leads(policy):
    def behind_a_valley(theta):
        return 0.4 * theta["x"][0] + 750 * jnp.exp(-((theta["x"][0] - 38) ** 2) / 2)

    def two_departures(theta):
        return jnp.sum(13 * jnp.exp(-(((theta["x"][:2] - 3) / 0.002) ** 2) / 2))

    policy(num_cheap_climbs=6, most_rounds=8)
    assert surveyed(behind_a_valley, Tally()) == ([[38, 0]], False)
    found = surveyed(two_departures, Tally(), 3.001 * np.eye(SIZE)[:2])
    assert found == ([[0, 0], [0, 3], [3, 0], [3, 3]], False)


def test_a_run_with_no_search_is_the_cpus_but_for_rounding():
    known = targets.normal()
    known = known._replace(target=targets.with_noise(known.target))
    found = run(known)
    with forms_for(CPU):
        expected = run(known)
    assert found.log_evidence == pytest.approx(expected.log_evidence, abs=1e-8)
    assert_allclose(found.particles["x"], expected.particles["x"], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("make", "count"), [(targets.unequal_modes, 3), (targets.at_a_cliff, 1)])
def test_a_run_from_its_modes(make, count):
    result = run(known := make(16))
    assert result.num_modes == count
    assert_right(result, known)
