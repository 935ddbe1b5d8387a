"""The exact methods of `multi_server`, best first. Each says when it applies, and what its limits are."""

from sojourn.models.base import Method
from sojourn.models.multi_server.birth_death import BirthDeath
from sojourn.models.multi_server.deterministic import DDc, MDc
from sojourn.models.multi_server.erlang_c import ErlangC
from sojourn.models.multi_server.general_arrivals import GMc, GMcK
from sojourn.models.multi_server.patience import MMcG
from sojourn.models.multi_server.phase_buffer import PhPhcK
from sojourn.models.multi_server.phase_queue import PhPhc
from sojourn.models.multi_server.single_server import SingleServer
from sojourn.models.multi_server.spec import MultiServer

EXACT: list[Method[MultiServer]] = [
    Method(solver, solver.applies, solver.past_limit)
    for solver in (ErlangC, BirthDeath, MMcG, MDc, DDc, GMc, GMcK, SingleServer, PhPhc, PhPhcK)
]
