"""The compiled simulator in a service: made ready in the background, and kept away from exact answers."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from numba.core.dispatcher import Dispatcher

import sojourn
from sojourn.operations.precompile import precompile
from sojourn.runtime import build
from tests.servers import wait_until
from tests.service.deployment import QUEUE, deployed, fresh_solve

PACKAGE = Path(sojourn.__file__).parent
LEAST_MEMORY = 256 * 2**20
READY = "Compiled code is ready"


def compiled_loops():
    for path in PACKAGE.rglob("*.py"):
        if "\n@compiled\n" in path.read_text():
            module = importlib.import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
            for loop in vars(module).values():
                if isinstance(loop, Dispatcher) and loop.stats.cache_path:
                    yield loop


def check_every_loop():
    precompile()
    loops = {f"{loop.py_func.__module__}.{loop.__name__}": loop for loop in compiled_loops()}
    assert len(loops) >= 5
    assert [name for name, loop in loops.items() if not loop.signatures] == []


def test_every_loop_is_precompiled():
    """In a process of its own, where no other test can have called a loop."""
    code = f"from {__name__} import check_every_loop; check_every_loop()"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])


@pytest.fixture(scope="module")
def fresh_install(tmp_path_factory):
    """The first back end finds nothing compiled here, and the second finds what the first left."""
    folder = tmp_path_factory.mktemp("install")
    shutil.copytree(PACKAGE, folder / "sojourn", ignore=shutil.ignore_patterns("*.nbi", "*.nbc"))
    return folder


def has_compiler(process):
    return any("llvmlite" in part.path for part in process.memory_maps())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits memory, and lists what is loaded")
def test_service_compiles_in_the_background_within_its_memory(backend, fresh_install):
    def cached():
        return {path: path.stat().st_mtime_ns for path in fresh_install.rglob("*.nb[ic]")}

    settings = {"precompile": True, "workers": 1, "worker_memory_bytes": LEAST_MEMORY}
    variables = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(fresh_install)}
    cold = not cached()
    with deployed(backend, **settings, python_path=[fresh_install], variables=variables) as site:
        assert site.http.post("/v1/solve", json=fresh_solve()).json()["accuracy"]["exact"]
        if cold:
            assert not site.computer.events(READY)
        site.computer.wait_for_event(READY)
        programs = {site.api, site.computer}

        def processes():
            return [
                each for one in programs for each in (psutil.Process(one.process.pid), *one.descendants())
            ]

        def compiler_is_gone():
            try:
                return not any(map(has_compiler, processes()))
            except psutil.NoSuchProcess:
                return False

        wait_until(compiler_is_gone, "the process that compiled to end")
        before = cached()
        assert before
        request = {"system": QUEUE | {"arrival_rate": 8, "capacity": 20}, "method": "simulate"}
        assert site.http.post("/v1/solve", json=request).json() == sojourn.solve(request)
        assert cached() == before
        # The one process of the bulk lane: not the quick lane, the planner or the service.
        assert sum(map(has_compiler, processes())) == 1


def test_build_changes_with_the_version_of_numba(monkeypatch):
    version = build.metadata.version
    before = build.solver_version.__wrapped__()
    monkeypatch.setattr(build.metadata, "version", lambda name: "0" if name == "numba" else version(name))
    assert build.solver_version.__wrapped__() != before
