"""A whole deployment on either back end, and the work that the tests give it."""

import contextlib
import functools
import itertools
import time
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

import sojourn
from tests.servers import Program, Server, is_alive, running_redis, wait_until

BACKENDS = ("embedded", "redis")
ASYNC = {"Prefer": "respond-async"}
QUEUE = {"model": "multi_server", "servers": 10, "service": {"type": "exponential", "mean": 1}}

TOYS = Path(__file__).parent / "toy"

_serial = itertools.count(1)


def fresh_solve():
    """A request that needs a worker, and that no cache has seen. The event loop never computes a tail."""
    return {"system": QUEUE | {"arrival_rate": 5 + next(_serial) / 1e6}, "report": {"tail_at": [1]}}


def simulation(customers):
    return fresh_solve() | {"customers": customers}


def spin(seconds=1000):
    """For the toy operation of that name: one task, which no cache has seen."""
    return {"seconds": seconds, "serial": next(_serial)}


def sweep(servers=10):
    """A third of a second of work, in several chunks."""
    return {
        "system": QUEUE | {"servers": servers},
        "vary": {"arrival_rate": {"from": 1, "to": 9, "step": 0.003}},
        "measures": ["mean_wait", "sojourn.p99"],
    }


@functools.cache
def swept(servers=10):
    return sojourn.sweep(sweep(servers))


def cpu_seconds(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return sum(process.cpu_times()[:2])
    return 0.0


def wait_until_gone(*processes):
    wait_until(lambda: not any(map(is_alive, processes)), "processes to end")


def submit(server, operation, request, **headers):
    reply = server.http.post(f"/v1/{operation}", json=request, headers=ASYNC | headers)
    assert reply.status_code == 202, reply.text
    return reply.headers["Location"]


def ended(server, location):
    """The job once it has ended. Until then it must always be found, unless the store is down."""

    def look():
        reply = server.http.get(location)
        assert reply.status_code in (200, 503), reply.text
        job = reply.json()
        return job if job["status"] in ("succeeded", "failed", "cancelled") else None

    return wait_until(look, "the job to end")


def metric(server, name, **labels):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())


class Deployment:
    """`api` takes the requests. The solver processes are under `computer`, which may be the same program."""

    def __init__(self, stack, backend, settings):
        self._stack = stack
        self.redis = stack.enter_context(running_redis()) if backend == "redis" else None
        self._settings = {"drain_timeout": 1, "python_path": [TOYS]} | settings
        if self.redis:
            self._settings["redis_url"] = self.redis.url
        self.api = self.computer = self._adopt(Server(**self._settings))
        if self.redis:
            self.computer = self.add_worker()
        self.api.wait_until_listening()
        self.wait_until_ready()

    @property
    def http(self):
        return self.api.http

    def add_replica(self):
        shared = self._settings | {"data_dir": self.api.settings["data_dir"]}
        return self._adopt(Server(**shared)).wait_until_listening()

    def add_worker(self):
        return self._adopt(Program("worker", **self._settings))

    def wait_until_ready(self):
        wait_until(lambda: self.http.get("/readyz").status_code == 200, "the service to be ready")

    def cpu_so_far(self):
        return {process: cpu_seconds(process) for process in self.computer.solvers()}

    def busy_solvers(self, before, seconds=0.2):
        """Those that have computed this long since `before`."""
        now = self.cpu_so_far()
        return [
            process
            for process in now
            if now[process] - before.get(process, 0) > seconds and is_alive(process)
        ]

    def wait_for_busy_solver(self, before):
        return wait_until(lambda: self.busy_solvers(before), "a solver to be busy")[0]

    def assert_idle(self):
        def idle():
            before = self.cpu_so_far()
            time.sleep(0.5)
            return not self.busy_solvers(before, 0.005)

        wait_until(idle, "every solver to rest", 30)

    def _adopt(self, program):
        self._stack.callback(program.close)
        # Draining has tests of its own, and would only slow the rest.
        self._stack.callback(program.kill)
        return program


@contextlib.contextmanager
def deployed(backend, **settings):
    with contextlib.ExitStack() as stack:
        yield Deployment(stack, backend, settings)
