"""Exact answers to queueing questions.

Requests and replies are dicts, the same as the bodies of the REST routes. The exceptions are in
`sojourn.errors`. Each name is imported on first use, so `import sojourn` loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sojourn import errors

__version__ = "0.1.0"
__all__ = [
    "AsyncClient",
    "Client",
    "batch",
    "catalog",
    "errors",
    "fit",
    "optimize",
    "simulate",
    "solve",
    "staff",
    "sweep",
    "table",
    "timeline",
    "value",
]

if TYPE_CHECKING:
    from sojourn.client import AsyncClient, Client
    from sojourn.library import batch, catalog, fit, optimize, simulate, solve, staff, sweep, timeline
    from sojourn.operations.flat import table, value
else:
    _HOMES = {
        "AsyncClient": "client",
        "Client": "client",
        "table": "operations.flat",
        "value": "operations.flat",
    }

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'sojourn' has no attribute {name!r}")
        value = getattr(import_module(f"sojourn.{_HOMES.get(name, 'library')}"), name)
        globals()[name] = value
        return value

    def __dir__():
        return [*__all__, "__version__"]
