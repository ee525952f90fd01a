import os

import pytest

from mtsmc.runtime import machine

pytestmark = pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")

VERSION_2 = "0::/jobs/mine\n"
VERSION_1 = "4:memory:/jobs/mine\n2:cpu,cpuacct:/jobs/mine\n"


@pytest.mark.parametrize(
    ("membership", "files", "cores", "memory"),
    [
        (VERSION_2, {"cpu.max": "250000 100000", "memory.max": "1000"}, 3, 1000),
        (VERSION_2, {"jobs/mine/cpu.max": "max 100000", "jobs/cpu.max": "50000 100000"}, 1, None),
        (VERSION_2, {"jobs/memory.max": "2000", "jobs/mine/memory.max": "max"}, 64, 2000),
        (
            VERSION_1,
            {
                "cpu/cpu.cfs_quota_us": "400000",
                "cpu/cpu.cfs_period_us": "100000",
                "cpu/jobs/cpu.cfs_quota_us": "-1",
                "cpu/jobs/cpu.cfs_period_us": "100000",
                "memory/jobs/mine/memory.limit_in_bytes": "3000",
            },
            4,
            3000,
        ),
        (None, {}, 64, None),
    ],
)
def test_limits_of_a_container(tmp_path, monkeypatch, membership, files, cores, memory):
    for name, text in {**files, **({"self": membership} if membership else {})}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert machine.cores() == cores
    assert machine.memory() == (memory or os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
