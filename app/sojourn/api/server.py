"""`sojourn serve`."""

import contextlib
import functools
import gc
import ipaddress
import os
import signal
import socket
from typing import Any

import uvicorn

from sojourn import __version__
from sojourn.errors import InvalidError
from sojourn.runtime.build import solver_version
from sojourn.runtime.logs import configure_logs, log
from sojourn.runtime.machine import require_posix
from sojourn.runtime.pool import ForkServer
from sojourn.runtime.settings import ONE_THREAD, Settings, read_settings

KEEP_ALIVE_SECONDS = 75
"""Longer than the minute that proxies commonly keep an idle connection, so that they close it first."""


def serve(**overrides: Any) -> None:
    """Run until SIGTERM or Ctrl-C, then drain. The overrides are settings by name."""
    require_posix("serve")
    # Imported late, since Windows does not have it.
    import uvloop

    settings = read_settings(**overrides)
    configure_logs(settings.log_level)
    os.environ.update(ONE_THREAD)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        _bind(settings) as listener,
        contextlib.closing(ForkServer(settings)) as fork_server,
    ):
        uvloop.run(_serve(settings, listener, fork_server))
    log.info("Stopped")


def _bind(settings: Settings) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[
            0
        ]
        listener = socket.socket(family, socket.SOCK_STREAM)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        raise InvalidError(
            f"Cannot listen on {settings.host}:{settings.port} ({error}). Choose another --host or --port."
        ) from None
    return listener


async def _serve(settings: Settings, listener: socket.socket, fork_server: ForkServer) -> None:
    # Imported late, so that the fork server loads scipy at the same time.
    from sojourn.api.app import create_app
    from sojourn.api.protocol import BoundedProtocol
    from sojourn.runtime.service import Service

    service = Service(settings, fork_server)
    config = uvicorn.Config(
        create_app(service, settings),
        http=functools.partial(BoundedProtocol, settings),  # type: ignore[arg-type]
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=settings.drain_timeout,  # type: ignore[arg-type]
    )
    await service.start()
    try:
        # Full collections would otherwise walk all of scipy, and show in the p99.
        gc.freeze()
        server = uvicorn.Server(config)
        # uvicorn raises the signal again once it has drained, but an orderly stop is no failure.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        listener.listen(config.backlog)
        _announce(settings, listener)
        await server.serve([listener])
    finally:
        await service.close()


def _announce(settings: Settings, listener: socket.socket) -> None:
    host, port = listener.getsockname()[:2]
    if is_exposed(host, settings):
        log.warning("Listening beyond loopback with no API keys: set SOJOURN_API_KEYS", host=host)
    log.info(
        "Listening",
        url=f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}",
        version=__version__,
        build=solver_version(),
        backend="redis" if settings.redis_url else "embedded",
    )


def is_exposed(address: str, settings: Settings) -> bool:
    return not settings.api_keys and not ipaddress.ip_address(address).is_loopback
