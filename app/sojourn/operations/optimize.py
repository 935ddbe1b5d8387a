"""`optimize`: the best parameters under constraints."""

from sojourn.operations.table import Implementation
from sojourn.planning import optimize, request
from sojourn.planning.history import MAX_SEARCH_POINTS
from sojourn.planning.replies import OptimizeReply

STAFFING = {
    "system": {
        "model": "multi_server",
        "service": {"type": "exponential", "mean": "3 min"},
        "arrival_rate": "200/h",
    },
    "vary": {"servers": {"from": 1, "to": 100}},
    "minimize": {"servers": 1},
    "subject_to": [{"measure": "service_level", "at": "20s", "min": 0.8}],
}

IMPLEMENTATION = Implementation(
    reply=OptimizeReply,
    request=request.OptimizeRequest,
    check=optimize.read,
    plan=optimize.plan,
    tasks=optimize.TASKS,
    long_tasks=optimize.LONG_TASKS,
    limits={
        "points": MAX_SEARCH_POINTS,
        "varied_fields": request.MAX_VARIED,
        "terms": request.MAX_MEASURES,
        "constraints": request.MAX_MEASURES,
    },
    examples={"staffing": STAFFING},
)
