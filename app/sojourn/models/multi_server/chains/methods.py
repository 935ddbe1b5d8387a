"""The rows that these options add to the model's methods."""

from sojourn.models.base import Method
from sojourn.models.multi_server.chains.solution import PoolChain
from sojourn.models.multi_server.phase_buffer import PhPhcK
from sojourn.models.multi_server.phase_queue import PhPhc
from sojourn.models.multi_server.spec import MultiServer


def _with_bursts(solver: type[PhPhc] | type[PhPhcK]) -> Method[MultiServer]:
    return Method(
        lambda system: solver(system.without_options(), system.burst),
        lambda system: (
            system.options == {"burst"} and system.poisson and solver.applies(system.without_options())
        ),
        lambda system: solver.past_limit(system.without_options(), system.burst),
    )


CHAINS: list[Method[MultiServer]] = [
    Method(PoolChain, PoolChain.applies, PoolChain.past_limit),
    _with_bursts(PhPhc),
    _with_bursts(PhPhcK),
]
