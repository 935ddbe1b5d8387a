"""The time from starting `sojourn solve` to its answer."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import sojourn
from benchmarks.results import BenchmarkError, duration
from benchmarks.timing import in_turns, timed

HEADINGS = ("Command", "Answer", "Time", "First run")
_POOL = "--rate 200/s --servers 16"
COMMANDS = {
    f"{_POOL} --mean 60ms": "exact",
    f"{_POOL} --p50 40ms --p99 400ms": "simulated",
    f"{_POOL} --p50 40ms --p99 400ms --timeout 1s": "simulated",
}


def _solve(flags: str, variables: Mapping[str, str]) -> None:
    command = [sys.executable, "-m", "sojourn", "solve", *flags.split(), "--json"]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, check=False)
    if done.returncode or json.loads(done.stdout)["accuracy"]["exact"] != (COMMANDS[flags] == "exact"):
        raise BenchmarkError(f"no {COMMANDS[flags]} answer: {done.stderr.decode()}")


def cells() -> Iterator[tuple[str, ...]]:
    """Each runs on a copy of the package with no compiled loops, and with a cache of its own."""
    for flags, kind in COMMANDS.items():
        with tempfile.TemporaryDirectory() as folder:
            compiled = shutil.ignore_patterns("*.nbi", "*.nbc")
            shutil.copytree(Path(sojourn.__file__).parent, Path(folder, "sojourn"), ignore=compiled)
            # An installed package has its bytecode.
            compileall.compile_dir(folder, quiet=1)
            caches = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(Path(folder, "cache")))
            run = partial(timed, partial(_solve, flags, {"PYTHONPATH": folder, **caches}), 0)
            first, (later,) = run(), in_turns(run, rounds=3)
        yield f"`sojourn solve {flags}`", kind, duration(later.seconds), duration(first.seconds)
