"""Records a release, for later versions to be tested against: `python -m tests.compatibility.record`.

It records the `sojourn` that Python imports, into a folder named for its version. The requests are those
of the last recorded release. It needs `redis-server` and `chromium`.
"""

import json
import re
import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import sojourn
from sojourn.runtime.settings import Settings
from tests.compatibility.releases import API_KEY, RELEASES, ask, command, parameters, read
from tests.servers import running_server, wait_until
from tests.service.deployment import deployed, ended
from tests.web.conftest import OFFLINE
from tests.web.driver import Workbench

COMMANDS = ("solve", "optimize", "sweep", "simulate", "batch", "fit", "models", "serve", "worker")
POOL = {
    "model": "multi_server",
    "arrival_rate": 8,
    "service": {"type": "exponential", "mean": 1},
    "servers": 10,
}
SOLVE = {"system": POOL, "report": {"max_points": 5, "tail_at": [1]}}
SWEEP = {"system": POOL, "vary": {"servers": {"from": 8, "to": 11}}, "measures": ["mean_wait", "wait.p99"]}
SEARCH = {
    "system": POOL,
    "vary": {"servers": {"from": 9, "to": 50}},
    "minimize": {"servers": 1},
    "subject_to": [{"measure": "mean_wait", "max": 0.05}],
}
HOPELESS = SEARCH | {"vary": {"servers": {"from": 9, "to": 10}}}
TIMINGS = "route;took\n" + "".join(f"/{'ab'[row % 2]};{10 + row * 7 % 23},5\n" for row in range(24))
READING = {"column": "took", "unit": "ms", "labels": "route=/a", "decimal": "comma"}


def write(path, value):
    text = "\n".join(map(json.dumps, value)) if path.suffix == ".jsonl" else json.dumps(value, indent=1)
    path.write_text(text + "\n")


def names():
    methods = [name for name in vars(sojourn.Client) if not name.startswith("_") or name == "__init__"]
    functions = [name for name in sojourn.__all__ if name not in ("Client", "errors")]
    errors = [sojourn.errors.SojournError, *sojourn.errors.SojournError.__subclasses__()]
    with running_server(workers=1) as server:
        routes = server.http.get("/openapi.json").json()["paths"]
        catalog = server.http.get("/v1/models").json()
    for model in catalog["models"]:
        schema = model["schema"]
        model["schema"] = {"properties": list(schema["properties"]), "required": schema["required"]}
    return {
        "functions": {name: parameters(getattr(sojourn, name)) for name in functions}
        | {f"Client.{name}": parameters(getattr(sojourn.Client, name)) for name in methods},
        "errors": {kind.__name__: [kind.code, kind.status] for kind in errors},
        "flags": {name: sorted(set(re.findall(r"--[a-z-]+", command([name, "-h"])[1]))) for name in COMMANDS},
        "settings": list(Settings.model_fields),
        "routes": {path: list(methods) for path, methods in routes.items()},
        "catalog": catalog,
    }


def commands():
    reading = [word for name, value in READING.items() for word in (f"--{name}", value)]
    edits = ["--rate", "3", "--servers", "4", "--set", "system.capacity=9"]
    runs = [
        ("solve", [*edits, "--json"], json.dumps(SOLVE)),
        ("solve", ["--csv"], json.dumps(SOLVE)),
        ("solve", ["--servers", "8", "--json"], json.dumps(SOLVE)),
        ("solve", ["--service", "-", *reading, "--rate", "20/s", "--csv"], TIMINGS),
        ("sweep", ["--csv"], json.dumps(SWEEP)),
        ("optimize", ["--json"], json.dumps(HOPELESS)),
        ("batch", ["--csv"], json.dumps({"requests": [SOLVE]})),
        ("fit", [*reading, "--encoding", "utf-8", "--skip-invalid", "--json"], TIMINGS),
    ]
    for name, flags, stdin in runs:
        code, output = command([name, *flags], stdin)
        yield {"arguments": [name, *flags], "stdin": stdin, "code": code, "output": output}


