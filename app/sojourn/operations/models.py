"""The models' part of the catalogue."""

import json
from typing import Any

from sojourn.laws import LAW_LIMITS
from sojourn.models import request as report
from sojourn.models.registry import MODELS


def catalog() -> dict[str, Any]:
    models = []
    for name, model in MODELS.items():
        system = model.system
        models.append(
            {
                "name": name,
                "description": " ".join((system.__doc__ or "").split()),
                "schema": system.model_json_schema(),
                "measures": system.all_measures,
                "distributions": system.distributions,
                "limits": dict(system.limits),
                "example": {"system": dict(system.example)},
            }
        )
    limits = {
        "laws": LAW_LIMITS,
        "report": {
            "max_points": report.MAX_POINTS,
            "curve_points": report.MAX_CURVE_POINTS,
            "quantiles": report.MAX_LISTED,
            "tail_at": report.MAX_LISTED,
        },
    }
    # A copy in JSON's own types, which the caller may change.
    body: dict[str, Any] = json.loads(json.dumps({"models": models, "limits": limits}))
    return body
