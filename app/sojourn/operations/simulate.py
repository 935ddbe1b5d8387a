"""`simulate`: the reply of `solve`, estimated from a run of a given length."""

from sojourn.models.simulation.reply import simulate
from sojourn.models.simulation.request import MAX_CUSTOMERS, SimulateRequest
from sojourn.operations import solve
from sojourn.operations.table import Implementation
from sojourn.planning.replies import SimulateReply
from sojourn.spec.parsing import parse

_MODEL, _EXAMPLE = next(iter(solve.IMPLEMENTATION.examples.items()))

IMPLEMENTATION = Implementation(
    reply=SimulateReply,
    request=SimulateRequest,
    start=lambda request: simulate(parse(SimulateRequest, request)),
    limits={"customers": MAX_CUSTOMERS},
    examples={_MODEL: _EXAMPLE | {"customers": 50_000, "seed": 1}},
)
