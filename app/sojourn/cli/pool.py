"""What the flags say of a system and of the question about it, written into a request."""

from collections.abc import Callable, Mapping
from typing import Any

from sojourn.cli import patience
from sojourn.cli.draft import Draft, Json, named_value, range_or_value, read_value
from sojourn.cli.flags import Edits
from sojourn.errors import InvalidError

MOST_SERVERS = 1_000
"""How far `optimize` looks, unless it is given a range."""

_FIELDS = {
    "rate": "arrival_rate",
    **{name: name for name in ("servers", "capacity", "replicas")},
    **{name: f"retry.{name}" for name in ("timeout", "attempts")},
}
_PERCENTILES = {"p50": "p50", "p90": "p90", "p95": "p95", "p99": "p99", "p999": "p99.9"}


def gives_service(edits: Edits) -> bool:
    return any(getattr(edits, name) is not None for name in ("service", "mean", "std", *_PERCENTILES))


def describe_system(draft: Draft, edits: Edits) -> None:
    if edits.queue is not None and edits.capacity is not None:
        raise InvalidError(
            "Give --queue or --capacity, not both: the capacity is the queue plus the servers."
        )
    for flag, field in _FIELDS.items():
        if (written := getattr(edits, flag)) is not None:
            _fix_or_vary(draft, field, range_or_value(written, f"--{flag}"), f"--{flag}")
    if edits.balancer is not None:
        draft.put("system.balancer", edits.balancer.strip().lower().replace("-", "_"), "--balancer")
    if found := patience.given_by(edits):
        flag, law, fields = found
        _describe_law(draft, "patience", flag, law, fields)
    _describe_retries(draft, edits)
    _describe_service(draft, edits)


def _describe_law(draft: Draft, field: str, flag: str, law: Json, typed: Mapping[str, str]) -> None:
    draft.put(f"system.{field}", law, flag)
    for name, written in typed.items():
        _fix_or_vary(draft, f"{field}.{name}", range_or_value(written, flag), flag)


def _describe_retries(draft: Draft, edits: Edits) -> None:
    if edits.timeout is edits.attempts is edits.backoff is None:
        return
    # A range leaves nothing in the system, which still needs a `retry` to hold the varied field.
    retry = draft.part("system").get("retry")
    retry = retry if isinstance(retry, dict) else {}
    draft.put("system.retry", retry)
    if "attempts" not in retry and "retry.attempts" not in draft.part("vary"):
        if edits.backoff is not None:
            raise InvalidError("--backoff is the pause before a retry: give --attempts too, as 2 or more.")
        retry["attempts"] = 1
    if edits.backoff is not None:
        _describe_law(
            draft, "retry.backoff", "--backoff", {"type": "deterministic"}, {"value": edits.backoff}
        )


def _fix_or_vary(draft: Draft, field: str, given: Any, flag: str) -> None:
    if isinstance(given, dict):
        if not draft.may_vary:
            raise InvalidError(f"{flag} takes a range only in sweep and optimize. Give one value.")
        draft.put(f"vary.{field}", given, flag)
    else:
        draft.put(f"system.{field}", given, flag)
        # The flag overrules the file, where a range would otherwise overrule the flag.
        draft.part("vary").pop(field, None)


def _describe_service(draft: Draft, edits: Edits) -> None:
    percentiles = {name: key for name, key in _PERCENTILES.items() if getattr(edits, name) is not None}
    moments = {name: name for name in ("mean", "std") if getattr(edits, name) is not None}
    if not (percentiles or moments):
        return
    if edits.service is not None:
        raise InvalidError("Give the service time by --service, or by flags such as --p50, but not both.")
    if edits.std is not None and (percentiles or edits.mean is None):
        raise InvalidError("--std goes with --mean, and with no percentile.")
    if len(percentiles) == 1 and not moments:
        raise InvalidError("One percentile does not tell the service time: add another, or --mean.")
    kind = "percentiles" if percentiles else "lognormal" if edits.std is not None else "exponential"
    draft.put("system.service", {"type": kind}, " and ".join(f"--{name}" for name in percentiles | moments))
    for name, key in (percentiles | moments).items():
        field = f"service.values.{key}" if name in percentiles else f"service.{key}"
        _fix_or_vary(draft, field, range_or_value(getattr(edits, name), f"--{name}"), f"--{name}")
    if not percentiles:
        draft.note(f"Service times are taken to be {kind}. For their real shape, give --p50 and --p99.")


