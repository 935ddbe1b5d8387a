"""Options for the whole suite."""

import math
import os
from collections import defaultdict

import pytest

# Threaded BLAS only slows the small matrices here, and makes results depend on the core count.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption(
        "--seeds",
        type=float,
        default=1.0,
        metavar="SHARE",
        help="the share of each random test's seeds to run (default 1). Below 1, slow tests are left out",
    )


def pytest_collection_modifyitems(config, items):
    """Keep each test's first seeds, and at least one. Tests often cycle their options by `seed % n`."""
    share = config.getoption("seeds")
    if not 0 < share <= 1:
        raise pytest.UsageError("--seeds takes a share above 0 and at most 1, such as 0.25")
    seeded = defaultdict(list)
    for item in items:
        if hasattr(item, "callspec") and "seed" in item.callspec.params:
            others = repr([value for name, value in item.callspec.params.items() if name != "seed"])
            seeded[item.parent, item.originalname, others].append(item)
    dropped = {item for item in items if share < 1 and item.get_closest_marker("slow")}
    for cases in seeded.values():
        dropped.update(cases[math.ceil(share * len(cases)) :])
    config.hook.pytest_deselected(items=[item for item in items if item in dropped])
    items[:] = [item for item in items if item not in dropped]
