"""What this process may use of the machine, inside a container or a cluster's job too."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_ASSUMED_MEMORY = 8e9  # where the system does not say


def devices() -> tuple[Any, ...]:
    """The process's own, or only what `jax.default_device` names."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def is_on_cpu() -> bool:
    return devices()[0].platform == "cpu"


def cores() -> int:
    """The cores that the process may run on, or its quota of them if that is fewer."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([count or 1, *(math.ceil(quota / period) for quota, period in quotas)])


def memory() -> float:
    """The machine's memory in bytes, or the limit on the process if that is less."""
    total = _ASSUMED_MEMORY
    if hasattr(os, "sysconf"):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [*_limits("memory", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    if sys.platform != "win32":
        import resource

        limits += [[n] for n in resource.getrlimit(resource.RLIMIT_AS) if n > 0]
    return float(min([total, *(limit for (limit,) in limits)]))


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for each control group that sets them. "max" and -1 do not."""
    for folder in _folders(controller):
        with contextlib.suppress(OSError, ValueError):
            numbers = [int(word) for file in files for word in (folder / file).read_text().split()]
            if min(numbers) > 0:
                yield numbers


def _folders(controller: str) -> Iterator[Path]:
    """Those of the process's Linux control groups, version 1 or 2, and of the groups above."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            root, group = _GROUPS / (controllers and controller), Path(path.lstrip("/"))
            yield from (root / part for part in (group, *group.parents))