def describe_question(draft: Draft, edits: Edits) -> None:
    for written in edits.vary or ():
        field, value = named_value(written, "--vary", "servers=16..32")
        draft.put(f"vary.{field}", range_or_value(value, "--vary"), "--vary")
    if edits.measures:
        draft.put("measures", [name.strip() for name in edits.measures], "--measure")
    for flag, side, bounds in (("--at-most", "max", edits.at_most), ("--at-least", "min", edits.at_least)):
        for written in bounds or ():
            name, value = named_value(written, flag, "sojourn.p99=500ms")
            draft.append("subject_to", {"measure": name, side: read_value(value)}, f"{flag} {name}")
    for sense in ("minimize", "maximize"):
        if (name := getattr(edits, sense)) is not None:
            draft.put(sense, {name.strip(): 1}, f"--{sense}")


def complete_goal(draft: Draft, edits: Edits) -> None:
    """Bounds alone ask for the fewest servers, the least of what is varied, or the highest rate."""
    request, system = draft.request, draft.part("system")
    queue_varies = isinstance(range_or_value(edits.queue or "", "--queue"), dict)
    if "vary" not in request and not queue_varies:
        if "servers" in system:
            raise InvalidError(
                "Say what may change: leave out --servers, or give a range such as --replicas 1..100."
            )
        room = system.get("capacity")
        most = min(room, MOST_SERVERS) if type(room) is int else MOST_SERVERS
        draft.put("vary.servers", {"from": 1, "to": most}, "--servers")
    if "minimize" not in request and "maximize" not in request and "subject_to" not in request:
        raise InvalidError("Say what must hold, as in --at-most sojourn.p99=500ms.")


def default_objective(draft: Draft) -> None:
    varied = list(draft.part("vary"))
    if len(varied) == 1 and not {"minimize", "maximize"} & set(draft.request):
        draft.put("maximize" if varied[0].endswith("arrival_rate") else "minimize", {varied[0]: 1})


def choose_model(draft: Draft, catalog: Callable[[], Json]) -> None:
    """The first model that has every field given, and if possible needs no other."""
    # A forgotten --rate should be asked for, and not decide the model.
    given = {
        "model",
        "arrival_rate",
        *draft.part("system"),
        *(str(name).partition(".")[0] for name in draft.part("vary")),
    }

    def misfit(model: Json) -> tuple[int, int]:
        schema = model["schema"]
        return len(given - set(schema["properties"])), len(set(schema["required"]) - given)

    draft.put("system.model", min(catalog()["models"], key=misfit)["name"])


def add_queue(draft: Draft, written: str, catalog: Callable[[], Json]) -> None:
    """Waiting places are a field of their own in some models. In the rest, they add to the servers."""
    system, places = draft.part("system"), range_or_value(written, "--queue")
    schemas = (model["schema"] for model in catalog()["models"] if model["name"] == system.get("model"))
    if any("max_queue" in schema["properties"] for schema in schemas):
        system.pop("capacity", None)
        _fix_or_vary(draft, "max_queue", places, "--queue")
        return
    servers = system.get("servers", 1)
    if "servers" in draft.part("vary") or type(servers) is not int:
        raise InvalidError("--queue needs one whole number of --servers here. Give that, or --capacity.")
    _fix_or_vary(draft, "capacity", _plus(places, servers), "--queue")
    if isinstance(places, dict):
        draft.note(f"The capacity counts those in service too, so it is the queue plus {servers}.")


def _plus(places: Any, servers: int) -> Any:
    if isinstance(places, Mapping):
        return {key: given if key == "step" else _plus(given, servers) for key, given in places.items()}
    if isinstance(places, list):
        return [_plus(given, servers) for given in places]
    if type(places) is not int or places < 0:
        raise InvalidError("Give --queue a whole number of 0 or more.")
    return places + servers
