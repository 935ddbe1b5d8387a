"""What the machine offers: its operating system, and the cores that this process may use."""

import contextlib
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from sojourn.errors import UnsupportedError


def require_posix(command: str) -> None:
    """Solver processes are forked, are handed sockets, and are stopped by signals."""
    if sys.platform == "win32" or not hasattr(os, "fork"):
        raise UnsupportedError(
            f"`sojourn {command}` needs a POSIX system, such as Linux or macOS. On Windows, run it under "
            "WSL or in Docker. The library, the client and the other commands need no service."
        )


def usable_cores(root: Path = Path("/")) -> int:
    """A container sees every core of its host, whatever its quota. `root` holds `proc` and `sys`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min([cores, *map(_quota, _control_groups(root))]))


def _control_groups(root: Path) -> Iterator[Path]:
    """The folders of this process's CPU control group and of those above it, whose quotas all bind it."""
    groups = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for kind, mounted, mount_point in _mounts(root):
        # A container may have only its own part of the hierarchy mounted, while /proc gives the whole path.
        group = groups.get(kind, mounted)
        inside = group.is_relative_to(mounted) and ".." not in group.parts
        below = group.relative_to(mounted) if inside else PurePosixPath()
        for level in (below, *below.parents):
            yield root / mount_point.lstrip("/") / level


def _mounts(root: Path) -> Iterator[tuple[str, PurePosixPath, str]]:
    """For each hierarchy that may hold a CPU quota: its version, the group that is mounted, and where."""
    found = False
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, _, filesystem = line.partition(" - ")
        kind, *_, options = filesystem.split(" ")
        if kind == "cgroup2" or (kind == "cgroup" and "cpu" in options.split(",")):
            mounted, mount_point = map(_unescaped, mount.split(" ")[3:5])
            found = True
            yield kind, PurePosixPath(mounted), mount_point
    if not found:
        # A sandbox may hide the list of mounts.
        yield "cgroup2", PurePosixPath("/"), "/sys/fs/cgroup"
        yield "cgroup", PurePosixPath("/"), "/sys/fs/cgroup/cpu"


def _quota(group: Path) -> float:
    """In cores. Where there is none, version 2 writes "max" and version 1 writes -1."""
    words = _text(group / "cpu.max").split()
    words = words or [_text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
    with contextlib.suppress(ValueError):
        quota, period = map(int, words)
        if quota > 0 and period > 0:
            return quota / period
    return math.inf


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
