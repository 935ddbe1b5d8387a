"""What replicas and workers agree on: names, time limits and the Celery application."""

from typing import Any

from celery import Celery
from redis.connection import parse_url

from sojourn import __version__
from sojourn.errors import InvalidError
from sojourn.runtime.settings import Settings
from sojourn.runtime.work import Lane

FORMAT = 1
PREFIX = f"sojourn:{FORMAT}:"
"""Every key carries the version of the stored format."""
TASK_NAME = "sojourn.run"
TIMEOUT_SECONDS = 3
"""Long enough for a disk write or the largest body, and short enough for a prompt 503 when Redis hangs."""
SOCKET_OPTIONS: dict[str, Any] = {
    "socket_timeout": TIMEOUT_SECONDS,
    "socket_connect_timeout": TIMEOUT_SECONDS,
}

_PRELUDE = f"""
local prefix = '{PREFIX}'
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
"""


def script(body: str) -> str:
    """A Lua script that knows the key prefix, and the time by the one clock that every machine shares."""
    return _PRELUDE + body


def queue_of(lane: Lane) -> str:
    """A replica's tasks go only to workers of its own version, so one reply never mixes two."""
    return f"{PREFIX}queue:{__version__}:{lane}"


def url_of(settings: Settings) -> str:
    if settings.redis_url is None:
        raise InvalidError("A worker takes its tasks from Redis: set SOJOURN_REDIS_URL.")
    url = settings.redis_url.get_secret_value()
    try:
        parse_url(url)  # type: ignore[no-untyped-call]
    except ValueError:
        raise InvalidError(
            "SOJOURN_REDIS_URL is wrong: give a URL such as redis://127.0.0.1:6379/0."
        ) from None
    return url


def celery_app(settings: Settings, **transport_options: Any) -> Celery:
    # Leases stop and recover work within seconds. These two limits are only a backstop.
    hard_limit = max(settings.request_timeout, settings.job_timeout) + settings.lease
    visibility = {"visibility_timeout": 2 * hard_limit}
    app = Celery("sojourn", broker=url_of(settings), set_as_current=False)
    app.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        task_time_limit=hard_limit,
        task_publish_retry=False,
        broker_transport_options=SOCKET_OPTIONS | visibility | transport_options,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        worker_prefetch_multiplier=1,
        worker_enable_prefetch_count_reduction=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        # Outcomes go through Redis, so Celery need not wait for the last word of a process that died.
        worker_lost_wait=1,
        # The default of 4 s would kill a process that is only slow to start on a busy machine.
        worker_proc_alive_timeout=60,
    )
    return app
