"""Systems, a brute-force optimiser, and a stand-in for a back end."""

import itertools
import json

import pytest

import sojourn
from sojourn import operations
from sojourn.errors import SojournError, UnavailableError
from sojourn.planning.plan import Task


def exponential(mean):
    return {"type": "exponential", "mean": mean}


MM1 = {"model": "mg1", "service": exponential(1)}
ERLANG = {"model": "multi_server", "service": exponential(1)}


def span(start, end, step=None):
    return {"from": start, "to": end} | ({} if step is None else {"step": step})


def refusal(call, request):
    with pytest.raises(SojournError) as caught:
        call(request)
    return caught.value.problem


def pointers(problem):
    return [error["pointer"] for error in problem["errors"]]


def brute_force(request):
    """The feasible points as (objective, parameters), best first, by `solve` alone. Fields are top-level."""
    sign, weights = (1, request["minimize"]) if "minimize" in request else (-1, request["maximize"])
    ranges = [
        given.get("values") or range(given["from"], given["to"] + 1, given.get("step", 1))
        for given in request["vary"].values()
    ]
    found = []
    for point in itertools.product(*ranges):
        parameters = dict(zip(request["vary"], point, strict=True))
        try:
            reply = sojourn.solve({"system": request["system"] | parameters, "report": {"distributions": []}})
        except SojournError as error:
            if error.code not in ("invalid", "unstable"):
                raise
            continue
        numbers = reply["measures"] | parameters
        if all(
            rule.get("min", -1e300) <= numbers[rule["measure"]] <= rule.get("max", 1e300)
            for rule in request.get("subject_to", ())
        ):
            found.append((sum(weight * numbers[name] for name, weight in weights.items()), parameters))
    return sorted(found, key=lambda entry: (sign * entry[0], *entry[1].values()))


def through_json(value):
    return json.loads(json.dumps(value, allow_nan=False))


class BackEnd:
    """Drives a plan as a service would: all that travels is JSON, and a task may be lost."""

    def __init__(self, loses=lambda task: False, error=UnavailableError):
        self.loses, self.error = loses, error
        self.tasks, self.shares = [], []

    def run(self, operation, request):
        plan, results = operations.plan(operation, request), None
        try:
            while True:
                tasks, share = plan.send(results)
                self.shares.append(share)
                results = [self._result(Task(*through_json(task))) for task in tasks]
        except StopIteration as end:
            return end.value

    def _result(self, task):
        self.tasks.append(task)
        if self.loses(task):
            return self.error("The task was lost.")
        try:
            return through_json(operations.run_task(task))
        except SojournError as error:
            return error
