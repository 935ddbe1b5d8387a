"""What Sojourn can be asked, and how each request is answered.

`table` has a row for each operation. The routes, the OpenAPI document, the lanes, the library, the clients
and the command line all read it. Importing this package loads no numerical library.
"""

from sojourn.operations.running import (
    Continuation,
    answer,
    catalog,
    check,
    is_long,
    load,
    plan,
    request_of,
    run,
    run_task,
    start,
    to_csv,
)
from sojourn.operations.table import OPERATIONS, Implementation, Operation

__all__ = [
    "OPERATIONS",
    "Continuation",
    "Implementation",
    "Operation",
    "answer",
    "catalog",
    "check",
    "is_long",
    "load",
    "plan",
    "request_of",
    "run",
    "run_task",
    "start",
    "to_csv",
]
