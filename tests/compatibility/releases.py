"""What each release wrote, and how today's answers are held against it.

A folder named for a version holds that release's replies, public names, job stores and share links. Its files
are the work of `record.py` under that release, and are never edited.
"""

import inspect
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import sojourn

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/replies.jsonl"))
API_KEY = "the-key-of-the-recorded-jobs"

SOLVED = 1e-9
"""Relative distance between two exact answers, unless the release's own error estimate is larger."""
TABULATED = 1e-6
"""For sweeps and fits, which state no error: the target of a quantile, and the digits of a fitted law."""
SEARCHED = 2e-4
"""Twice the bracket in which a search over a real field leaves its optimum."""
PHASE_FIT = 0.1
"""A phase-type fit's reply left out the fit's error. For up to five servers the manual put it below this."""

# Prose, and counts of work.
_FREE = {"detail", "method", "error_estimate", "evaluated", "skipped", "warm_up"}
_PROBABILITIES = {"p", "pmf", "pmf_by_speed", "tail_mass"}


def read(release, name):
    text = (release / name).read_text()
    return [json.loads(line) for line in text.splitlines()] if name.endswith(".jsonl") else json.loads(text)


def ask(operation, request):
    """The library's reply, or its problem document."""
    try:
        if operation == "fit":
            return sojourn.fit(request["data"], **request["options"])
        return getattr(sojourn, operation)(request)
    except sojourn.errors.SojournError as error:
        return error.problem


def command(arguments, stdin=""):
    """The exit code and the output of a `sojourn` command."""
    environment = os.environ | {"COLUMNS": "200", "NO_COLOR": "1"}
    done = subprocess.run(
        [sys.executable, "-m", "sojourn", *arguments],
        input=stdin,
        capture_output=True,
        text=True,
        env=environment,
    )
    return done.returncode, done.stdout


def parameters(function):
    """Each parameter's name and kind, and whether it may be left out."""
    listed = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, each.default is not each.empty] for each in listed]


def missing_fields(old, new, path=()):
    """The fields of `old` that `new` lacks, or gives another type. New fields are allowed."""
    if type(old) is not type(new):
        yield f"{_dotted(path)} was {old!r:.60}, and is {new!r:.60}"
    elif isinstance(old, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{_dotted((*path, key))} is missing"
            elif not (key == "high" and None in (value, new[key])):
                yield from missing_fields(value, new[key], (*path, key))
    elif isinstance(old, list):
        # How far a pmf is listed, and how many remarks there are, is a matter of values.
        if len(new) < len(old) and path[-1] not in ("pmf", "warnings", "runners_up"):
            yield f"{_dotted(path)} had {len(old)} items, and has {len(new)}"
        for index, pair in enumerate(zip(old, new, strict=False)):
            yield from missing_fields(*pair, (*path, index))


def corrected(old):
    """A released reply without what has since been found wrong. A correction is no break."""
    if "fits" in old:
        # A law whose mean is far from the data's gives another load, and is no longer offered as a fit.
        ratios = [(fit, fit["mean"] / old["summary"]["mean"]) for fit in old["fits"]]
        return old | {"fits": [fit for fit, ratio in ratios if 1 / 1.5 <= ratio <= 1.5]}
    return old


def changes(operation, old, new):
    """Every way in which the reply `new` would surprise a program that was written for `old`.

    What was out of reach may have an answer now.
    """
    if old.get("code") in ("limit_exceeded", "unsupported") and "code" not in new:
        return []
    old = corrected(old)
    if found := list(missing_fields(old, new)):
        return found
    if "confidence" in old or not old.get("accuracy", {}).get("exact", True):
        return list(_moved_estimates(old, new))
    tolerance = TABULATED if operation in ("sweep", "fit") else SOLVED
    if any(isinstance(value, float) for value in old.get("best", {}).get("parameters", {}).values()):
        tolerance, old = SEARCHED, old | {"runners_up": []}
    return list(_moved_values(old, new, tolerance))


def _moved_values(old, new, tolerance, path=()):
    if isinstance(old, dict):
        tolerance = max(tolerance, 2 * old.get("accuracy", {}).get("error_estimate", 0))
        # Any weights on equal means give the same law, so the processor's rounding picks those of a fit.
        same_means = old.get("type") == "hyperexponential" and len(set(old.get("means", ()))) == 1
        for key in old.keys() - _FREE - ({"probabilities"} if same_means else set()):
            if key != "warnings":
                yield from _moved_values(old[key], new[key], tolerance, (*path, key))
            elif lost := {each["code"] for each in old[key]} - {each["code"] for each in new[key]}:
                yield f"{_dotted((*path, key))} has lost {sorted(lost)}"
    elif isinstance(old, list):
        if path[-1] == "pmf":
            new = new + [0.0] * (len(old) - len(new))
        for index, pair in enumerate(zip(old, new, strict=False)):
            yield from _moved_values(*pair, tolerance, (*path, index))
    elif isinstance(old, float):
        # The error of a tail or a pmf is absolute. A curve's points rest on a quantile.
        tolerance = max(tolerance, TABULATED) if "curve" in path else tolerance
        floor = tolerance if _PROBABILITIES.intersection(path) else 0
        if not math.isclose(old, new, rel_tol=tolerance, abs_tol=floor):
            yield f"{_dotted(path)} was {old!r}, and is {new!r}"
    elif old != new:
        yield f"{_dotted(path)} was {old!r}, and is {new!r}"


def _moved_estimates(old, new):
    """Two estimates agree if they differ by less than their two intervals are wide: some 5 deviations."""
    for path, was in _estimates(old):
        now = _at(new, path)
        widths = [_width(reply, path) for reply in (old, new)]
        if "confidence" not in old:
            widths[0] = PHASE_FIT * (1 if path[-1] == "p" else abs(was)) + isinstance(was, int)
        if abs(now - was) > sum(widths) + SOLVED * abs(was):
            yield f"{_dotted(path)} was {was!r}, and is {now!r}: more than {sum(widths):.2g} apart"


def _estimates(reply):
    paths = [("measures", name) for name in reply["measures"]]
    paths += [("service_level", index, "p") for index in range(len(reply.get("service_level", ())))]
    for name, found in reply["distributions"].items():
        paths.append(("distributions", name, "mean"))
        for part, key in (("quantiles", "value"), ("tail", "p")):
            paths += [("distributions", name, part, index, key) for index in range(len(found[part]))]
    return [(path, _at(reply, path)) for path in paths if _at(reply, path) is not None]


def _width(reply, path):
    try:
        interval = _at(reply["confidence"], path[:-1] if isinstance(path[-2], int) else path)
    except LookupError:
        return 0.0
    return math.inf if interval["high"] is None else interval["high"] - interval["low"]


def _at(reply, path):
    for key in path:
        reply = reply[key]
    return reply


def _dotted(path):
    return ".".join(map(str, path)) or "the reply"
