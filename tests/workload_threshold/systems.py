"""Builders of systems, and of the oracles that go with them."""

import numpy as np

from sojourn.models.methods import solution_of
from sojourn.models.workload_threshold.spec import WorkloadThreshold
from tests.workload_threshold.oracles import DiscreteOracle, PhaseTypeOracle

EXPONENTIAL = {"type": "exponential", "mean": 1}
FIXED = {"type": "deterministic", "value": 1}
SHARES = ("prob_empty", "prob_slow", "prob_fast")


def system(service, rate, threshold, speed=2):
    fields = {"arrival_rate": rate, "service": service, "threshold": threshold, "fast_speed": speed}
    return {"model": "workload_threshold", **fields}


def solution(fields):
    return solution_of(WorkloadThreshold(**fields))


def erlang(shape, *numbers, digits=60):
    law = {"type": "erlang", "mean": 1, "shape": shape}
    generator = shape * (np.eye(shape, k=1) - np.eye(shape))
    return PhaseTypeOracle(system(law, *numbers), np.eye(shape)[0], generator, digits)


def hyperexponential(chances, rates, *numbers, digits=60):
    law = {"type": "hyperexponential", "probabilities": chances, "means": [1 / rate for rate in rates]}
    return PhaseTypeOracle(system(law, *numbers), chances, -np.diag(rates), digits)


def discrete(values, weights, *numbers, digits=60):
    law = {"type": "empirical", "samples": values, "weights": weights}
    return DiscreteOracle(system(law, *numbers), values, weights, digits)


def assert_measures_hold(fields, expected):
    """Each is within its own error estimate, and that is within the target."""
    found = solution(fields)
    for name, value in expected.items():
        scale = max(value, 1e-4 if name in SHARES else 1e-290)
        assert abs(found.measure(name) - value) / scale <= found.measure_error(name) <= 1e-8, name
