from typing import Any

from sojourn.errors import UnsupportedError
from sojourn.planning.plan import Plan

TASKS: dict[str, Any] = {}


def plan(request: Any) -> Plan:
    raise UnsupportedError("sweep is not available yet.")
    yield
