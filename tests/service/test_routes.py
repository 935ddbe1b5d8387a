"""The routes, the cache, jobs and API keys, on both back ends."""

import concurrent.futures
import json
import re
import socket

import pytest

import sojourn
from sojourn.planning.table import to_csv
from tests.servers import running_server, wait_until
from tests.service.deployment import (
    ASYNC,
    QUEUE,
    cpu_seconds,
    deployed,
    ended,
    fresh_solve,
    metric,
    simulation,
    spin,
    submit,
    sweep,
    swept,
    wait_until_gone,
)

KEY, OTHER_KEY = "first-test-key", "second-test-key"
JSON = {"Content-Type": "application/json"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
LARGEST = 1_000_000
STAFFING = {
    "system": QUEUE | {"arrival_rate": 50},
    "vary": {"servers": {"from": 1, "to": 100}},
    "minimize": {"servers": 1},
    "subject_to": [{"measure": "wait.p99", "max": 0.5}],
}
REQUESTS = {
    "solve": fresh_solve(),
    "batch": {"requests": [fresh_solve(), {"system": 3}, STAFFING]},
    "sweep": sweep(),
    "optimize": STAFFING,
    "simulate": simulation(2_000),
}


@pytest.fixture(scope="module")
def site(backend):
    with deployed(backend, api_keys=[KEY, OTHER_KEY], max_body_bytes=LARGEST) as site:
        site.http.headers["Authorization"] = f"Bearer {KEY}"
        yield site


def assert_problem(reply, status, code):
    assert (reply.status_code, reply.json()["status"], reply.json()["code"]) == (status, status, code)
    assert reply.headers["Content-Type"] == "application/problem+json"


@pytest.mark.parametrize("operation", REQUESTS)
def test_route_and_job_answer_as_the_library_does(site, operation):
    request = REQUESTS[operation]
    wanted = swept() if operation == "sweep" else getattr(sojourn, operation)(request)
    assert site.http.post(f"/v1/{operation}", json=request).json() == wanted
    job = ended(site.api, submit(site.api, operation, request))
    assert (job["status"], job["progress"], job["result"]) == ("succeeded", 1, wanted)


def test_fit_takes_a_file_and_its_options(site):
    file = "elapsed;size\n1,5;7\n2,5;8\n4;9\n".encode("utf-16")
    wanted = sojourn.fit(file, column="elapsed", unit="ms")
    assert site.http.post("/v1/fit?column=elapsed&unit=ms", content=file).json() == wanted
    assert site.http.post("/v1/fit?column=size&unit=ms", content=file).json() != wanted
    accepted = site.http.post("/v1/fit?unit=ms&column=elapsed", content=file, headers=ASYNC)
    assert ended(site.api, accepted.headers["Location"])["result"] == wanted
    assert_problem(site.http.post("/v1/fit?unit=ms&unit=s", content=file), 422, "invalid")


def test_fit_refuses_a_file_whose_lines_curl_ran_together(site):
    reply = site.http.post("/v1/fit", content=b"12095310", headers=FORM)
    assert_problem(reply, 415, "unsupported_media_type")
    assert "--data-binary" in reply.json()["detail"]
    assert site.http.post("/v1/fit", content=b"120\n95\n310", headers=FORM).json()["summary"]["count"] == 3


def test_sweep_as_csv_directly_and_from_its_job(site):
    for reply in (
        site.http.post("/v1/sweep", json=sweep(), headers={"Accept": "application/json;q=0.5, text/csv"}),
        site.http.get(
            "/v1/jobs/" + ended(site.api, submit(site.api, "sweep", sweep()))["id"],
            headers={"Accept": "text/csv"},
        ),
    ):
        assert reply.headers["Content-Type"] == "text/csv; charset=utf-8"
        assert reply.text == to_csv(swept())


@pytest.mark.parametrize("report", [{}, {"distributions": []}])
def test_cache_knows_a_request_however_it_is_spelled(site, report):
    request = fresh_solve() | {"report": report}
    respelled = {
        "report": report | {"max_points": 10_000},
        "system": dict(reversed(request["system"].items())) | {"servers": 10.0},
    }
    first = site.http.post("/v1/solve", json=request)
    second = site.http.post(
        "/v1/solve", content=json.dumps(respelled, indent=2).encode("utf-16"), headers=JSON
    )
    assert (first.headers["X-Cache"], second.headers["X-Cache"]) == ("miss", "hit")
    assert first.content == second.content
    assert first.json() == sojourn.solve(request)


def test_identical_requests_share_one_computation(site):
    request = spin(0.3)
    with concurrent.futures.ThreadPoolExecutor(6) as threads:
        replies = list(threads.map(lambda _: site.http.post("/v1/spin", json=request), range(6)))
    assert sorted(reply.headers["X-Cache"] for reply in replies) == ["hit"] * 5 + ["miss"]
    assert len({reply.content for reply in replies}) == 1


def test_large_request_and_large_reply_pass_whole(site):
    law = {"type": "empirical", "samples": [1 + index % 97 / 100 for index in range(80_000)]}
    request = {
        "system": {"model": "mg1", "arrival_rate": 0.5, "service": law},
        "report": {"distributions": []},
    }
    assert site.http.post("/v1/solve", json=request).json() == sojourn.solve(request)
    request = {"system": QUEUE | {"arrival_rate": 9.999}, "report": {"max_points": 100_000}}
    assert site.http.post("/v1/solve", json=request).json() == sojourn.solve(request)


@pytest.mark.parametrize("headers", [{}, ASYNC], ids=["request", "job"])
@pytest.mark.parametrize(
    ("body", "status", "code"),
    [
        (b"", 400, "malformed"),
        (b'{"system":', 400, "malformed"),
        (b'{"system": NaN}', 400, "malformed"),
        (b"[" * 2_000 + b"]" * 2_000, 400, "malformed"),
        (b"[" * 200_000, 400, "malformed"),
        (b"[]", 422, "invalid"),
        (b'{"system": {"type": []}}', 422, "invalid"),
        (b'{"system": {"model": "mg1", "\\ud800": 1e999}}', 422, "invalid"),
        (b" " * (LARGEST + 1), 413, "too_large"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_bad_bodies_are_refused_at_once(site, body, status, code, headers):
    assert_problem(site.http.post("/v1/solve", content=body, headers=JSON | headers), status, code)


def test_problems_point_into_the_request(site):
    reply = site.http.post("/v1/solve", json={"system": QUEUE | {"arrival_rate": -1}})
    assert reply.json()["errors"][0]["pointer"] == "/system/arrival_rate"
    for report in ({}, {"distributions": []}):
        reply = site.http.post("/v1/solve", json={"system": QUEUE | {"arrival_rate": 11}, "report": report})
        assert_problem(reply, 422, "unstable")
        assert reply.json()["max_arrival_rate"] == 10


def test_chunked_body_is_bounded_too(site):
    assert_problem(site.http.post("/v1/fit", content=iter([b"1\n" * 50_000] * 11)), 413, "too_large")
    assert site.http.post("/v1/solve", content=iter([json.dumps(fresh_solve()).encode()])).status_code == 200


def test_media_types(site):
    body = json.dumps(fresh_solve())
    assert site.http.post("/v1/solve", content=body, headers=FORM).status_code == 200
    for headers in (
        {"Content-Type": "text/plain"},
        FORM | {"Origin": "http://other.test"},
        JSON | {"Content-Encoding": "gzip"},
    ):
        assert_problem(
            site.http.post("/v1/solve", content=body, headers=headers), 415, "unsupported_media_type"
        )
    assert_problem(site.http.post("/v1/fit", files={"file": b"1\n2\n"}), 415, "unsupported_media_type")


def test_unknown_routes_and_methods(site):
    for path in (
        "/v1/nothing",
        "/v1/solve/",
        "/static/nothing.js",
        "/static/%2e%2e/errors.py",
        "/static/%00",
    ):
        assert_problem(site.http.get(path), 404, "not_found")
    reply = site.http.get("/v1/solve")
    assert_problem(reply, 405, "method_not_allowed")
    assert reply.headers["Allow"] == "POST"


def test_models_lists_the_catalog_and_the_service_limits(site):
    catalog = site.http.get("/v1/models").json()
    assert catalog["limits"].pop("service")["max_body_bytes"] == LARGEST
    assert catalog == sojourn.catalog()


@pytest.mark.parametrize("authorization", ["", "Bearer", "Bearer wrong", f"Basic {KEY}", f"Bearer {KEY}x"])
def test_api_needs_a_key(site, authorization):
    for method, path in (("POST", "/v1/solve"), ("GET", "/v1/models"), ("DELETE", "/v1/jobs/" + "0" * 32)):
        reply = site.http.request(method, path, headers={"Authorization": authorization})
        assert_problem(reply, 401, "unauthorized")
        assert reply.headers["WWW-Authenticate"] == "Bearer"


@pytest.fixture
def plain_server():
    """Without the toy operations, which have no schemas."""
    with running_server(api_keys=[KEY]) as server:
        yield server


def test_pages_and_probes_need_no_key_and_no_other_host(plain_server):
    def get(path):
        return plain_server.http.get(path).raise_for_status()

    for path in ("/healthz", "/readyz", "/metrics", "/openapi.json"):
        get(path)
    for page in map(get, ("/", "/docs")):
        assert "default-src 'none'" in page.headers["Content-Security-Policy"]
        assets = re.findall(r'<(?:script|link)[^>]* (?:src|href)="(?!data:)([^"]+)"', page.text)
        assert assets
        for asset in assets:
            assert "//" not in asset
            get(asset)
    assert "unsafe" not in get("/").headers["Content-Security-Policy"]


def test_job_is_visible_only_to_its_key(site):
    location = submit(site.api, "solve", fresh_solve(), **{"Idempotency-Key": "common"})
    other = {"Authorization": f"Bearer {OTHER_KEY}"}
    for method in ("GET", "DELETE"):
        assert_problem(site.http.request(method, location, headers=other), 404, "not_found")
    assert submit(site.api, "solve", fresh_solve(), **other, **{"Idempotency-Key": "common"}) != location
    assert ended(site.api, location)["status"] == "succeeded"


def test_idempotency_key_makes_a_retry_safe(site):
    request, key = fresh_solve(), {"Idempotency-Key": "retried"}
    with concurrent.futures.ThreadPoolExecutor(4) as threads:
        assert len(set(threads.map(lambda _: submit(site.api, "solve", request, **key), range(4)))) == 1
    assert_problem(site.http.post("/v1/solve", json=fresh_solve(), headers=ASYNC | key), 409, "conflict")
    assert_problem(site.http.post("/v1/simulate", json=request, headers=ASYNC | key), 409, "conflict")


def test_a_sweep_of_an_unknown_measure_is_refused_before_it_becomes_a_job(site):
    request = {"system": QUEUE, "vary": {"arrival_rate": {"values": [0.1]}}, "measures": ["mean_wiat"]}
    assert_problem(site.http.post("/v1/sweep", json=request, headers=ASYNC), 422, "invalid")


def test_failed_job_holds_the_problem(site):
    job = ended(site.api, submit(site.api, "solve", {"system": QUEUE | {"arrival_rate": 11}}))
    assert (job["status"], job["error"]["code"], "result" in job) == ("failed", "unstable", False)
    assert site.http.delete(f"/v1/jobs/{job['id']}").json() == job


def test_cancelling_a_job_frees_its_worker(site):
    before = site.cpu_so_far()
    location = submit(site.api, "spin", spin())
    solver = site.wait_for_busy_solver(before)
    assert site.http.get(location).json()["status"] == "running"
    assert site.http.delete(location).json()["status"] == "cancelled"
    wait_until_gone(solver)
    site.assert_idle()
    assert site.http.get(location).json()["status"] == "cancelled"


def test_progress_rises_while_a_sweep_runs(site):
    request = sweep()
    request["vary"]["servers"] = {"from": 10, "to": 30}
    location = submit(site.api, "sweep", request)
    first = wait_until(lambda: site.http.get(location).json()["progress"], "progress")
    wait_until(lambda: first < site.http.get(location).json()["progress"] < 1, "more progress")
    site.http.delete(location)
    site.assert_idle()


def test_caller_who_hangs_up_stops_costing_cpu(site):
    before, body = site.cpu_so_far(), json.dumps(spin())
    head = f"POST /v1/spin HTTP/1.1\r\nAuthorization: Bearer {KEY}\r\nContent-Length: {len(body)}\r\n\r\n"
    with socket.create_connection((site.http.base_url.host, site.http.base_url.port)) as caller:
        caller.sendall((head + body).encode())
        solver = site.wait_for_busy_solver(before)
    wait_until(lambda: not solver.is_running() or cpu_seconds(solver) > 20, "the solver to be stopped")
    assert not solver.is_running()
    site.assert_idle()
    assert metric(site.api, "sojourn_requests_total", route="/v1/spin", status="499") == 1


def test_small_requests_pass_while_long_work_fills_every_worker(site):
    before = site.cpu_so_far()
    locations = [submit(site.api, "spin", spin()) for _ in range(3)]
    wait_until(lambda: len(site.busy_solvers(before)) >= 2, "both workers to be busy")
    assert site.http.post("/v1/solve", json=fresh_solve()).status_code == 200
    assert site.http.post("/v1/optimize", json=STAFFING | fresh_solve()).status_code == 200
    assert [site.http.delete(location).json()["status"] for location in locations] == ["cancelled"] * 3
    site.assert_idle()


def test_logs_are_json_with_the_request_id_and_no_secret(site):
    location = submit(site.api, "solve", fresh_solve())
    assert site.http.get(location, headers={"X-Request-Id": "trace-1"}).headers["X-Request-Id"] == "trace-1"
    assert '"' not in site.http.get("/healthz", headers={"X-Request-Id": '"x'}).headers["X-Request-Id"]
    (line,) = [line for line in site.api.events("Request") if line["request_id"] == "trace-1"]
    assert (line["route"], line["status"]) == ("/v1/jobs/{id}", 200)
    output = site.api.output + site.computer.output
    assert all(json.loads(line)["level"] for line in output.splitlines())
    for secret in (KEY, OTHER_KEY, location.rpartition("/")[2]):
        assert secret not in output + site.http.get("/metrics").text
