import math

import pytest

from lsmor.linalg import cgroups, memory, threads

GIB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Writes a mock of /proc/self and of the mounted groups."""

    def forget():
        cgroups._groups.cache_clear()
        cgroups.core_limit.cache_clear()

    def write(membership, mounts, files):
        top = str(tmp_path / "my groups").replace(" ", r"\040")
        lines = (f"3 2 0:1 {root} {top}/{to} rw shared:1 - {kind}" for root, to, kind in mounts)
        files = {f"my groups/{name}": text for name, text in files.items()}
        for name, text in (files | {"cgroup": membership, "mountinfo": "\n".join(lines)}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        forget()

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(threads, "available_cores", lambda: 64)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    forget()
    yield write
    forget()


def test_version_2_takes_the_tightest_of_nested_groups(machine):
    files = {
        "v2/job/memory.max": GIB // 2,
        "v2/job/memory.current": GIB // 2,
        "v2/job/memory.stat": f"anon 1\nactive_file {GIB // 16}\ninactive_file {GIB // 16}",
        "v2/job/cpu.max": "250000 100000",
        "v2/job/step/memory.max": "max",
        "v2/job/step/memory.high": GIB // 4,
        "v2/job/step/memory.current": 0,
        "v2/job/step/cpu.max": "max 100000",
        "v2/other/memory.max": 1,
    }
    machine("0::/job/step", [("/", "v2", "cgroup2 cgroup2 rw")], files)
    assert (memory.total_bytes(), memory.free_bytes(), threads.cores()) == (GIB / 4, GIB / 8, 3)
    assert "container or job may use 0.25 GiB" in str(memory.shortage("this", "more", ""))


@pytest.mark.parametrize("root, own", [("/", "docker/a/b/"), ("/docker/a", "b/")])
def test_version_1_on_the_host_and_in_a_container(machine, root, own):
    files = {
        f"mem/{own}memory.limit_in_bytes": 2**63 - 4096,
        f"mem/{own}../memory.limit_in_bytes": GIB // 2,
        f"mem/{own}../memory.usage_in_bytes": GIB // 2,
        f"mem/{own}../memory.stat": f"inactive_file 0\ntotal_inactive_file {GIB // 4}",
        f"cpu/{own}cpu.cfs_quota_us": 50_000,
        f"cpu/{own}cpu.cfs_period_us": 100_000,
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100_000,
    }
    mounts = [(root, "mem", "cgroup cgroup rw,memory"), (root, "cpu", "cgroup none rw,cpu,cpuacct")]
    machine("4:memory:/docker/a/b\n3:cpuset:/\n2:cpu,cpuacct:/docker/a/b\n0::/", mounts, files)
    assert (memory.total_bytes(), memory.free_bytes(), threads.cores()) == (GIB / 2, GIB / 4, 1)


def test_a_system_without_groups_has_no_limits(machine):
    assert cgroups.memory_limit() == cgroups.memory_left() == cgroups.core_limit() == math.inf
    assert threads.cores() == 64
