"""The memory that Linux control groups leave this process, as in a container or under SLURM."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class Version(NamedTuple):
    """The names of the files, and of the entries of memory.stat, in one version of cgroups."""

    usual_mount: str
    limit: str
    usage: str
    reclaimable: tuple[str, ...]


V1 = Version(
    "/sys/fs/cgroup/memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)
V2 = Version(
    "/sys/fs/cgroup",
    "memory.max",
    "memory.current",
    ("active_file", "inactive_file", "slab_reclaimable"),
)


def headroom(root: Path = Path("/")) -> float:
    """Return the fewest bytes that any enclosing group has left, or infinity without a limit."""
    return min((_bytes_left(*group) for group in _groups(root)), default=math.inf)


def _groups(root: Path) -> Iterator[tuple[Path, Version]]:
    """Yield the folder of each memory group that holds this process, and of its parents."""
    for line in _lines(root / "proc/self/cgroup") or ["0::/", "1:memory:/"]:
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        version = V1 if controllers else V2
        for top, mount in _mounts(root, version) or [("/", version.usual_mount)]:
            # A container mounts only its own part of the tree.
            own = PurePosixPath(group)
            inner = own.relative_to(top) if own.is_relative_to(top) else PurePosixPath()
            for level in (inner, *inner.parents):
                yield root / mount.lstrip("/") / level, version


def _mounts(root: Path, version: Version) -> list[tuple[str, str]]:
    """Return each mounted group of this version, and its mount point."""
    found = []
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if version is V1:
            matches = system[:1] == ["cgroup"] and "memory" in system[-1].split(",")
        else:
            matches = system[:1] == ["cgroup2"]
        if matches:
            found.append((mount[3], mount[4]))  # the fields "root" and "mount point"
    return found


def _bytes_left(group: Path, version: Version) -> float:
    pairs = (line.partition(" ") for line in _lines(group / "memory.stat"))
    stat = {name: int(value) for name, _, value in pairs if value.isdigit()}
    # Version 1 also tells the limit of parents that a container cannot see.
    inherited = stat.get("hierarchical_memory_limit", math.inf)
    limit = min(_number(group / version.limit, math.inf), inherited)
    held = _number(group / version.usage, 0) - sum(stat.get(n, 0) for n in version.reclaimable)
    return max(0, limit - max(0, held))


def _number(path: Path, default: float) -> float:
    text = "".join(_lines(path))
    return int(text) if text.isdigit() else default  # absent, or "max"


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []
