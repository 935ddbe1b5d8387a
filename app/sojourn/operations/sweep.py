"""`sweep`: a table of measures over a grid of parameters."""

from sojourn.operations.table import Implementation
from sojourn.planning import budget, request, sweep
from sojourn.planning.replies import SweepReply
from sojourn.planning.table import to_csv

IMPLEMENTATION = Implementation(
    reply=SweepReply,
    request=request.SweepRequest,
    check=sweep.read,
    plan=sweep.plan,
    tasks=sweep.TASKS,
    long_tasks=sweep.LONG_TASKS,
    to_csv=to_csv,
    limits={
        "points": request.MAX_SWEEP_POINTS,
        "simulated_points": budget.MAX_SIMULATED_POINTS,
        "varied_fields": request.MAX_VARIED,
        "measures": request.MAX_MEASURES,
        "cells": request.MAX_SWEEP_CELLS,
    },
    examples={
        "load": {
            "system": {
                "model": "multi_server",
                "service": {"type": "exponential", "mean": "3 min"},
                "servers": 14,
            },
            "vary": {"arrival_rate": {"from": "100/h", "to": "250/h", "step": "50/h"}},
            "measures": ["mean_wait", "wait.p99"],
        }
    },
)
