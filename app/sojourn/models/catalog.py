"""The models' part of `GET /v1/models`."""

import json
from collections.abc import Iterable
from typing import Any, NotRequired

from typing_extensions import TypedDict

from sojourn.laws import LAW_LIMITS
from sojourn.models import request
from sojourn.models.base import Model
from sojourn.models.registry import ALL_MEASURES, ALL_VARIABLES, MODELS
from sojourn.results.measures import HEADLINE, Declared, Dimension, Measure, Variable
from sojourn.results.reply import described


@described
class Declaration(TypedDict):
    """What a measure or a distribution is."""

    label: str
    dimension: Dimension
    """A time is in the reply's time unit, and a rate is per that unit."""
    min: float
    max: float | None
    meaning: str
    main: NotRequired[bool]
    """Of a distribution: whether a report holds it by default."""


@described
class ModelEntry(TypedDict):
    """One model."""

    name: str
    label: str
    description: str
    schema: dict[str, Any]
    """The JSON Schema of its `system`."""
    measures: list[str]
    distributions: list[str]
    of_stations_only: list[str]
    """Those of the two lists that are named by a station, as in `stations.db.utilization`."""
    service_level: bool
    """Whether its replies have a `service_level`."""
    limits: dict[str, float]
    example: dict[str, Any]
    """A whole request to `solve`."""


@described
class Catalog(TypedDict):
    """Every model, measure and distribution, and the limits that the models share."""

    models: list[ModelEntry]
    measures: dict[str, Declaration]
    distributions: dict[str, Declaration]
    headline: list[list[str]]
    """The figures to show first. Each is the first name in its list that a reply has."""
    limits: dict[str, dict[str, float]]


def catalog(more: Iterable[Declared] = ()) -> Catalog:
    """`more` holds what the operations declare."""
    every = {item.name: item for item in (*ALL_MEASURES.values(), *ALL_VARIABLES.values(), *more)}
    body: Catalog = {
        "models": [_entry(name, model) for name, model in MODELS.items()],
        "measures": {name: _declaration(item) for name, item in every.items() if isinstance(item, Measure)},
        "distributions": {
            name: _declaration(item) for name, item in every.items() if isinstance(item, Variable)
        },
        "headline": [list(names) for names in HEADLINE],
        "limits": {
            "laws": dict(LAW_LIMITS),
            "report": {
                "max_points": request.MAX_POINTS,
                "curve_points": request.MAX_CURVE_POINTS,
                "quantiles": request.MAX_LISTED,
                "tail_at": request.MAX_LISTED,
            },
        },
    }
    # A copy in JSON's own types, which the caller may change.
    copy: Catalog = json.loads(json.dumps(body))
    return copy


def _entry(name: str, model: Model[Any]) -> ModelEntry:
    system = model.system
    return {
        "name": name,
        "label": model.label,
        "description": " ".join((system.__doc__ or "").split()),
        "schema": system.model_json_schema(),
        "measures": list(system.all_measures),
        "distributions": list(system.distributions),
        "of_stations_only": list(system.of_stations_only),
        "service_level": system.reports_service_level,
        "limits": dict(system.limits),
        "example": {"system": dict(system.example)},
    }


def _declaration(declared: Declared) -> Declaration:
    written: Declaration = {
        "label": declared.label,
        "dimension": declared.dimension,
        "min": 0,
        "max": 1 if declared.dimension == "share" else None,
        "meaning": declared.meaning,
    }
    if isinstance(declared, Variable):
        written["main"] = declared.main
    return written
