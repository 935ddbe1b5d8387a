"""Logs: one JSON object a line on standard error, ours and the libraries' alike."""

import contextlib
import logging
import os
from datetime import UTC, datetime
from typing import Any

import structlog
from structlog.typing import EventDict

from sojourn.runtime.wire import encode

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


class _StandardError:
    """Writes each line in one call, so that processes do not mix theirs."""

    def write(self, line: bytes) -> None:
        # A full disk or a closed pipe must not fail a request.
        with contextlib.suppress(OSError):
            os.write(2, line)

    debug = info = warning = error = critical = write


_OUTPUT = _StandardError()


class _Forwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = min(max(record.levelno // 10 * 10, logging.DEBUG), logging.CRITICAL)
        log.log(level, record.getMessage(), logger=record.name, exc_info=record.exc_info)


def _render(_: Any, level: str, event: EventDict) -> bytes:
    return encode({"time": datetime.now(UTC), "level": level, **event}) + b"\n"


def write_info(event: EventDict) -> None:
    """Like `log.info` at a third of the cost, for the line that every request writes. It checks no level."""
    _OUTPUT.write(_render(None, "info", event))


def configure_logs(level: str) -> None:
    structlog.configure(
        processors=[structlog.processors.format_exc_info, _render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _OUTPUT,
        cache_logger_on_first_use=True,
    )
    library_level = logging.DEBUG if level == "debug" else logging.WARNING
    logging.basicConfig(level=library_level, handlers=[_Forwarder()], force=True)
    logging.captureWarnings(True)
