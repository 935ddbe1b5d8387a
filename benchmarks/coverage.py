"""How often the 95% intervals of a simulated `solve` hold the exact answer, and how wide they are.

Usage: python -m benchmarks.coverage [ordinary | rare], with --help for the options.

`solve` always takes the seed 0, which would tie the systems' errors together. Here each has its own.
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.coverage_cases import Case, exact, ordinary, rare
from sojourn.models.estimation import Estimation
from sojourn.models.reply import draft
from sojourn.models.request import SolveRequest
from sojourn.spec.parsing import parse

STUDIES = {"ordinary": (ordinary, 200), "rare": (rare, 104)}
RARE = 1e-4
"""The study of rare events counts only the shares below this, the waits of so few, and the far quantiles."""
_LEAST_TRUTH, _SOLVER_ERROR = 1e-30, 1e-4


class Number(NamedTuple):
    seed: int
    groups: tuple[str, ...]
    name: str
    kind: str
    truth: float
    value: float
    low: float
    high: float
    held: bool


def compared(truth: Any, reply: Any) -> Iterator[tuple[str, Any, Any, Any]]:
    """The name, the exact value, the estimate and the interval of every number in the simulated reply."""
    confidence = reply["confidence"]
    for name, value in truth["measures"].items():
        yield name, value, reply["measures"][name], confidence["measures"][name]
    for place, point in enumerate(truth.get("service_level", ())):
        found, interval = reply["service_level"][place], confidence["service_level"][place]
        yield f"service_level at {point['value']}", point["p"], found["p"], interval
    for name, known in truth["distributions"].items():
        found, intervals = reply["distributions"][name], confidence["distributions"][name]
        for moment in ("mean", "variance"):
            yield f"{name}.{moment}", known[moment], found[moment], intervals[moment]
        for field, label, given, asked in (
            ("quantiles", "quantile", "p", "value"),
            ("tail", "tail at", "value", "p"),
        ):
            for point, estimate, interval in zip(known[field], found[field], intervals[field], strict=True):
                yield f"{name}.{label} {point[given]}", point[asked], estimate[asked], interval


def _kind(name: str) -> str:
    if "quantile" in name:
        return "quantiles of counts" if name.startswith("in_system") else "quantiles of times"
    if "tail" in name or "service_level" in name:
        return "tails and service levels"
    if "variance" in name:
        return "variances"
    return "means" if "mean" in name else "shares" if name.startswith("prob") else "rates and utilisation"


def _is_rare(name: str, truth: Any, value: float) -> bool:
    if name in ("mean_wait", "mean_in_queue", "wait.variance"):
        return bool(truth["measures"].get("prob_wait", 1) < RARE)
    if "quantile" in name:
        return value > 0
    return (
        name in ("prob_wait", "prob_blocking", "prob_abandon", "prob_empty") or "tail" in name
    ) and _LEAST_TRUTH < value < RARE


def simulated(case: Case, seed: int, seconds: float | None) -> Any:
    request = parse(SolveRequest, {"system": case.system, "report": case.report, "method": "simulate"})
    estimation = Estimation(request, draft(request), seconds)
    estimation.seed = seed
    return estimation.alone()


def numbers(study: str, seed: int, seconds: float | None = None) -> Iterator[Number]:
    """With `seconds`, a run gets that much work in place of the default."""
    case = STUDIES[study][0](seed)
    truth, reply = exact(case.twin or case.system, **case.report), simulated(case, seed, seconds)
    warned = any(warning["code"] == "run_too_short" for warning in reply["warnings"])
    groups = (*case.groups, *(["warned: run_too_short"] if warned else []))
    slack = min(truth["accuracy"]["error_estimate"], _SOLVER_ERROR) + 1e-12
    for name, *found, interval in compared(truth, reply):
        known, value, high = (math.inf if one is None else one for one in (*found, interval["high"]))
        # A distribution's mean repeats a measure, and what cannot happen tests nothing.
        if (
            name.endswith(".mean")
            or known == high == 0
            or (study == "rare" and not _is_rare(name, truth, known))
        ):
            continue
        low = interval["low"] or 0.0
        held = low <= known * (1 + slack) and known * (1 - slack) <= high
        yield Number(seed, groups, name, _kind(name), known, value, low, high, held)


def _row(label: str, found: list[Number], study: str) -> str:
    truths, values, lows, highs = np.array([(one.truth, one.value, one.low, one.high) for one in found]).T
    with np.errstate(all="ignore"):
        if study == "rare":
            errors, widths = np.maximum(values / truths, truths / values), highs / truths
            sizes = [
                f"x {np.quantile(part, level, method='lower'):.3g}"
                for part in (errors, widths)
                for level in (0.5, 0.9)
            ]
        else:
            varied = (highs > lows) & (truths < math.inf) & (truths > 0)
            errors, widths = np.abs(values - truths)[varied], (highs - lows)[varied] / 2
            sizes = [f"{np.median(widths / truths[varied]):.2%}", f"{np.median(errors / widths):.2f}"]
    held, systems = np.mean([one.held for one in found]), len({one.seed for one in found})
    return f"| {label} | {systems} | {len(found)} | {held:.1%} | {' | '.join(sizes)} |"


def table(found: Iterable[Number], study: str) -> str:
    """For an interval of just the right width, the median error is 0.34 of its half-width."""
    kinds, groups, everything = defaultdict(list), defaultdict(list), list(found)
    for number in everything:
        kinds[f"{number.groups[0]}: {number.kind}" if study == "rare" else number.kind].append(number)
        for group in number.groups:
            groups[group].append(number)
    sizes = ["Median half-width", "Median error over half-width"]
    if study == "rare":
        sizes = ["Median error", "Error of 9 in 10", "Median `high` over truth", "The same, 9 in 10"]
    head = ["", "Systems", "Numbers", "Held", *sizes]
    rows = [("all", everything), *sorted(kinds.items()), *sorted(groups.items())]
    return "\n".join(
        [f"| {' | '.join(head)} |", "|---" * len(head) + "|", *(_row(*row, study) for row in rows)]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", nargs="?", choices=STUDIES, default="ordinary")
    parser.add_argument("--systems", type=int, help="how many, if not the whole study")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first system")
    parser.add_argument("--seconds", type=float, help="the work for each system, in place of the default")
    parser.add_argument("--misses", action="store_true", help="list each interval that missed")
    options = parser.parse_args()
    found = []
    for seed in range(options.first, options.first + (options.systems or STUDIES[options.study][1])):
        for number in numbers(options.study, seed, options.seconds):
            found.append(number)
            if options.misses and not number.held:
                _, groups, name, _, truth, value, low, high, _ = number
                print(
                    f"{seed} ({', '.join(groups[1:])}) {name}: "
                    f"{truth:.6g}, but {value:.6g} in [{low:.6g}, {high:.6g}]"
                )
    print(table(found, options.study))


if __name__ == "__main__":
    main()
