"""An operation that adds the numbers up to `n`: at once if they are few, and otherwise in rounds."""

from typing import Annotated

from pydantic import Field
from typing_extensions import TypedDict

from sojourn.operations import Implementation, Operation
from sojourn.planning.plan import Round, Task
from sojourn.planning.table import write_csv
from sojourn.spec.fields import Spec, Whole
from sojourn.spec.parsing import Request, parse, validate

CHUNK = 100


class TotalRequest(Request):
    n: Annotated[int, Whole(0, 10_000)]


class TotalOptions(Spec):
    times: int = Field(default=1, description="What to multiply the file's number by.")


class TotalReply(TypedDict):
    """The sum."""

    total: int


def start(raw):
    n = parse(TotalRequest, raw).n
    return {"total": sum(range(n + 1))} if n < CHUNK else {"continuation": {"done": sum(range(CHUNK))}}


def resume(raw, state):
    total, end = state["done"], raw["n"] + 1
    for first in range(CHUNK, end, CHUNK):
        last = min(first + CHUNK, end)
        (part,) = yield Round([Task("total.part", [first, last])], last / end)
        total += part
    return {"total": total}


IMPLEMENTATION = Implementation(
    reply=TotalReply,
    request=TotalRequest,
    read_file=lambda data, options: {"n": int(data) * validate(TotalOptions, options).times},
    start=start,
    resume=resume,
    long_tasks={"total.part": lambda ends: sum(range(*ends))},
    to_csv=lambda reply: write_csv(["total"], [[reply["total"]]]),
    limits={"n": 10_000},
    examples={"few": {"n": 3}},
)
ROW = Operation(
    "total",
    "Add numbers",
    __name__,
    file_options=f"{__name__}:TotalOptions",
    lane="quick",
    has_csv=True,
)
