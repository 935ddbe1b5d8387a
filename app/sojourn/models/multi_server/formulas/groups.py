"""One server with Poisson groups is the `mg1` model with a `batch_size`: see docs/methods/mg1.md."""

import numpy as np

from sojourn.models.base import Solution
from sojourn.models.mg1 import solver
from sojourn.models.mg1.spec import MG1
from sojourn.models.multi_server.formulas.reductions import Derived
from sojourn.models.multi_server.spec import MultiServer
from sojourn.numerics.arrays import Floats


class _OneServer(Derived):
    def service_level(self, times: Floats) -> Floats:
        return 1 - self.distribution("wait").survival(times).values if times.size else np.empty(0)


def applies(system: MultiServer) -> bool:
    alone = system.options == {"batch_size"} and system.servers == 1
    return alone and system.poisson and system.without_options().unlimited


def solve(system: MultiServer) -> Solution:
    assert system.service
    same = MG1.model_construct(
        model="mg1", arrival_rate=system.offered_rate(), service=system.service, batch_size=system.batch_size
    )
    return _OneServer(solver.solve(same), {}, {})
