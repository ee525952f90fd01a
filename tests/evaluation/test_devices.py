import socket

import numpy as np
import pytest

import mtsmc
from benchmarks.problems import targets
from tests.answers import finish, python, run

SCRIPT = """
import sys
import jax

folder, port, process = sys.argv[1:]
if port:
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(address, 2, int(process), coordinator_bind_address=address)
from tests.evaluation.test_devices import estimate

assert jax.device_count() == 2
if port:
    # One has compiled its likelihood by the time of the warm-up, and the other has not.
    from mtsmc.evaluation.batching import Batch
    from mtsmc.inference import rehearsal

    Batch.is_compiled, rehearsal._LARGE = process == "0", 0
estimate(checkpoint=f"{folder}/checkpoint", progress=True).save(f"{folder}/result-{process}")
"""


def estimate(**options):
    known = targets.normal()
    return run(
        known._replace(target=targets.with_noise(known.target)), num_particles=999, **options
    )


def assert_same(path):
    found, expected = mtsmc.load(path), estimate()
    assert found.num_evals == expected.num_evals
    assert found.log_evidence == pytest.approx(expected.log_evidence, abs=1e-8)
    np.testing.assert_allclose(found.particles["x"], expected.particles["x"], atol=1e-7)


def test_four_devices_share_the_rows_evenly_however_wide_a_chunk():
    script = """
import jax, numpy as np
from mtsmc.evaluation.batching import Batch, Limits

batch, rows = Batch(lambda row, _: row[0], 1, Limits(chunk_size=1024)), np.arange(1000.0)[:, None]
batch(jax.random.key(0), rows)
executable = batch._executable

def counting(data, words, table, indices):
    print(*np.sum(indices.reshape(4, -1) >= 0, axis=1))
    return executable(data, words, table, indices)

batch._executable = counting
assert np.array_equal(batch(jax.random.key(0), rows), rows[:, 0])
"""
    assert finish(python(script, JAX_NUM_CPU_DEVICES="4"))[0] == "250 250 250 250\n"


@pytest.mark.slow
def test_two_devices(tmp_path):
    finish(python(SCRIPT, tmp_path, "", 0, JAX_NUM_CPU_DEVICES="2"))
    assert_same(tmp_path / "result-0")


@pytest.mark.slow
def test_two_processes_keep_in_step_and_one_prints_and_writes(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    processes = [python(SCRIPT, tmp_path, port, number) for number in range(2)]
    try:
        first, second = (finish(process)[1] for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert "stage 1" in first and "stage" not in second
    assert {path.name for path in tmp_path.iterdir()} == {"checkpoint", "result-0"}
    assert_same(tmp_path / "result-0")
