"""What a solver process may take of its machine."""

import contextlib
import os
import resource
import sys
from pathlib import Path

MAX_NICENESS = 19


def confine(memory_bytes: int, niceness: int) -> None:
    """Bound this process's memory, and let it give way to others."""
    os.nice(niceness)
    if sys.platform == "linux":
        if niceness == MAX_NICENESS:
            # However nice, a process keeps its core to the end of its time slice. In this class it does not.
            with contextlib.suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        # What is loaded already is shared with the other processes, and is not counted.
        limit = memory_bytes + int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        _, hard = resource.getrlimit(resource.RLIMIT_DATA)
        limit = limit if hard == resource.RLIM_INFINITY else min(limit, hard)
        resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))
