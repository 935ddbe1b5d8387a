"""The rows that these options add to the model's methods, and a guess at their cost."""

from sojourn.models.base import Method, Seconds, Sketch
from sojourn.models.multi_server.chains.bursts import MMPPMc
from sojourn.models.multi_server.chains.pool import OPTIONS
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
    Method(MMPPMc, MMPPMc.covers),
    Method(PoolChain, PoolChain.applies, PoolChain.past_limit),
    _with_bursts(PhPhc),
    _with_bursts(PhPhcK),
]


def chain_cost(sketch: Sketch, servers: float, capacity: float) -> Seconds | None:
    """For exponential laws with any of these options. The types of a group's size count among the laws."""
    used = {name for name in OPTIONS if sketch.system.get(name) is not None}
    if not used or not sketch.law_types <= {"exponential", "fixed", "geometric", "pmf"}:
        return None
    traffic = 4 ** len(used & {"burst", "batch_size"})
    if "scaling" in used:
        size = min(servers, 100)
        return Seconds(3e-3 + 3e-6 * traffic * size**3, 1e-2 + 6e-8 * traffic * size**4)
    measures = 3e-3 + 1e-6 * traffic * min(max(servers, capacity), 1e6)
    if "contention" in used:
        queue = min(max(capacity - servers, 0), 1e3)
        return Seconds(measures, min(traffic * (1e-2 + 5e-4 * servers + 1e-8 * queue**3), 5.0))
    return Seconds(measures, 2e-3)
