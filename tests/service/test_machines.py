"""Machines that are busy, that have a CPU quota, or that cannot fork."""

import contextlib
import os
import subprocess
import sys

import psutil
import pytest

from sojourn.runtime.machine import usable_cores
from tests.servers import running_server, wait_until
from tests.service.deployment import TOYS, cpu_seconds, spin, submit

V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"


def v1(mounted="/", controllers="cpu,cpuacct"):
    return f"33 32 0:30 {mounted} /sys/fs/cgroup/{controllers} rw - cgroup cgroup rw,{controllers}"


def v1_quota(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100_000}


QUOTAS = {
    "v2 root": ("0::/", V2, {"cpu.max": "200000 100000"}, 2),
    "v2 nested": ("0::/pods/a", V2, {"pods/a/cpu.max": "150000 100000"}, 2),
    "v2 parent": ("0::/pods/a", V2, {"pods/a/cpu.max": "max 100000", "pods/cpu.max": "300000 100000"}, 3),
    "v2 least": ("0::/a", V2, {"a/cpu.max": "800000 100000", "cpu.max": "10000 100000"}, 1),
    "v2 sibling": ("0::/pods/a", V2, {"pods/b/cpu.max": "100000 100000"}, 64),
    "v2 above the cores": ("0::/", V2, {"cpu.max": "9000000 100000"}, 64),
    "v2 outside the namespace": ("0::/../a", V2, {"cpu.max": "200000 100000", "../a/cpu.max": "1 1"}, 2),
    "v1 host": ("4:cpu,cpuacct:/a\n3:cpuset:/b", v1(), v1_quota("cpu,cpuacct/a", 200_000), 2),
    "v1 container": ("4:cpu,cpuacct:/docker/c", v1("/docker/c"), v1_quota("cpu,cpuacct", 200_000), 2),
    "v1 nested in one": ("4:cpu:/my pod/a", v1(r"/my\040pod", "cpu"), v1_quota("cpu/a", 400_000), 4),
    "v1 without a quota": ("4:cpu:/", v1("/", "cpu"), v1_quota("cpu", -1), 64),
    "both versions": ("4:cpu:/a\n0::/b", f"{V2}\n{v1('/', 'cpu')}", v1_quota("cpu/a", 500_000), 5),
    "mounts hidden": ("4:cpu:/docker/c", "", v1_quota("cpu", 200_000), 2),
    "unreadable quota": ("0::/", V2, {"cpu.max": "many"}, 64),
    "no control groups": ("", "", {}, 64),
}


@pytest.mark.parametrize(("groups", "mounts", "files", "cores"), QUOTAS.values(), ids=QUOTAS)
def test_cpu_quota_on_a_host_of_64_cores(tmp_path, monkeypatch, groups, mounts, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n" if text else "")
    assert usable_cores(tmp_path) == cores


@contextlib.contextmanager
def busy_loop():
    loop = subprocess.Popen(
        [sys.executable, "-S", "-c", "import signal\nsignal.alarm(120)\nwhile True: pass"]
    )
    try:
        yield psutil.Process(loop.pid)
    finally:
        loop.kill()
        loop.wait()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can pin a process to a core")
def test_default_bulk_lane_gets_a_share_of_a_busy_core():
    """Both are pinned to one core, so the ratio of their CPU times is the scheduler's, whatever else runs."""
    with running_server(bulk_niceness="", workers=1, python_path=[TOYS]) as server:
        before = {process: cpu_seconds(process) for process in server.solvers()}
        submit(server, "spin", spin())
        (solver,) = wait_until(
            lambda: [each for each in server.solvers() if cpu_seconds(each) - before.get(each, 0) > 0.2],
            "the job to begin",
        )
        with busy_loop() as loop:
            for process in (solver, loop):
                process.cpu_affinity([min(os.sched_getaffinity(0))])
            start = [cpu_seconds(process) for process in (solver, loop)]
            wait_until(lambda: cpu_seconds(loop) - start[1] > 1, "the loop to run")
            share = (cpu_seconds(solver) - start[0]) / (cpu_seconds(loop) - start[1])
        assert os.sched_getscheduler(solver.pid) == os.SCHED_BATCH
    # The weights of niceness 3 and 0 give 0.51. The idle class gets 0.003, and niceness 10 gets 0.11.
    assert 0.25 < share < 0.8


@pytest.mark.parametrize("command", ["serve", "worker"])
def test_windows_is_told_what_the_service_needs(command):
    as_on_windows = """
import os, sys
del os.fork
sys.modules.update(uvloop=None, resource=None)
from sojourn.cli import main
main()
"""
    ended = subprocess.run([sys.executable, "-c", as_on_windows, command], capture_output=True, text=True)
    assert ended.returncode == 5
    assert "WSL" in ended.stderr
    assert "Traceback" not in ended.stderr
