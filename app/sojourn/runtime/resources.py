"""What a solver process may take of its machine."""

import contextlib
import ctypes
import os
import resource
import struct
import sys
from pathlib import Path

MAX_NICENESS = 19
BATCH_SLICE_NANOSECONDS = 10_000_000
"""Longer than Linux's default slice of at most 3 ms, so that an ordinary process wins the core on waking."""

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
"""The number of this system call, for which Python has no function."""
_SCHED_ATTR = struct.Struct("=IIQiIQQQ")
"""Its argument: size, policy, flags, niceness, priority, runtime, deadline and period."""


def confine(memory_bytes: int, niceness: int) -> None:
    """Bound this process's memory, and let it give way to others."""
    os.nice(niceness)
    if sys.platform == "linux":
        if niceness:
            _give_way(niceness)
        # What is loaded already is shared with the other processes, and is not counted.
        limit = memory_bytes + int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        _, hard = resource.getrlimit(resource.RLIMIT_DATA)
        limit = limit if hard == resource.RLIM_INFINITY else min(limit, hard)
        resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))


def _give_way(niceness: int) -> None:
    """Niceness sets a share of the core, but a process that wakes may still wait out this one's time slice.

    In the idle class it never does, but that class starves beside any busy process, so it must be asked for.
    The batch class keeps its share. Since Linux 6.12 it can also ask for a long slice, which lets those with
    a shorter one preempt it. Older kernels ignore that part, and a refusal only costs some latency.
    """
    with contextlib.suppress(OSError):
        if niceness == MAX_NICENESS:
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
            return
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        # A 32-bit Python on a 64-bit kernel has other numbers.
        if sys.maxsize > 2**32 and (number := _SCHED_SETATTR.get(os.uname().machine)):
            fields = (_SCHED_ATTR.size, os.SCHED_BATCH, 0, os.nice(0), 0, BATCH_SLICE_NANOSECONDS, 0, 0)
            this_process = no_flags = ctypes.c_long(0)
            ctypes.CDLL(None).syscall(
                ctypes.c_long(number), this_process, _SCHED_ATTR.pack(*fields), no_flags
            )
