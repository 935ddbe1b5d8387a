"""One lane of a worker: a Celery worker whose processes run the tasks."""

import contextlib
import io
import logging
import os
import secrets
import time
from typing import Any

import billiard
from celery import signals
from celery.platforms import set_pdeathsig
from redis import Redis, RedisError

from sojourn.runtime.distributed import scripts
from sojourn.runtime.distributed.broker import TASK_NAME, celery_app, client_options, queue_of, url_of
from sojourn.runtime.handler import Handler
from sojourn.runtime.pool import MAX_ATTEMPTS
from sojourn.runtime.resources import confine
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import pack, unpack
from sojourn.runtime.work import Lane

RETRY_SECONDS = 0.2
"""Between attempts to store an outcome: short beside a lease, after which the task is run again."""


def consume(settings: Settings, lane: Lane, reports: int) -> None:
    """Run until SIGTERM. Each process writes what it is doing to the pipe `reports`, a line at a time."""
    set_pdeathsig("SIGKILL")
    # Celery prints a few lines of its own, which would break up the JSON logs.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    # On macOS billiard would spawn. A spawned process has neither the task below nor the pipe.
    billiard.set_start_method("fork", force=True)
    app = celery_app(settings)
    url = url_of(settings)
    redis = Redis.from_url(url, **client_options(url))
    acquire, complete = map(redis.register_script, (scripts.ACQUIRE, scripts.COMPLETE))
    lease = round(1000 * settings.lease)

    def report(*words: str) -> None:
        os.write(reports, " ".join([str(os.getpid()), *words]).encode() + b"\n")

    def run(task_id: str) -> None:
        try:
            attempt(task_id)
        except MemoryError:
            # Celery would shut the whole lane down. This way only the process is replaced.
            os._exit(1)

    def attempt(task_id: str) -> None:
        holder, message = secrets.token_hex(8), None
        # Whatever fails here, the replica sends the task again.
        with contextlib.suppress(RedisError):
            message = acquire(args=[task_id, lease, holder, MAX_ATTEMPTS])
        if not message:
            return
        report("began", task_id, holder)
        try:
            outcome = pack(Handler().handle(unpack(io.BytesIO(message).read)))
            deadline = time.monotonic() + settings.lease
            while time.monotonic() < deadline:
                with contextlib.suppress(RedisError):
                    complete(args=[task_id, lease, outcome])
                    return
                time.sleep(RETRY_SECONDS)
        finally:
            report("ended")

    def prepare_process(**_: Any) -> None:
        set_pdeathsig("SIGKILL")
        confine(settings.worker_memory_bytes, settings.bulk_niceness if lane == "bulk" else 0)
        report("started", lane)

    def announce(**_: Any) -> None:
        report("consuming", lane)

    app.task(name=TASK_NAME, lazy=False)(run)
    # Any receiver at all keeps Celery from setting up logs of its own.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    # These would report each cancelled task as a crash. The supervisor logs the real ones.
    for name in ("multiprocessing", "celery.worker.request"):
        logging.getLogger(name).disabled = settings.log_level != "debug"
    signals.worker_process_init.connect(prepare_process, weak=False)
    signals.worker_ready.connect(announce, weak=False)
    app.Worker(
        hostname=f"{lane}-{os.getpid()}@sojourn",
        queues=[queue_of(lane)],
        concurrency=settings.workers,
        pool_cls="prefork",
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    ).start()
