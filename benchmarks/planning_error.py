"""How often a search over estimates gives an unsafe answer, and how far it ends from the true optimum.

    python -m benchmarks.planning_error [QUESTIONS]

Each question has an exact answer, and is then asked with "method": "simulate" and a seed of its own. Its
bound lies within 2% of the true value at one point, which is the hardest place for it. To save time, the
longest run is an eighth of the usual one.
"""

import math
import random
import statistics
import sys
from collections import Counter
from typing import Any

import sojourn
from sojourn.planning import budget, sampling

_EXPONENTIAL = {"type": "exponential", "mean": 1}
_VARIABLE = {"type": "hyperexponential", "means": [0.5, 3], "probabilities": [0.8, 0.2]}
FIELDS = ("servers", "capacity", "arrival_rate")


def question(seed: int) -> tuple[str, dict[str, Any]]:
    """The field that varies, and the request."""
    draw, field = random.Random(seed), FIELDS[seed % len(FIELDS)]
    servers = draw.choice([2, 5, 16])
    system: dict[str, Any] = {
        "model": "multi_server",
        "service": _EXPONENTIAL if field == "capacity" else draw.choice([_EXPONENTIAL, _VARIABLE]),
        "servers": servers,
        "arrival_rate": servers * draw.uniform(0.75, 0.92),
    }
    measure = draw.choice(["wait.p99", "mean_wait", "sojourn.p95"])
    if field == "capacity":
        system["capacity"], measure = servers + draw.randint(3, 15), "prob_blocking"
    table = sojourn.sweep(
        {"system": system, "vary": {"servers": {"values": [servers]}}, "measures": [measure]}
    )
    limit = (table["rows"][0]["measures"][measure] or math.nan) * draw.uniform(0.98, 1.02)
    return field, {
        "system": system,
        "vary": {field: {"from": 1, "to": 1000}},
        "maximize" if field == "arrival_rate" else "minimize": {field: 1},
        "subject_to": [{"measure": measure, "max": limit}],
    }


def main(questions: int) -> None:
    vars(budget)["DEFAULT_SECONDS"] /= 8
    extra: Counter[float] = Counter()
    lost: list[float] = []
    for seed in range(questions):
        vars(sampling)["SEED"] = (seed, 0)
        field, request = question(seed)
        optimum, found = (
            sojourn.optimize(request | {"method": method})["best"]["parameters"][field]
            for method in ("exact", "simulate")
        )
        if field == "arrival_rate":
            lost.append(1 - found / optimum)
        else:
            extra[found - optimum] += 1
    print(
        f"unsafe: {sum(n for more, n in extra.items() if more < 0) + sum(x < 0 for x in lost)} of {questions}"
    )
    print(f"servers or places above the optimum: {dict(sorted(extra.items()))}")
    print(f"arrival rate below the optimum: median {statistics.median(lost):.1%}, most {max(lost):.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
