"""The laws that the tests run over: every type, at its usual values and at its edges."""

import numpy as np

from sojourn.laws import TimeLaw
from sojourn.spec.parsing import Request, parse


class Holder(Request):
    law: TimeLaw


def make(kind, **fields):
    return parse(Holder, {"law": {"type": kind, **fields}}).law


_random = np.random.default_rng(7)
STIFF = [[-1e6, 1e6 - 0.5, 0], [1e6, -1e6 - 0.25, 0.25], [0, 2**-10, -(2**-9)]]

LAWS = {
    "deterministic": make("deterministic", value=1.5),
    "exponential": make("exponential", rate=2),
    "erlang": make("erlang", mean=1, shape=3),
    "erlang, long": make("erlang", mean=2, shape=5000),
    "gamma": make("gamma", mean=1, scv=2.5),
    "gamma, wild": make("gamma", mean=1, scv=1e4),
    "lognormal": make("lognormal", mean=1, std=1.2),
    "lognormal, narrow": make("lognormal", mean=3, scv=1e-6),
    "lognormal, moderate": make("lognormal", mean=1e-3, scv=0.17),
    "lognormal, wild": make("lognormal", mean=1, scv=1e4),
    "hyperexponential": make("hyperexponential", probabilities=[0.2, 0.7, 0.1, 0], means=[0, 0.5, 6, 9]),
    "uniform": make("uniform", low=0, high=2),
    "uniform, narrow": make("uniform", low=1, high=1.000001),
    "weibull": make("weibull", scale=1, shape=0.7),
    "weibull, memoryless": make("weibull", scale=3, shape=1),
    "weibull, wild": make("weibull", scale=1e-6, shape=0.1),
    "weibull, regular": make("weibull", scale=1e5, shape=2.5),
    "weibull, narrow": make("weibull", scale=1, shape=80),
    "pareto": make("pareto", scale=1, shape=3.5),
    "pareto, barely a mean": make("pareto", scale=0.01, shape=1.01),
    "pareto, barely no variance": make("pareto", scale=1, shape=2),
    "pareto, barely a variance": make("pareto", scale=1, shape=2.01),
    "pareto, narrow": make("pareto", scale=1, shape=300),
    "phase type": make("phase_type", initial=[0.6, 0.3], generator=[[-3, 1], [0.5, -1.5]]),
    "phase type, in a row": make(
        "phase_type", initial=[1, 0, 0], generator=[[-3, 3, 0], [0, -3, 2], [0, 0, -3]]
    ),
    "phase type, stiff": make("phase_type", initial=[1, 0, 0], generator=STIFF),
    "empirical": make("empirical", samples=[0.5, 0, 2, 0.5, 7], weights=[1, 2, 3, 1, 0]),
    "empirical, many": make("empirical", samples=[0, 900, *_random.lognormal(0, 1, 3000)]),
    "histogram": make("histogram", bounds=[0, 1, 2, 4, 8], counts=[1, 5, 0, 3, 1]),
    "histogram, open": make("histogram", bounds=[1, 2, "+Inf"], counts=[5, 8, 9], cumulative=True),
    "histogram, many": make(
        "histogram", bounds=np.geomspace(1e-3, 30, 200), counts=_random.integers(9, size=200)
    ),
    "percentiles": make("percentiles", values={"50": 0.2, "99": 0.8}),
    "percentiles, bent": make("percentiles", values={"p50": 1, "p75": 1, "p90": 3, "p99": 9}, mean=1.7),
    "mixture": make(
        "mixture",
        components=[
            {"type": "deterministic", "value": 0},
            {"type": "empirical", "samples": [0, 1]},
            {"type": "pareto", "scale": 1, "shape": 1.5},
        ],
        probabilities=[0.5, 0.3, 0.2],
    ),
}
