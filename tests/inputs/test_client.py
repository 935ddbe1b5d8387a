import asyncio
import contextlib
import json
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn
from sojourn import errors
from tests.servers import running_server, wait_until

KEY = "a-key-for-the-tests"
SYSTEM = {"model": "mg1", "arrival_rate": 0.5, "service": {"type": "exponential", "mean": 1}}
BUFFERS = {"system": SYSTEM, "vary": {"capacity": {"from": 1, "to": 30}}}
REQUESTS = {
    "solve": {"system": SYSTEM | {"service": {"type": "empirical", "samples": np.array([0.5, 1.5])}}},
    "batch": {"requests": [{"system": SYSTEM}, {}]},
    "sweep": BUFFERS | {"measures": ["prob_blocking"]},
    "optimize": BUFFERS
    | {"minimize": {"capacity": 1}, "subject_to": [{"measure": "prob_blocking", "max": 0.01}]},
    "simulate": {"system": SYSTEM, "customers": 1000},
    "fit": [1, 2, 3, 5],
    "timeline": {
        "system": {"model": "multi_server", "service": {"type": "exponential", "mean": 1}, "servers": 2},
        "intervals": [{"duration": 5, "arrival_rate": 3}],
    },
    "staff": {"intervals": [{"duration": 1800, "volume": 100, "handle_time": 180}], "max_mean_wait": 10},
}


@pytest.fixture(scope="module")
def server():
    with running_server(api_keys=[KEY]) as running:
        yield running


class Awaited:
    """An `AsyncClient` that the same tests can call."""

    def __init__(self, *arguments, **options):
        self.runner, self.client = asyncio.Runner(), sojourn.AsyncClient(*arguments, **options)

    def __getattr__(self, name):
        return lambda *given, **options: self.runner.run(getattr(self.client, name)(*given, **options))

    def close(self):
        self.aclose()
        self.runner.close()


@pytest.fixture(params=[sojourn.Client, Awaited])
def connect(request):
    with contextlib.ExitStack() as stack:
        yield lambda *given, **options: stack.enter_context(
            contextlib.closing(request.param(*given, **options))
        )


@pytest.fixture
def client(server, connect):
    return connect(server.url, KEY)


@pytest.mark.parametrize("operation", REQUESTS)
def test_the_client_answers_as_the_library_does(client, operation):
    request = REQUESTS[operation]
    assert getattr(client, operation)(request) == json.loads(json.dumps(getattr(sojourn, operation)(request)))


def test_the_client_takes_the_values_of_python(client):
    timings = pd.Series(pd.to_timedelta([20, 50, 80], unit="ms"))
    system = {"model": "mg1", "arrival_rate": "10/s", "service": {"type": "empirical", "samples": timings}}
    request = {
        "time_unit": "ms",
        "system": system | {"setup": stats.expon(scale=5)},
        "report": {"tail_at": [timedelta(seconds=0.1)]},
    }
    assert client.solve(request) == sojourn.solve(request)
    frame = pd.DataFrame({"bytes": [1, 2, 3], "took": timings})
    assert client.fit(frame, column="took") == sojourn.fit(frame, column="took")
    with pytest.raises(errors.InvalidError, match="/system/service: no law equals"):
        client.solve({"system": SYSTEM | {"service": stats.halfnorm()}})


def test_the_client_lists_the_models(client):
    assert client.catalog()["models"] == sojourn.catalog()["models"]


@pytest.mark.parametrize(
    ("operation", "sent", "kind"),
    [
        ("solve", {"system": SYSTEM | {"arrival_rate": 2}}, errors.UnstableError),
        ("solve", {"system": SYSTEM | {"arrival_rate": float("nan")}}, errors.InvalidError),
        ("solve", {"system": SYSTEM | {"capacity": 10**12}}, errors.LimitExceededError),
        ("simulate", {"system": SYSTEM | {"arrival_rate": 2}}, errors.UnstableError),
        ("optimize", REQUESTS["optimize"] | {"vary": {"capacity": {"values": [1]}}}, errors.InfeasibleError),
        ("fit", "1\noops", errors.InvalidError),
    ],
)
def test_the_client_raises_what_the_library_does(client, operation, sent, kind):
    with pytest.raises(kind) as remote:
        getattr(client, operation)(sent)
    with pytest.raises(kind) as local:
        getattr(sojourn, operation)(sent)
    assert [fault["pointer"] for fault in remote.value.errors] == [
        fault["pointer"] for fault in local.value.errors
    ]
    assert remote.value.members.keys() == local.value.members.keys()


def test_an_unstable_pool_says_how_many_servers_it_needs(client):
    with pytest.raises(errors.UnstableError) as raised:
        client.solve({"system": SYSTEM | {"model": "multi_server", "servers": 2, "arrival_rate": 6.5}})
    assert (raised.value.max_arrival_rate, raised.value.min_servers) == (2, 7)


