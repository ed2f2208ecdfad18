"""The limits on memory and cores that Docker, Kubernetes, Slurm and systemd set through cgroups.

A process is bound by its own group and by each one above it, in version 1 and version 2 alike.
"""

import math
import os
import re
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_limit() -> float:
    """The bytes that the tightest group may hold, or infinity."""
    return min(map(_limit, _groups("memory")), default=math.inf)


def memory_left() -> float:
    """The least that any group can still take. Cached files give way, so they count as free."""
    left = math.inf
    for group in _groups("memory"):
        if (limit := _limit(group)) < math.inf:
            used = _numbers(group, "memory.current", "memory.usage_in_bytes")
            left = min(left, limit - max(sum(used) - _cached_files(group), 0))
    return max(left, 0)


@cache
def core_limit() -> float:
    """The cores that the tightest quota of CPU time keeps busy, or infinity."""
    quotas = (
        _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for group in _groups("cpu")
    )
    # Without a quota, version 2 gives the period alone, and version 1 gives −1.
    shares = (quota[0] / quota[1] for quota in quotas if len(quota) == 2 and min(quota) > 0)
    return min(map(math.ceil, shares), default=math.inf)


def _limit(group: Path) -> float:
    """Above memory.high a group is throttled to a crawl. Version 1 writes no limit as 2⁶³."""
    limits = _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
    return min((limit for limit in limits if 0 <= limit < 2**62), default=math.inf)


def _cached_files(group: Path) -> int:
    """In version 1 only the totals include the groups below."""
    counts = dict(re.findall(r"(\w+) (\d+)", _read(group / "memory.stat")))
    kinds = "active_file", "inactive_file"
    return sum(int(counts.get(f"total_{kind}", counts.get(kind, 0))) for kind in kinds)


@cache
def _groups(controller: str) -> tuple[Path, ...]:
    """The folders of this process's group and of those above it, as far as they are mounted."""
    paths = {}
    for names, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _read(_PROCESS / "cgroup"), re.M):
        if not names or controller in names.split(","):
            paths["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    groups: list[Path] = []
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, folder, kind, options in re.findall(mounts, _read(_PROCESS / "mountinfo"), re.M):
        if kind in paths and (kind == "cgroup2" or controller in options.split(",")):
            # A container's mount shows only the tree from its own group down.
            root, top = _unescaped(root), Path(_unescaped(folder))
            own = paths[kind].relative_to(root) if paths[kind].is_relative_to(root) else Path()
            groups += [top / part for part in (own, *own.parents) if ".." not in part.parts]
    return tuple(groups)


def _unescaped(field: str) -> str:
    """mountinfo writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _numbers(group: Path, *files: str) -> list[int]:
    """The integers in those of the files that exist."""
    return [int(word) for name in files for word in re.findall(r"-?\d+", _read(group / name))]


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
