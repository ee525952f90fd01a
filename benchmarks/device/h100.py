"""Compile for an H100 that is not there, and count the kernels that a batch would launch in turn.

This needs JAX's CUDA plugin, but no card and no driver.
"""

import collections
import functools
import os
import re
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

from benchmarks.device.turns import Sites
from mtsmc.runtime.staging import GPU_OPTIONS, compiled

# The published figures of the SXM5 card, as XLA takes them.
_CARD = """
platform_name: "CUDA"  device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 10 }  runtime_version { major: 12 minor: 8 }
gpu_device_info {
  cuda_compute_capability { major: 9 minor: 0 }
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472  l2_cache_size: 52428800
  device_memory_size: 85000000000  memory_bandwidth: 3350000000000
}
"""
# Else the plugin, on finding no card, does not even lend its compiler.
os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")

_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%\S+ = .*? ([a-z][a-z-]*)\(")


class Counts(NamedTuple):
    kernels: float
    waits: float  # of the host, for the condition of a loop or a branch
    megabytes: float
    compile_seconds: float


@functools.cache
def _sharding() -> Any:
    card = topologies.get_topology_desc(platform="cuda", target_config=_CARD, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(card.devices[0])


def count(function: Callable[..., Any], *arguments: Any) -> Counts:
    """A run on the CPU tells how often each loop turns."""
    named, sites = jax.jit(Sites(False).copy(function, *arguments)), Sites(True)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=_sharding()), arguments
    )
    started = time.perf_counter()
    program = named.lower(*shapes).compile(GPU_OPTIONS | {"xla_gpu_autotune_level": 0})
    sizes = program.memory_analysis().temp_size_in_bytes / 1e6, time.perf_counter() - started
    with jax.default_device("cpu"):
        jax.block_until_ready(compiled(sites.copy(function, *arguments))(*arguments))
    jax.effects_barrier()
    return Counts(*launches(program.as_text(), sites.turns), *sizes)


def launches(text: str, turns: Mapping[tuple[int, int], int]) -> tuple[float, float]:
    """The kernels and the waits in an optimised module. A call of a library counts as one."""
    bodies = {
        match[2]: match[3].splitlines()
        for match in re.finditer(r"^(ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.M | re.S)
    }
    totals: collections.Counter[str] = collections.Counter()

    def run(name: str, times: float) -> None:
        for line in bodies[name] if times else ():
            kind = _INSTRUCTION.match(line)[1]
            site = re.search(r'site(\d+)/(?:while|cond)"', line)
            if kind == "while":
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                turned = times * int(known[1]) if known else turns[int(site[1]), 0]
                run(re.search(r"body=%([^\s,]+)", line)[1], turned)
                if not known:
                    run(re.search(r"condition=%([^\s,]+)", line)[1], times + turned)
                    totals["waits"] += times + turned
            elif kind == "conditional":
                for number, branch in enumerate(("false", "true")):
                    called = re.search(rf"{branch}_computation=%([^\s,]+)", line)[1]
                    run(called, turns[int(site[1]), number])
                totals["waits"] += times
            elif kind == "call":
                run(re.search(r"to_apply=%([^\s,]+)", line)[1], times)
            elif kind not in _FREE and not kind.endswith("-done"):
                totals["kernels"] += times

    run(re.search(r"^ENTRY %(\S+)", text, re.M)[1], 1)
    return totals["kernels"], totals["waits"]
