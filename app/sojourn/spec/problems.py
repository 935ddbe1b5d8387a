"""Words a failed validation as a problem that names each field and its cure."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sojourn.errors import InvalidError, LimitExceededError, SojournError
from sojourn.spec.echo import LONGEST, did_you_mean, printable, quoted
from sojourn.spec.places import Key, Place, find_place, model_named, pointer

MOST_ERRORS = 20
LONGEST_DETAIL = 600

_LIMITS = ("too_long", "string_too_long", "recursion_loop")
_CURES = {
    "missing": "add this field, which is required",
    "too_long": "give at most {max_length:,} items, which is the limit",
    "string_too_long": "give at most {max_length:,} characters, which is the limit",
    "too_short": "give {min_length:,} or more items",
    "string_too_short": "give {min_length:,} or more characters",
    "string_pattern_mismatch": "give text that matches {pattern}",
    "greater_than": "give a number above {gt}",
    "greater_than_equal": "give a number of {ge} or more",
    "less_than": "give a number below {lt}",
    "less_than_equal": "give a number of at most {le}",
    "multiple_of": "give a multiple of {multiple_of}",
    "finite_number": "give a finite number",
    "recursion_loop": "nest this less deeply",
    "value_error": "{error}",
    "assertion_error": "{error}",
    "invalid_key": "give keys as text",
    "string_unicode": "give valid Unicode, with no lone surrogates",
}
_CURES_BY_KIND = {
    "model": "give an object", "dict": "give an object", "mapping": "give an object",
    "tuple": "give a list", "list": "give a list", "bool": "give true or false", "string": "give text",
    "int": "give a whole number", "float": "give a number",
}  # fmt: skip
# What textbooks and other tools call a field, where no likeness of spelling would find it.
_SYNONYMS = {
    "lambda": "arrival_rate", "rate": "arrival_rate", "rps": "arrival_rate", "qps": "arrival_rate",
    "mu": "service_rate", "c": "servers", "agents": "servers",
    "workers": "servers", "k": "capacity", "threads": "servers",
    "average": "mean", "avg": "mean", "stddev": "std", "stdev": "std", "sd": "std",
    "min": "low", "max": "high",
    "percentiles": "quantiles", "unit": "time_unit", "units": "time_unit", "constraints": "subject_to",
    "start": "from", "stop": "to", "end": "to", "data": "samples", "values": "samples", "buckets": "bounds",
    "constant": "deterministic", "fixed": "deterministic", "exp": "exponential",
}  # fmt: skip
# Guesses that are near a field in meaning, where renaming alone would give a wrong answer. Of a guess's
# fields, the first that the object has is named.
_WAITING_ROOM = (
    "queue queue_size queue_length queue_limit queue_capacity max_queue_size backlog buffer buffer_size"
)
_TIMEOUT = "timeout time_out queue_timeout request_timeout deadline ttl max_wait abandon abandonment"
_NEAR_MISSES = (
    (_WAITING_ROOM, "max_queue", "which counts only those who wait"),
    (
        _WAITING_ROOM + " max_queue",
        "capacity",
        "which counts those in service too: give the places in the queue plus the servers",
    ),
    (
        _TIMEOUT,
        "patience",
        'which limits only the wait, and never ends a service. It is a law: {"type": "deterministic", '
        '"value": "2s"}. For the share that take longer in all, list the time in "report.tail_at". '
        'For a client that stops waiting for its answer, give "retry": {"attempts": 1, "timeout": "2s"}',
    ),
    (
        "mu service_rate",
        "service",
        'which is a law of the time, not a rate: {"type": "exponential", "rate": ...}',
    ),
    (
        "latency response_time p50 p90 p95 p99",
        "service",
        'which is the time of one request without queueing. It is a law: {"type": "percentiles", '
        '"values": {"p50": "40ms", "p99": "400ms"}}',
    ),
    (
        "service_time handle_time aht duration",
        "service",
        'which is a law, not a number: {"type": "exponential", "mean": "50ms"}',
    ),
    (
        "load utilization rho erlangs",
        "arrival_rate",
        "which is the load in erlangs over the mean service time",
    ),
    ("concurrency", "servers", 'for how many are served at once. How many callers there are is "population"'),
    ("users clients sources", "population", 'which makes "arrival_rate" the rate of each one who is outside'),
    ("cv cov", "scv", "which is the square of the coefficient of variation"),
    ("variance var", "std", "which is the square root of the variance"),
    ("sigma", "scv", "which is of the time itself: for a sigma of its logarithm, give exp(sigma^2) - 1"),
)


def problem_of(
    error: ValidationError, raw: object, prefix: str = "", kind: type[BaseModel] | None = None
) -> SojournError:
    """The problem for a failed validation of `raw` as a `kind`. `raw` stands at the pointer `prefix`."""
    kind = kind or model_named(error.title)
    found = error.errors(include_url=False, include_input=False)[:MOST_ERRORS]
    errors = []
    for item in found:
        path, detail = _described(item, find_place(kind, item["loc"]), raw)
        errors.append({"pointer": prefix + pointer(path), "detail": printable(detail[:LONGEST_DETAIL])})
    past_limit = all(
        item["type"] in _LIMITS or item.get("ctx", {}).get("code") == "limit_exceeded" for item in found
    )
    told = [f"{printable(item['pointer']) or 'the request'}: {item['detail']}" for item in errors[:3]]
    more = f"; and {error.error_count() - len(told):,} more" if error.error_count() > len(told) else ""
    return (LimitExceededError if past_limit else InvalidError)("; ".join(told) + more, errors=errors)


def _described(item: ErrorDetails, place: Place, raw: object) -> tuple[list[Key], str]:
    fault, context, path = item["type"], item.get("ctx", {}), place.path
    if fault == "refused":
        return [*path, *context["path"]], context["detail"]
    if fault == "extra_forbidden":
        return path, _unknown_field(str(path[-1]), place.siblings)
    if fault in ("union_tag_invalid", "union_tag_not_found"):
        holder, tag = _value_at(raw, path), context["discriminator"].strip("'")
        if not isinstance(holder, Mapping):
            return path, _tagged_object(tag, holder, place)
        given = holder.get(tag)
        meant = (name for name, aliases in place.choices.items() if str(given).lower() in aliases)
        choices = _one_of(next(meant, given), list(place.choices))
        return [*path, tag], choices if tag in holder else f"add this field, which is required: {choices}"
    if fault in ("literal_error", "enum"):
        names = re.findall(r"'([^']*)'", context["expected"])
        return path, _one_of(_value_at(raw, path), names) if names else f"use {context['expected']}"
    if path[-1:] == ["[key]"]:
        return path[:-1], _CURES["invalid_key"]
    if fault in _CURES:
        return path, _CURES[fault].format_map(context)
    cure = _CURES_BY_KIND.get(fault.partition("_")[0], item["msg"])
    if cure == "give an object" and place.choices:
        cure = _tagged_object("model" if path[-1:] == ["system"] else "type", _value_at(raw, path), place)
    return path, cure


def _tagged_object(tag: str, given: object, place: Place) -> str:
    example = f'{{"{tag}": "{next(iter(place.choices), "...")}", ...}}'
    if isinstance(given, list | tuple) and "empirical" in place.choices:
        example = '{"type": "empirical", "samples": [...]}'
    elif isinstance(given, str | int | float) and "deterministic" in place.choices:
        example = '{"type": "deterministic", "value": ...} or {"type": "exponential", "mean": ...}'
    return f'give an object with a "{tag}", such as {example}'


def _value_at(raw: Any, path: Sequence[Key]) -> Any:
    try:
        for key in path:
            raw = raw[key]
    except (LookupError, TypeError):
        return None
    return raw


def _suggestion(word: str, names: Sequence[str]) -> str:
    meant = _SYNONYMS.get(word.lower())
    return did_you_mean(meant if meant and meant in names else word, names)


def _one_of(given: object, names: Sequence[str]) -> str:
    return f"use one of {', '.join(names)}" + (_suggestion(given, names) if isinstance(given, str) else "")


def _unknown_field(name: str, fields: Sequence[str]) -> str:
    word = re.sub(r"(?<=[a-z])(?=[A-Z])|[- ]", "_", name[:LONGEST]).lower()
    for guesses, field, difference in _NEAR_MISSES if word not in fields else ():
        if field in fields and word in guesses.split():
            return f'{quoted(name)} is an unknown field: use "{field}", {difference}'
    if close := _suggestion(name, fields):
        return f"{quoted(name)} is an unknown field{close}"
    if name in ("model", "arrival_rate", "service") and "system" in fields:
        return 'move this field into "system"'
    if word in _TIMEOUT.split() and "model" in fields:
        return (
            f"{quoted(name)} is an unknown field, and nobody gives up in this model: use one with "
            '"patience", or list the time in "report.tail_at" for the share of requests that take longer'
        )
    known = f": the fields here are {', '.join(fields)}" if fields else ""
    return f"remove the unknown field {quoted(name)}{known}"
