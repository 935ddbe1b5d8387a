"""A simulation as a plan: one task begins it, and a long one is then spread over the workers as streams."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from sojourn.models.request import SimulateRequest, SolveRequest
from sojourn.operations.table import OPERATIONS, Json
from sojourn.planning.plan import Plan, Round, Task, checked
from sojourn.results.writer import Draft
from sojourn.spec.parsing import parse

if TYPE_CHECKING:
    from sojourn.models.estimation import Staged

# Another round of streams is seldom needed, so each round is said to do this share of what is left.
_SHARE_A_ROUND = 0.9


def deferred(operation: str, draft: Draft) -> Json:
    """What a first task hands back when it leaves the whole simulation to the bulk lane."""
    return {"continuation": {"operation": operation, "draft": list(draft), "progress": None}}


def begin(operation: str, request: Any, draft: Draft) -> Json:
    """Plays the first stream here. Gives the reply, or a continuation."""
    return _advance(deferred(operation, draft)["continuation"] | {"request": request})


def resume(request: Any, state: Mapping[str, Any]) -> Plan:
    share = 0.0
    while True:
        shared, played = {**state, "request": request}, []
        if state["progress"]:
            share += _SHARE_A_ROUND * (1 - share)
            *_, streams = state["progress"]
            tasks = [Task("simulate.stream", shared | {"progress": None, "stream": one}) for one in streams]
            played = checked((yield Round(tasks, share)))
        (found,) = checked((yield Round([Task("simulate.advance", shared | {"played": played})], share)))
        if "continuation" not in found:
            return dict(found)
        state = found["continuation"]


def estimation_of(
    kind: type[SolveRequest | SimulateRequest],
) -> "Callable[[Any, Draft, float | None], Staged]":
    """The `simulation` of a row whose requests are for the long run of one system."""

    def simulation(request: Any, draft: Draft, share: float | None) -> "Staged":
        from sojourn.models.estimation import Estimation

        return Estimation(parse(kind, request), draft, share)

    return simulation


def _simulation(payload: Mapping[str, Any]) -> "Staged":
    simulation = OPERATIONS[payload["operation"]].implementation.simulation
    assert simulation, f"{payload['operation']} resumes by streams, but names no simulation"
    return simulation(payload["request"], Draft(*payload["draft"]), payload.get("share"))


def _advance(payload: Mapping[str, Any]) -> Json:
    from sojourn.models.estimation import Progress, Stream

    simulation = _simulation(payload)
    found: Mapping[str, Any] | Progress
    if payload["progress"]:
        slices, warm_up, seconds, streams = payload["progress"]
        progress = Progress(slices, warm_up, seconds, [Stream(*stream) for stream in streams])
        found = simulation.resume(progress, payload["played"])
    else:
        found = simulation.begin()
    if not isinstance(found, Progress):
        return dict(found)
    written = [*found[:-1], [list(stream) for stream in found.streams]]
    return {
        "continuation": {"operation": payload["operation"], "draft": payload["draft"], "progress": written}
    }


def _stream(payload: Mapping[str, Any]) -> Mapping[str, Any]:
    from sojourn.models.estimation import Stream

    return _simulation(payload).play(Stream(*payload["stream"]))


TASKS = {"simulate.advance": _advance, "simulate.stream": _stream}
