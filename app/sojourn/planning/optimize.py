from typing import Any

from sojourn.errors import UnsupportedError
from sojourn.planning.plan import Plan

TASKS: dict[str, Any] = {}


def plan(request: Any) -> Plan:
    raise UnsupportedError("optimize is not available yet.")
    yield
