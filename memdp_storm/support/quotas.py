"""The memory and the cores that this process may really use, which in a container are not the machine's."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def available_memory(root: Path = _ROOT) -> int:
    """In bytes: the least of the machine's memory, the resource limits, and the limits of the control groups."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    for group in _control_groups("memory", root):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limit for limit in limits if limit > 0)  # "no limit" is -1 or huge


def available_cores(root: Path = _ROOT) -> int:
    """The cores that the process may run on, or fewer if a control group allows it less time than they have."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu", root):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or version_1:
            case [quota, period] if quota > 0 and period > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of the process's groups, of version 1 and 2, and of their ancestors, whose limits bind too."""
    # A line is "id:controllers:path", with no controllers in version 2.
    memberships = [line.split(":", 2) for line in _text(root / "proc/self/cgroup").splitlines()]
    paths = {name: path for _, controllers, path in memberships for name in controllers.split(",")}
    for line in _text(root / "proc/self/mountinfo").splitlines():
        # The fields are "id parent device top folder ... - type source options"; `top` is the group mounted.
        _, _, _, top, folder, *_, kind, _, options = line.split(" ")
        is_version_1 = kind == "cgroup" and controller in options.split(",")
        if (is_version_1 or kind == "cgroup2") and (path := paths.get(controller if is_version_1 else "")):
            own = PurePosixPath(path)
            below = own.relative_to(top) if own.is_relative_to(top) else PurePosixPath()
            yield from (root / folder.lstrip("/") / each for each in (below, *below.parents))


def _numbers(file: Path) -> list[int]:
    """The integers in a file; an empty list if it is missing, or says "max"."""
    with suppress(ValueError):
        return [int(word) for word in _text(file).split()]
    return []


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="replace")
    return ""
