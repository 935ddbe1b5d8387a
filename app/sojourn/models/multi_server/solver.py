"""The methods of `multi_server`, best first. Each class says when it applies, and which limit it passes."""

from typing import NoReturn

from sojourn.errors import LimitExceededError, UnsupportedError, at
from sojourn.models.base import Method
from sojourn.models.multi_server.approximate import Approximation
from sojourn.models.multi_server.birth_death import BirthDeath
from sojourn.models.multi_server.deterministic import DDc, MDc
from sojourn.models.multi_server.erlang_c import ErlangC
from sojourn.models.multi_server.general_arrivals import GMc, GMcK
from sojourn.models.multi_server.patience import MMcG
from sojourn.models.multi_server.phase_buffer import PhPhcK
from sojourn.models.multi_server.phase_queue import PhPhc
from sojourn.models.multi_server.single_server import SingleServer
from sojourn.models.multi_server.solution import has_impatience
from sojourn.models.multi_server.spec import MultiServer

EXACT: list[Method[MultiServer]] = [
    Method(solver, solver.applies, solver.past_limit)
    for solver in (ErlangC, BirthDeath, MMcG, MDc, DDc, GMc, GMcK, SingleServer, PhPhc, PhPhcK)
]


def refuse(system: MultiServer) -> NoReturn:
    """For a system that no exact method takes: names the field that rules them out."""
    field = "capacity" if system.room == system.capacity else "population"
    cure = f"use fewer servers or phases, or a smaller {field}"
    reason = f"with a {field} and room to wait, the laws must be exponential, Erlang or otherwise phase-type"
    if has_impatience(system):
        field, cure = "patience", "round its values, or give it as a histogram"
        reason = "with patience, the arrivals must be Poisson, and the service exponential"
    for method in EXACT:
        if method.applies(system) and (limit := method.past_limit(system)):
            raise LimitExceededError(f"{limit}: {cure}.", errors=at(f"/system/{field}", cure))
    raise UnsupportedError(f"To be solved exactly {reason}.", errors=at(f"/system/{field}", reason))


METHODS = [*EXACT, Method(Approximation, lambda system: system.unlimited), Method(refuse)]
