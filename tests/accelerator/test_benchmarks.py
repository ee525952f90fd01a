"""The tools with which the benchmarks measure a device."""

import json
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from benchmarks.device import h100
from benchmarks.device.turns import Sites
from benchmarks.harness import reporting
from benchmarks.problems import medium, reference
from mtsmc import dsge, examples
from mtsmc.priors.joint import as_prior
from mtsmc.runtime.staging import compiled_quickly
from tests.answers import finish, python

MODULE = """
%step (a: f64[]) -> f64[] {
  %a = f64[] parameter(0)
  ROOT %b = f64[] fusion(%a), kind=kLoop, calls=%fused
}
%none (a: f64[]) -> f64[] {
  ROOT %a = f64[] parameter(0)
}
%turn (a: f64[]) -> f64[] {
  %a = f64[] while(%x), condition=%step, body=%step, backend_config={"known_trip_count":{"n":"10"}}
  ROOT %b = f64[] conditional(%a), true_computation=%none, false_computation=%step, op="site2/cond"
}
ENTRY %main (a: f64[]) -> f64[] {
  %a = (f64[], s8[4]) custom-call(%x)
  ROOT %b = f64[] while(%a), condition=%step, body=%turn, op_name="site1/while"
}
"""


def test_kernels_are_counted_as_often_as_they_run():
    found = h100.launches(MODULE, {(1, 0): 3, (2, 0): 1, (2, 1): 2})
    assert found == (1 + 4 + 3 * 10 + 1, 4 + 3)


def test_turns_are_counted_inside_other_loops():
    def halved(x):
        return lax.while_loop(lambda x: x > 1, lambda x: x / 2, x)

    def function(xs):
        return lax.map(lambda x: lax.cond(x > 3, jax.jit(halved), jnp.negative, x), xs)

    sites, xs = Sites(True), np.array([2.0, 8.0, 32.0])
    np.testing.assert_array_equal(jax.jit(sites.copy(function, xs))(xs), [[-2, 1, 1]])
    jax.effects_barrier()
    assert sites.turns == {(1, 0): 1, (1, 1): 2, (2, 0): 3 + 5}


def test_a_section_that_fails_loses_nothing_else(tmp_path):
    def breaks(quick):
        yield reporting.check("before", "", "", True)
        raise MemoryError("no room")

    sections = {"breaks": breaks, "works": lambda quick: [reporting.check("after", "", "", True)]}
    with pytest.raises(SystemExit, match="failed: breaks"):
        reporting.main("", "", sections, ["--out", str(path := tmp_path / "out.json")])
    saved = json.loads(path.read_text())["sections"]
    assert [row["work"] for rows in saved.values() for row in rows] == ["before", "breaks", "after"]
    assert "no room" in saved["breaks"][1]["ours"]
    late = reporting.main("", "", sections, ["--out", str(path), "--minutes", "0"])
    assert ["stopped for time" in row["ours"] for row in late] == [True, True]


def test_the_device_benchmark_loads_neither_lark_nor_loky_nor_what_only_unix_has():
    script = """
import os, sys
sys.modules.update(lark=None, loky=None, matplotlib=None)
vars(os).pop("sched_setaffinity", None), vars(os).pop("sched_getaffinity", None)
os.process_cpu_count = os.cpu_count  # as Python 3.13 has it there
import benchmarks.device.__main__
from benchmarks.harness import isolated
from mtsmc.runtime import machine

isolated.keep_to([0])
assert machine.cores() == 1
"""
    finish(python(script))


@pytest.mark.slow
def test_the_medium_scale_model_in_python_is_that_of_the_file():
    with warnings.catch_warnings(action="ignore"):
        models = dsge.read_mod(examples.path("medium")), medium.model()
    theta = {name: x[0] for name, x in reference.near(reference.VALUES["medium.mod"], 1).items()}
    found = []
    for model in models:
        prior, target, _ = model.problem(check=False)
        rung = compiled_quickly(target.rungs[-1])
        found.append([as_prior(prior).log_prob(theta), rung(theta)])
    np.testing.assert_allclose(*found, rtol=1e-9)
