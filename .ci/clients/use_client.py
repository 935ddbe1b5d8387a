"""A program of someone who ran openapi-python-client, whose package is `generated`."""

import io
import json
import math
import os
import time
from importlib import import_module
from pathlib import Path

import attrs
from generated import Client, models
from generated.api.compute import batch, solve, sweep
from generated.api.compute import models as catalog
from generated.api.jobs import get_job
from generated.types import File

client = Client(os.environ["SOJOURN_URL"], raise_on_unexpected_status=True)
requests = json.loads(Path("requests.json").read_text())


def typed(operation, request):
    if isinstance(request, str):
        return File(io.BytesIO(request.encode()))
    return getattr(models, f"{operation.title()}Request").from_dict(request)


def require_typed(value):
    """Members that the schema lacks, or that belong to another alternative, would be left over."""
    if isinstance(value, list):
        for item in value:
            require_typed(item)
    elif attrs.has(type(value)):
        fields = attrs.asdict(value, recurse=False)
        others = fields.pop("additional_properties", {})
        assert not (fields and others), f"{type(value).__name__} has no place for {list(others)}"
        require_typed([*fields.values(), *others.values()])


for operation, request in requests["shown"]:
    assert typed(operation, request).to_dict() == request, request

for operation, request in requests["examples"]:
    call = import_module(f"generated.api.compute.{operation}")
    response = call.sync_detailed(client=client, body=typed(operation, request))
    assert response.status_code == 200, response.content
    assert response.parsed.to_dict() == json.loads(response.content)
    require_typed(response.parsed)
require_typed(catalog.sync(client=client))

# M/M/1 at a load of 1/2 waits one mean service time, and its sojourn is exponential with mean 2.
service = models.Exponential(type_="exponential", mean="1s")
system = models.MG1(model="mg1", arrival_rate="0.5/s", service=service)
reply = solve.sync(client=client, body=models.SolveRequest(system=system))
assert math.isclose(reply.measures.mean_wait, 1)
assert math.isclose(reply.distributions.sojourn.quantiles[-1].value, 2 * math.log(100), rel_tol=1e-6)

overloaded = attrs.evolve(system, arrival_rate="2/s")
items = [models.SolveItem(system=system, id="calm"), models.SolveItem(system=overloaded, id=7)]
good, bad = batch.sync(client=client, body=models.BatchRequest(requests=items)).results
assert (type(good), good.id) == (models.SolvedItem, "calm")
assert (type(bad), bad.id, bad.error.max_arrival_rate) == (models.FailedItem, 7, 1)

study = models.SweepRequest(
    system=models.PartialMG1(model="mg1", service=models.PartialExponential(type_="exponential", mean=1)),
    vary=models.SweepRequestVary.from_dict({"arrival_rate": {"values": [0.5]}}),
)
job = sweep.sync(client=client, body=study, prefer=models.SweepPrefer.RESPOND_ASYNC)
while job.status in ("queued", "running"):
    time.sleep(0.05)
    job = get_job.sync(job.id, client=client)
assert isinstance(job, models.SweepJob)
assert math.isclose(job.result.rows[0].measures["mean_wait"], 1)
