"""The methods of `multi_server`, best first. Each says when it applies, and what its limits are."""

from typing import Any

from sojourn.models.base import Method, Solution, first_solution
from sojourn.models.multi_server.approximate import Approximation
from sojourn.models.multi_server.birth_death import BirthDeath
from sojourn.models.multi_server.chains.methods import CHAINS
from sojourn.models.multi_server.deterministic import DDc, MDc
from sojourn.models.multi_server.erlang_c import ErlangC
from sojourn.models.multi_server.formulas import (
    batching,
    groups,
    priorities,
    reductions,
    replicas,
    time_slicing,
)
from sojourn.models.multi_server.general_arrivals import GMc, GMcK
from sojourn.models.multi_server.patience import MMcG
from sojourn.models.multi_server.phase_buffer import PhPhcK
from sojourn.models.multi_server.phase_queue import PhPhc
from sojourn.models.multi_server.plain import PlainPool
from sojourn.models.multi_server.single_server import SingleServer
from sojourn.models.multi_server.spec import MultiServer


def _as_plain(system: MultiServer) -> PlainPool | None:
    """A classical method never sees a system with options, so it cannot ignore one."""
    return None if system.options else system.without_options()


def _of_class(solver: Any) -> Method[Any]:
    return Method(solver, solver.applies, solver.past_limit, _as_plain)


def _exactly(system: MultiServer) -> Solution:
    """For a method that turns its system into a simpler one."""
    return first_solution(system, EXACT)


PLAIN = [
    _of_class(solver)
    for solver in (ErlangC, BirthDeath, MMcG, MDc, DDc, GMc, GMcK, SingleServer, PhPhc, PhPhcK)
]
FORMULAS: list[Method[MultiServer]] = [
    Method(lambda system: reductions.solve(system, _exactly), reductions.applies),
    Method(lambda system: replicas.solve(system, _exactly), replicas.applies),
    Method(priorities.solve, priorities.applies, priorities.past_limit),
    Method(batching.solve, batching.applies, batching.past_limit),
    Method(groups.solve, groups.applies),
    Method(time_slicing.solve, time_slicing.applies),
]
EXACT = [*PLAIN, *FORMULAS, *CHAINS]
APPROXIMATE: list[Method[Any]] = [Method(Approximation, past_limit=Approximation.past_limit, view=_as_plain)]
