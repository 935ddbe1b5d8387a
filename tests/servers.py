"""Real services, workers and Redis servers for the tests, each on a free loopback port."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil
import pytest

PATIENCE = 120
"""Seconds to wait for anything. The machine may be busy, and a passing test never waits this long."""


def wait_until(condition, what, seconds=PATIENCE):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Program:
    """A `sojourn` command that runs in the background, with its settings in the environment.

    `variables` are added to that environment, and the folders in `python_path` come first on PYTHONPATH.
    """

    def __init__(self, command, variables=None, python_path=(), **settings):
        inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        self._variables = {"PYTHONPATH": os.pathsep.join(filter(None, [*map(str, python_path), *inherited]))}
        self._variables |= variables or {}
        # A test should not give way to the others, nor each short-lived program spend seconds precompiling.
        self.settings = {"workers": 2, "bulk_niceness": 0, "precompile": False} | settings
        self.command = command
        self._folder = tempfile.TemporaryDirectory(prefix="sojourn-")
        self._log = Path(self._folder.name) / "log"
        self.settings.setdefault("data_dir", Path(self._folder.name) / "data")
        self.start()

    def start(self):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("SOJOURN_")}
        for name, value in self.settings.items():
            written = ",".join(value) if isinstance(value, list | tuple) else str(value)
            environment[f"SOJOURN_{name.upper()}"] = written
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "sojourn", self.command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment | self._variables,
            )

    @property
    def output(self):
        return self._log.read_text()

    def events(self, name):
        lines = self.output.splitlines(keepends=True)
        records = [json.loads(line) for line in lines if line.startswith("{") and line.endswith("}\n")]
        return [record for record in records if record["event"] == name]

    def wait_for_event(self, name, count=1):
        def logged():
            assert self.process.poll() is None, f"sojourn {self.command} ended:\n{self.output}"
            # Python only reports this, and the test would then wait in vain for its toys.
            assert "Error in sitecustomize" not in self.output, self.output
            found = self.events(name)
            return found if len(found) >= count else None

        return wait_until(logged, f"the log line {name!r}")[-1]

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def solvers(self):
        """The processes that compute: the grandchildren, under the fork server or under Celery."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with contextlib.suppress(psutil.NoSuchProcess):
                found += child.children()
        return found

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """Send SIGTERM, and return the exit code."""
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE)
        finally:
            self.kill()

    def close(self):
        self.stop()
        self._folder.cleanup()


class Server(Program):
    def __init__(self, **settings):
        self.http = httpx.Client(trust_env=False, timeout=PATIENCE)
        super().__init__("serve", **({"port": 0, "drain_timeout": 5} | settings))

    def wait_until_listening(self):
        self.url = self.http.base_url = self.wait_for_event("Listening")["url"]
        return self

    def close(self):
        self.http.close()
        super().close()

    def restart(self):
        self.start()
        self.wait_until_listening()


@contextlib.contextmanager
def running_server(**settings):
    """A real service. `server.url` is its address, and `server.http` a client for it."""
    with contextlib.closing(Server(**settings)) as server:
        yield server.wait_until_listening()


@contextlib.contextmanager
def running_worker(**settings):
    with contextlib.closing(Program("worker", **({"drain_timeout": 5} | settings))) as worker:
        worker.wait_for_event("Worker ready", count=2)
        yield worker


class Redis:
    """A persistent Redis, set up as in docker-compose.yml. With a certificate and its key, it has TLS too."""

    def __init__(self, folder, tls=None):
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            port, tls_port = one.getsockname()[1], other.getsockname()[1]
        self.url = f"redis://127.0.0.1:{port}/0"
        self._arguments = ["--port", str(port), "--dir", folder, "--save", ""]
        if tls:
            self.tls_url = f"rediss://127.0.0.1:{tls_port}/0"
            self._arguments += ["--tls-port", str(tls_port), "--tls-auth-clients", "no"]
            self._arguments += ["--tls-cert-file", tls[0], "--tls-key-file", tls[1]]
        self.start()

    def start(self):
        import redis

        options = "--bind 127.0.0.1 --appendonly yes --appendfsync always --maxmemory-policy noeviction"
        self.process = subprocess.Popen(
            ["redis-server", *self._arguments, *options.split()],
            stdout=subprocess.DEVNULL,
        )
        self.client = redis.Redis.from_url(self.url)

        def answers():
            assert self.process.poll() is None, "redis-server ended"
            with contextlib.suppress(redis.RedisError):
                return self.client.ping()
            return False

        wait_until(answers, "Redis to start")

    def kill(self):
        self.client.close()
        self.process.kill()
        self.process.wait()


@contextlib.contextmanager
def running_redis(tls=None):
    if not shutil.which("redis-server"):
        if os.environ.get("CI") == "true":
            pytest.fail("redis-server is not installed, and CI may skip no test")
        pytest.skip("redis-server is not installed")
    with tempfile.TemporaryDirectory(prefix="sojourn-redis-") as folder:
        server = Redis(folder, tls)
        try:
            yield server
        finally:
            server.kill()