def jobs(deployment):
    """Leaves jobs in every state, by killing a service whose one solver is busy with a long simulation."""
    http, sent = deployment.http, []
    http.headers["Authorization"] = f"Bearer {API_KEY}"

    def submit(operation, request, long=False):
        body, query = (
            (request["data"], request["options"]) if operation == "fit" else (json.dumps(request), {})
        )
        key = f"job-{len(sent)}"
        headers = {"Prefer": "respond-async", "Idempotency-Key": key}
        reply = http.post(f"/v1/{operation}", content=body, params=query, headers=headers).raise_for_status()
        outcome = None if long else ask(operation, request)
        sent.append({"key": key, "body": body, "query": query, "outcome": outcome})
        return reply.headers["Location"]

    work = [
        ("sweep", SWEEP),
        ("optimize", SEARCH),
        ("optimize", HOPELESS),
        ("batch", {"requests": [SOLVE]}),
        ("solve", SOLVE),
        ("fit", {"data": TIMINGS, "options": READING}),
    ]
    long = {"system": POOL, "customers": 100_000_000}
    places = [submit(*each) for each in work]
    for place in places:
        ended(deployment.api, place)
    places += [submit("simulate", long | {"seed": seed}, long=True) for seed in (1, 2)]
    http.delete(places[-2])
    wait_until(lambda: http.get(places[-1]).json()["status"] == "running", "the simulation to start")
    places += [submit(*each) for each in work]
    time.sleep(2)
    for job, place in zip(sent, places, strict=True):
        job["job"] = http.get(place).json()
    assert {job["job"]["status"] for job in sent} == {"queued", "running", "succeeded", "failed", "cancelled"}
    deployment.api.kill()
    return {"written_at": time.time(), "jobs": sent}


def lasting_keys(client):
    """The service's own keys that outlive it. The rest are leases, cached replies and Celery's messages."""
    readers = {
        b"hash": lambda key: {name.decode(): value.decode() for name, value in client.hgetall(key).items()},
        b"zset": lambda key: {
            name.decode(): score for name, score in client.zrange(key, 0, -1, withscores=True)
        },
        b"list": lambda key: [item.decode() for item in client.lrange(key, 0, -1)],
        b"string": lambda key: client.get(key).decode(),
    }
    kept = [
        key for key in sorted(client.keys("sojourn:*")) if client.ttl(key) == -1 and b":queue:" not in key
    ]
    return {key.decode(): [client.type(key).decode(), readers[client.type(key)](key)] for key in kept}


def links():
    """A link to each tab of one session, and what the page showed there."""
    with running_server() as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE.split())
        page = browser.new_context(permissions=["clipboard-read", "clipboard-write"]).new_page()
        page.goto(server.url)
        bench = Workbench(page).settled()
        page.get_by_label("Start from").select_option("call-centre")
        bench.settled().tab("Performance").click()
        bench.button("Pin to compare").click()
        bench.control("/system/servers").fill("45")
        bench.control("/report/quantiles").fill("0.5, 0.95")
        for tab in ("Sweep", "Optimise", "Performance"):
            bench.tab(tab).click()
            yield _shared(bench)
        bench.button("Stop comparing").click()
        page.get_by_label("Start from").select_option("mg1")
        bench.drop("timings.csv", "took\n120ms\n250ms\n410ms\n")
        bench.button("Use in this system").click()
        yield _shared(bench)


def _shared(bench):
    link = bench.settled().copied("Share link")
    return {"fragment": link[link.index("#") :], "entries": bench.entries(), "columns": list(bench.csv()[0])}


def main():
    folder = Path(__file__).parent / sojourn.__version__
    cases = read(RELEASES[-1], "replies.jsonl")
    folder.mkdir(exist_ok=True)
    write(
        folder / "replies.jsonl",
        [case | {"reply": ask(case["operation"], case["request"])} for case in cases],
    )
    write(folder / "names.json", names())
    write(folder / "commands.jsonl", commands())
    write(folder / "links.jsonl", links())
    settings = {"workers": 1, "api_keys": [API_KEY]}
    with tempfile.TemporaryDirectory() as data, deployed("embedded", data_dir=data, **settings) as deployment:
        write(folder / "embedded.json", jobs(deployment))
        shutil.copy(Path(data) / "jobs.sqlite3", folder)
    with deployed("redis", **settings) as deployment:
        write(folder / "redis.json", jobs(deployment) | {"keys": lasting_keys(deployment.redis.client)})


if __name__ == "__main__":
    main()
