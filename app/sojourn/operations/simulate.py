"""`simulate`: the reply of `solve`, estimated from a run of a given length."""

from sojourn.models.reply import blank_draft
from sojourn.models.request import SimulateRequest
from sojourn.operations import solve, streams
from sojourn.operations.table import Implementation
from sojourn.planning.replies import SimulateReply
from sojourn.simulation.limits import MAX_CUSTOMERS
from sojourn.spec.parsing import parse

_MODEL, _EXAMPLE = next(iter(solve.IMPLEMENTATION.examples.items()))

IMPLEMENTATION = Implementation(
    reply=SimulateReply,
    request=SimulateRequest,
    start=lambda request: streams.begin("simulate", request, blank_draft(parse(SimulateRequest, request))),
    resume=streams.resume,
    simulation=streams.estimation_of(SimulateRequest),
    long_tasks=streams.TASKS,
    limits={"customers": MAX_CUSTOMERS},
    examples={_MODEL: _EXAMPLE | {"customers": 50_000, "seed": 1}},
)