def test_the_key_comes_from_the_environment(server, monkeypatch):
    monkeypatch.setenv("SOJOURN_API_KEY", "wrong")
    with sojourn.Client(server.url) as refused, pytest.raises(errors.UnauthorizedError):
        refused.solve({"system": SYSTEM})
    monkeypatch.setenv("SOJOURN_API_KEY", KEY)
    with sojourn.Client(server.url) as admitted:
        assert admitted.solve({"system": SYSTEM})["measures"]["mean_wait"] == pytest.approx(1)


def test_an_interrupt_cancels_the_job(server):
    def interrupt(share):
        raise KeyboardInterrupt

    answers = []
    with sojourn.Client(server.url, KEY, on_progress=interrupt) as client:
        client._http.event_hooks["response"] = [answers.append]
        with pytest.raises(KeyboardInterrupt):
            client.simulate({"system": SYSTEM, "customers": 10**8})
        job = answers[0].headers["Location"]
        wait_until(lambda: client._http.get(job).json()["status"] == "cancelled", "the job to be cancelled")


def test_calls_overlap_and_cancelling_one_cancels_its_job(server):
    async def main():
        polled, answers = asyncio.Event(), []

        async def note(response):
            answers.append(response)

        async with sojourn.AsyncClient(server.url, KEY, on_progress=lambda share: polled.set()) as client:
            client._http.event_hooks["response"] = [note]
            long = asyncio.create_task(client.simulate({"system": SYSTEM, "customers": 10**8}))
            await polled.wait()
            assert (await client.solve({"system": SYSTEM}))["measures"]["mean_wait"] == pytest.approx(1)
            long.cancel()
            with pytest.raises(asyncio.CancelledError):
                await long
            assert (await client._http.get(answers[0].headers["Location"])).json()["status"] == "cancelled"

    asyncio.run(main())


@pytest.fixture
def scripted(monkeypatch, connect):
    """A client whose service gives these replies in turn, and whose pauses take no time."""

    def with_script(*replies, **options):
        script, sent, pauses = iter(replies), [], []

        def reply(transport, request):
            sent.append(request)
            if isinstance(answer := next(script), Exception):
                raise answer
            return httpx.Response(answer.status_code, headers=answer.headers, content=answer.content)

        monkeypatch.setattr(httpx.HTTPTransport, "handle_request", reply)
        monkeypatch.setattr(httpx.AsyncHTTPTransport, "handle_async_request", awaitable(reply))
        monkeypatch.setattr(time, "sleep", pauses.append)
        monkeypatch.setattr(asyncio, "sleep", awaitable(pauses.append))
        return connect("http://127.0.0.1:1/prefix", "", **options), sent, pauses

    return with_script


def awaitable(function):
    async def call(*arguments):
        return function(*arguments)

    return call


def shed(retry_after):
    return httpx.Response(
        503, json=errors.OverloadedError("Busy.").problem, headers={"Retry-After": retry_after}
    )


def job(status, code=200, **members):
    return httpx.Response(code, json={"id": "a1", "status": status, "progress": 0.5} | members)


def test_503_is_retried_when_the_service_says(scripted):
    soon = format_datetime(datetime.now(UTC) + timedelta(seconds=30), usegmt=True)
    client, sent, pauses = scripted(shed("2"), shed(soon), httpx.Response(200, json={"measures": {}}))
    assert client.solve({}) == {"measures": {}}
    assert 2 <= pauses[0] <= 2.4
    assert 20 <= pauses[1] <= 36
    assert sent[0].url.path == "/prefix/v1/solve"


@pytest.mark.parametrize(
    ("replies", "kind"),
    [
        ([shed("1")] * 3, errors.OverloadedError),
        ([shed("3600")], errors.OverloadedError),
        ([httpx.ConnectError("refused")] * 3, errors.UnavailableError),
        ([httpx.Response(502, text="<html>")] * 3, errors.UnavailableError),
        ([httpx.ReadTimeout("slow")], errors.DeadlineError),
        ([httpx.Response(200, text="<html>")], errors.SojournError),
        ([httpx.Response(422, json=errors.InvalidError("No.").problem)], errors.InvalidError),
        ([job("queued", 202), job("cancelled")], errors.SojournError),
    ],
)
def test_retries_end_and_only_what_may_pass_is_retried(scripted, replies, kind):
    client, sent, _ = scripted(*replies, retries=2)
    with pytest.raises(errors.SojournError) as raised:
        client.sweep({})
    assert (type(raised.value), len(sent)) == (kind, len(replies))


def test_a_job_is_submitted_once_and_outlives_an_outage(scripted):
    shares = []
    outage = [httpx.ConnectError("refused")] * 5
    replies = [httpx.ReadError("reset"), job("queued", 202), *outage, job("succeeded", result={"rows": []})]
    client, sent, _ = scripted(*replies, retries=1, on_progress=shares.append)
    assert client.sweep({}) == {"rows": []}
    assert sent[0].headers["Idempotency-Key"] == sent[1].headers["Idempotency-Key"]
    assert [request.method for request in sent] == ["POST"] * 2 + ["GET"] * 6
    assert (shares[0], shares[-1]) == (0.5, 1.0)
