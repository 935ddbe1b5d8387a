"""Tells whether a retry under an idempotency key is the same request as the stored job.

A fingerprint outlives an upgrade, so it belongs to the stored format. In format 1, a request that is cheap to
parse is written out with its defaults. The fields that existed then are frozen here, with their order and
their defaults. A field that came later is written only where the request gives it.
"""

from typing import Any

from sojourn.runtime.cache import canonical
from sojourn.runtime.wire import encode
from sojourn.runtime.work import Work


def _fields(names: str, **defaults: Any) -> dict[str, Any]:
    return {name: defaults.get(name) for name in names.split()}


_BY_TAG = {
    "mg1": _fields(
        "model arrival_rate service vacation start_threshold service_limit setup first_service capacity",
        start_threshold=1,
    ),
    "multi_server": _fields("model arrival_rate interarrival service servers capacity patience population"),
    "hysteretic_rate": _fields(
        "model arrival_rate batch_size service_rate fast_service_rate lower_threshold upper_threshold",
        batch_size={"type": "fixed", "value": 1},
    ),
    "workload_threshold": _fields("model arrival_rate service threshold fast_speed"),
    "deterministic": _fields("type value"),
    "empirical": _fields("type samples weights"),
    "erlang": _fields("type mean shape"),
    "exponential": _fields("type mean rate"),
    "gamma": _fields("mean scv std type"),
    "histogram": _fields("type bounds counts cumulative", cumulative=False),
    "hyperexponential": _fields("type probabilities means"),
    "lognormal": _fields("mean scv std type"),
    "pareto": _fields("type scale shape"),
    "uniform": _fields("type low high"),
    "weibull": _fields("type scale shape"),
    "fixed": _fields("type value"),
    "geometric": _fields("type mean"),
    "pmf": _fields("type probabilities"),
}
_BY_PLACE = {
    "": _fields("time_unit system report", report={}),
    "report": _fields(
        "distributions quantiles tail_at curve_points max_points",
        quantiles=[0.5, 0.9, 0.95, 0.99],
        tail_at=[],
        max_points=10_000,
    ),
    "vacation": _fields("duration policy", policy="multiple"),
}


def as_in_format_1(work: Work) -> Work:
    """The request in the spelling whose digest is its fingerprint."""
    standard, request = canonical(work)
    if request is None:
        return standard
    given = request.model_dump(mode="json", exclude_unset=True, warnings=False)
    return standard._replace(body=encode(_with_defaults(given, "")))


def _with_defaults(part: Any, place: str) -> Any:
    if not isinstance(part, dict):
        return part
    tag = part.get("model", part.get("type"))
    defaults = _BY_TAG.get(tag, {}) if isinstance(tag, str) else _BY_PLACE.get(place, {})
    return {name: _with_defaults(value, name) for name, value in (defaults | part).items()}
