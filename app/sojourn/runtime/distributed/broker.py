"""What replicas and workers agree on: names, time limits and the Celery application."""

import os
from typing import Any
from urllib.parse import quote

from celery import Celery
from redis import ConnectionPool, RedisError
from redis.connection import parse_url

from sojourn.errors import InvalidError
from sojourn.runtime.build import solver_version
from sojourn.runtime.logs import log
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
    """Tasks go only to workers of the replica's own build, so no reply or cache holds another's numbers."""
    return f"{PREFIX}queue:{solver_version()}:{lane}"


def url_of(settings: Settings) -> str:
    if settings.redis_url is None:
        raise InvalidError("A worker takes its tasks from Redis: set SOJOURN_REDIS_URL.")
    url = settings.redis_url.get_secret_value()
    try:
        # This checks the options, and connects to nothing.
        ConnectionPool.from_url(url, **client_options(url)).make_connection()
    except (ValueError, TypeError, RedisError):
        raise InvalidError(
            "SOJOURN_REDIS_URL is wrong: give a URL such as redis://127.0.0.1:6379/0, "
            "or rediss://HOST:6379/0?ssl_ca_certs=FILE for TLS with an authority of your own."
        ) from None
    return url


def client_options(url: str) -> dict[str, Any]:
    return SOCKET_OPTIONS | _tls_options(url)


def _tls_options(url: str) -> dict[str, Any]:
    """The URL's own, over defaults that verify. Kombu checks nothing, and redis-py 5 checks no host name."""
    if not url.startswith("rediss://"):
        return {}
    given = {name: value for name, value in _parts_of(url).items() if name.startswith("ssl_")}
    return {"ssl_cert_reqs": "required", "ssl_check_hostname": given.get("ssl_cert_reqs") != "none"} | given


def _parts_of(url: str) -> dict[str, Any]:
    parts: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
    return parts


def _broker_url(url: str) -> str:
    """The same server and database, with no query: Kombu reads one differently, and splits a URL at ";"."""
    parts = _parts_of(url)
    user, password = (quote(parts.get(name, ""), safe="") for name in ("username", "password"))
    host = parts.get("host", "localhost")
    address = f"[{host}]" if ":" in host else host
    scheme = url.partition(":")[0]
    return f"{scheme}://{user}:{password}@{address}:{parts.get('port', 6379)}/{parts.get('db', 0)}"


def prepare_environment(settings: Settings) -> None:
    """Drop the variables by which Celery would override our settings. They are some other application's."""
    others = ("DJANGO_SETTINGS_MODULE", "FORKED_BY_MULTIPROCESSING")
    if names := sorted(name for name in os.environ if name.startswith("CELERY_") or name in others):
        log.warning("Celery's own variables are ignored", variables=names)
    for name in names:
        del os.environ[name]
    tls = _tls_options(url_of(settings))
    if tls and (tls["ssl_cert_reqs"] == "none" or not tls["ssl_check_hostname"]):
        log.warning("SOJOURN_REDIS_URL turns off the check of Redis's certificate or of its name")


def celery_app(settings: Settings, **transport_options: Any) -> Celery:
    """Call `prepare_environment` first."""
    url = url_of(settings)
    # Leases stop and recover work within seconds. These two limits are only a backstop.
    hard_limit = max(settings.request_timeout, settings.job_timeout) + settings.lease
    visibility = {"visibility_timeout": 2 * hard_limit}
    app = Celery("sojourn", broker=_broker_url(url), set_as_current=False)
    app.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        task_time_limit=hard_limit,
        task_publish_retry=False,
        broker_use_ssl=_tls_options(url) or False,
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
