"""The control that plays a pool's customers with a server for everyone."""

import numpy as np
import pytest

import sojourn
from sojourn.models.methods import simulator_of
from sojourn.models.request import SolveRequest
from sojourn.results.source import TOP
from sojourn.simulation import plain_pool
from sojourn.simulation.recorder import Watch
from sojourn.spec.parsing import parse
from tests.simulation.support import deterministic, exponential
from tests.support import measures

WIDE = {"model": "multi_server", "arrival_rate": 80, "servers": 100, "service": exponential(1)}


@pytest.mark.parametrize(
    "service",
    [
        deterministic(1),
        {"type": "empirical", "samples": [0, 0, 0.01, 3.99]},
        # A fifth of the work is in services that outlast the ring.
        {"type": "empirical", "samples": [0.8, 4000], "weights": [19_999, 1]},
        {"type": "pareto", "scale": 1 / 3, "shape": 1.5},
    ],
    ids=["fixed", "with zeros", "longer than the ring", "no variance"],
)
def test_it_has_a_mean_of_zero_from_the_start(service):
    system = parse(
        SolveRequest, {"system": WIDE | {"servers": 82, "capacity": 82, "service": service}}
    ).system
    sums = []
    for seed in range(150):
        simulator = simulator_of(system, (seed,), Watch())
        sums.append(simulator.play(3_000).sums[simulator.recorder.columns[TOP, "crowd_control"]])
    assert np.std(sums) > 0
    assert abs(np.mean(sums)) < 3.5 * np.std(sums) / np.sqrt(len(sums))


def test_it_sharpens_the_wait_of_a_wide_pool_and_the_intervals_hold(monkeypatch):
    def runs():
        request = {"system": WIDE, "report": {"distributions": []}, "customers": 200_000}
        replies = [sojourn.simulate(request | {"seed": seed}) for seed in range(20)]
        ends = [reply["confidence"]["measures"]["mean_wait"] for reply in replies]
        return np.array(
            [
                [reply["measures"]["mean_wait"] for reply in replies],
                *zip(*map(dict.values, ends), strict=True),
            ]
        )

    truth, (values, lows, highs) = measures(WIDE)["mean_wait"], runs()
    assert np.count_nonzero((lows <= truth) & (truth <= highs)) >= 18
    monkeypatch.setattr(plain_pool, "LEAST_LOAD", np.inf)
    assert np.abs(values - truth).mean() < np.abs(runs()[0] - truth).mean() / 2
