"""Answers a request to `solve`."""

import numpy as np

from sojourn.models.methods import solution_of
from sojourn.models.request import SolveRequest
from sojourn.results.reader import Reader
from sojourn.results.reply import SolveReply
from sojourn.results.writer import blank_reply, leave_out, write


def solve(request: SolveRequest) -> SolveReply:
    reader = Reader(solution_of(request.system, request.time_unit))
    reply = blank_reply(request.system.model, request.time_unit)
    entries = request.entries()
    with np.errstate(all="ignore"):
        for missing in write(reply, reader, entries, request.report):
            named = missing.entry.member == "distributions" and request.report.distributions is not None
            # The first measure fails only when the whole system is out of reach.
            if named or missing.entry is entries[0]:
                raise missing.reason
            leave_out(reply, missing)
    return reply
