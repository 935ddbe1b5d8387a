"""`timeline`: a pool whose load and settings change over time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sojourn.files.forecast.rates import read_rates
from sojourn.models.reply import OUT_OF_REACH, refusal
from sojourn.operations import flat, streams
from sojourn.operations.table import Implementation, Json
from sojourn.operations.upload import Upload, as_upload, is_upload
from sojourn.planning.plan import Plan
from sojourn.planning.table import write_csv
from sojourn.results.writer import Draft, blank_reply
from sojourn.spec.parsing import parse, validate
from sojourn.transient import exact, limits
from sojourn.transient.options import TimelineOptions
from sojourn.transient.playable import require_playable
from sojourn.transient.reply import MEASURES, VARIABLES, TimelineReply
from sojourn.transient.request import TimelineRequest

if TYPE_CHECKING:
    from sojourn.models.estimation import Staged


def _check(request: Any) -> object:
    if is_upload(request):
        return validate(TimelineOptions, validate(Upload, request).options)
    return parse(TimelineRequest, request).pools


def _of_file(file: Upload) -> tuple[Json, Json]:
    """The request that a file stands for, and what the reply is to say of the reading."""
    options = validate(TimelineOptions, file.options)
    intervals, source, warnings = read_rates(file.data, options, limits.INTERVALS)
    read = {"intervals": intervals}
    return options.as_request() | read, {"source": source | read, "warnings": warnings}


def _start(given: Any) -> Mapping[str, Any]:
    raw, reading = _of_file(validate(Upload, given)) if is_upload(given) else (given, {})
    request = parse(TimelineRequest, raw)
    _ = request.pools
    if request.method != "simulate":
        try:
            return _with_reading(exact.answer(request), reading)
        except OUT_OF_REACH as error:
            if request.method != "auto":
                raise refusal(error, request.method) from None
    require_playable(request)
    state = streams.deferred("timeline", Draft(blank_reply(request.system.model, None), []))["continuation"]
    return {"continuation": {"streams": state, "request": raw if reading else None, "reading": reading}}


def _resume(given: Any, state: Mapping[str, Any]) -> Plan:
    reply = yield from streams.resume(state["request"] or given, state["streams"])
    return _with_reading(reply, state["reading"])


def _simulation(request: Any, *_: object) -> "Staged":
    from sojourn.transient.simulated import Replication

    return Replication(request)


def _with_reading(reply: Mapping[str, Any], reading: Json) -> Json:
    return {**reply, **reading, "warnings": [*reading.get("warnings", ()), *reply["warnings"]]}


def _to_csv(reply: Json) -> str:
    """A line for each interval and class, and then the total."""
    total, *rows = flat.table(reply)
    first = ("part", "label", "start", "duration")
    names = sorted(total, key=lambda name: first.index(name) if name in first else len(first))
    return write_csv(names, (map(row.get, names) for row in (*rows, total)))


IMPLEMENTATION = Implementation(
    reply=TimelineReply,
    request=TimelineRequest,
    read_file=as_upload,
    check=_check,
    start=_start,
    resume=_resume,
    simulation=_simulation,
    to_csv=_to_csv,
    limits=limits.BY_NAME,
    declared=(*MEASURES.values(), *VARIABLES.values()),
    examples={
        "morning": {
            "system": {"model": "multi_server", "service": {"type": "exponential", "mean": "3min"}},
            "intervals": [
                {"label": "09:00", "duration": "15min", "arrival_rate": "72/h", "servers": 6},
                {"label": "09:15", "duration": "15min", "arrival_rate": "216/h", "servers": 10},
            ],
            "report": {"tail_at": ["20s"]},
        },
        "rates": "Time,Calls offered,AHT,Agents\n09:00,100,3:00,12\n09:30,140,3:05,15\n",
    },
)
