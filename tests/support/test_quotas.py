import resource
import subprocess
import sys

import pytest

from memdp_storm.support.quotas import available_cores, available_memory

VERSION_1 = (
    "4:memory:/docker/box/job\n1:cpu,cpuacct:/docker/box\n0::/",
    "33 32 0:30 /docker/box /groups/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "36 32 0:33 /docker/box /groups/memory rw shared:7 - cgroup cgroup rw,memory",
)
VERSION_2 = ("0::/slice/job", "23 1 8:1 / / rw - ext4 /dev/sda rw\n42 23 0:39 / /groups rw - cgroup2 cgroup2 rw")


def machine(root, version, files):
    files = {f"groups/{name}": text for name, text in files.items()}
    for name, text in (files | dict(zip(["proc/self/cgroup", "proc/self/mountinfo"], version, strict=True))).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


@pytest.mark.parametrize(
    ("version", "files"),
    [
        (VERSION_1, {"memory/job/memory.limit_in_bytes": 2**63 - 4096, "memory/memory.limit_in_bytes": 5000}),
        (VERSION_1, {"memory/job/memory.limit_in_bytes": 5000}),
        (VERSION_2, {"slice/job/memory.max": "max", "slice/memory.max": 5000, "other/memory.max": 1}),
    ],
)
def test_the_memory_is_the_least_that_a_group_or_its_ancestors_allow(tmp_path, version, files):
    assert available_memory(machine(tmp_path, version, files)) == 5000


@pytest.mark.parametrize(
    ("version", "files", "cores"),
    [
        (VERSION_1, {"cpu/cpu.cfs_quota_us": 250_000, "cpu/cpu.cfs_period_us": 100_000}, 3),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100_000}, 64),
        (VERSION_2, {"slice/job/cpu.max": "max 100000", "slice/cpu.max": "50000 100000"}, 1),
        (VERSION_2, {}, 64),
    ],
)
def test_the_cores_follow_the_quota(tmp_path, monkeypatch, version, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert available_cores(machine(tmp_path, version, files)) == cores


def test_the_default_limits_follow_a_resource_limit():
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (800_000_000, 800_000_000))

    program = "from memdp_storm import Limits; print(Limits().states)"
    assert subprocess.check_output([sys.executable, "-c", program], preexec_fn=limit) == b"1000000\n"
