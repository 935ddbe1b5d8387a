"""Compiles every event loop into the cache on disk, so that no request has to wait for the compiler.

The service does this in the background as it starts. To do it while building an image, run
`python -m sojourn.operations.precompile`.
"""

from sojourn.models.registry import MODELS
from sojourn.operations import running

# A loop is compiled when it is first called, and splitting is called only after a run of some length.
_CUSTOMERS, _CUSTOMERS_TO_SPLIT = 100_000, 1_500_000
_SYSTEMS = [
    {
        "model": "multi_server",
        "arrival_rate": 1,
        "service": {"type": "lognormal", "mean": 1, "scv": 1},
        "servers": 2,
        "capacity": 100,
    },
    {
        "model": "multi_server",
        "arrival_rate": 1,
        "service": {"type": "exponential", "mean": 1},
        "servers": 2,
        "replicas": 2,
        "burst": {"factor": 2, "share": 0.1, "mean_duration": 10},
    },
]
"""The most asked-for system comes first. Add one for each loop that no model's example reaches."""


def precompile() -> None:
    examples = [dict(model.system.example) for model in MODELS.values() if model.simulator]
    for system in (*_SYSTEMS, *examples):
        running.answer("simulate", {"system": system, "customers": _CUSTOMERS})
    running.answer("simulate", {"system": _SYSTEMS[0], "customers": _CUSTOMERS_TO_SPLIT})
    timeline = {"system": _SYSTEMS[0], "intervals": [{"duration": 1}], "precision": 0.5}
    running.answer("timeline", timeline)


if __name__ == "__main__":
    precompile()
