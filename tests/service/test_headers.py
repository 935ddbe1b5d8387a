"""Limits on everything in a request but its body, and how `Prefer` and `Accept` are read."""

import contextlib
import http.client
import json
import select
import socket

import pytest

from sojourn.api.intake import wants_csv, wants_job
from tests.servers import running_server
from tests.service.deployment import fresh_solve, metric

MEBIBYTE = 2**20
GET = b"GET /healthz HTTP/1.1\r\nHost: x\r\n"
CHUNKED = b"POST /v1/solve HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"
PATIENCE = 20


@pytest.fixture(scope="module")
def server():
    with running_server(header_timeout=1, request_timeout=2, max_body_bytes=1000) as server:
        yield server


@pytest.fixture
def caller(server):
    url = server.http.base_url
    with socket.create_connection((url.host, url.port), PATIENCE) as connection:
        yield connection


def reply_to(caller):
    reply = http.client.HTTPResponse(caller)
    reply.begin()
    return reply.status, json.loads(reply.read())


def is_readable(caller, seconds=0):
    return bool(select.select([caller], [], [], seconds)[0])


def assert_closed(caller):
    with contextlib.suppress(ConnectionError):
        assert caller.recv(1) == b""


def trickle(caller, piece):
    """Keep sending until the service has something to say."""
    for _ in range(10 * PATIENCE):
        if is_readable(caller, 0.1):
            return
        caller.sendall(piece)
    pytest.fail("the service was still listening")


@pytest.mark.parametrize("last", [b"", b"Connection: close\r\n"])
def test_a_reply_with_no_body_is_not_held_back(caller, last):
    caller.sendall(b"HEAD /healthz HTTP/1.1\r\n" + last + b"\r\n")
    reply = http.client.HTTPResponse(caller, method="HEAD")
    reply.begin()
    assert (reply.status, reply.read()) == (200, b"")


def test_large_but_sane_head_is_answered(caller):
    head = b"GET /healthz?" + b"q" * 8000 + b" HTTP/1.1\r\nCookie: " + b"c" * 50_000 + b"\r\n"
    for _ in range(3):
        caller.sendall(head + b"A: b\r\n" * 100 + b"\r\n")
        assert reply_to(caller)[0] == 200


@pytest.mark.parametrize(
    ("head", "status", "code"),
    [
        (GET + b"Cookie: " + b"c" * 66_000 + b"\r\n\r\n", 431, "too_large"),
        (GET + b"A: b\r\n" * 300 + b"\r\n", 431, "too_large"),
        (b"GET /healthz?" + b"q" * 9000 + b" HTTP/1.1\r\n\r\n", 414, "too_large"),
        (b"\x16\x03\x01 not HTTP", 400, "malformed"),
        (CHUNKED + b"not a chunk\r\n", 400, "malformed"),
    ],
    ids=["large header", "many headers", "long URL", "not HTTP", "bad chunk"],
)
def test_bad_head_gets_a_problem(server, caller, head, status, code):
    before = metric(server, "sojourn_requests_total", status=str(status))
    caller.sendall(head)
    found, problem = reply_to(caller)
    assert (found, problem["status"], problem["code"]) == (status, status, code)
    assert_closed(caller)
    assert metric(server, "sojourn_requests_total", status=str(status)) == before + 1


@pytest.mark.parametrize(
    ("start", "filler", "status"),
    [
        (b"GET /", b"a", 414),
        (GET + b"Cookie: ", b"c", 431),
        (GET, b"n", 431),
        (GET, b"A: b\r\n", 431),
        (b"", b"\r\n", 431),
        (CHUNKED + b"1;extension=", b"e", 431),
        (CHUNKED + b"1\r\n{\r\n0\r\nTrailer: ", b"t", 431),
    ],
    ids=["URL", "value", "name", "headers", "blank lines", "chunk extension", "trailer"],
)
def test_endless_part_is_refused_before_it_ends(caller, start, filler, status):
    caller.sendall(start + filler * MEBIBYTE)
    assert reply_to(caller)[0] == status


@pytest.mark.parametrize("earlier", [0, 1], ids=["first request", "second request"])
def test_head_that_trickles_in_is_cut_off(caller, earlier):
    for _ in range(earlier):
        caller.sendall(GET + b"\r\n")
        assert reply_to(caller)[0] == 200
    caller.sendall(GET + b"Slow: ")
    trickle(caller, b"z")
    assert reply_to(caller)[0] == 408


def test_connection_that_says_nothing_is_closed(caller):
    assert_closed(caller)


def test_idle_connection_outlives_the_time_for_a_head(caller):
    caller.sendall(GET + b"\r\n")
    assert reply_to(caller)[0] == 200
    assert not is_readable(caller, 1.5)


def test_refused_body_cannot_trickle_for_ever(caller):
    caller.sendall(b"POST /v1/solve HTTP/1.1\r\nContent-Length: 1000000\r\n\r\n")
    assert reply_to(caller)[0] == 413
    trickle(caller, b" ")
    assert_closed(caller)


@pytest.mark.parametrize(("count", "all_answered"), [(100, True), (1000, False)])
def test_pipeline_is_bounded(caller, count, all_answered):
    caller.sendall((GET + b"\r\n") * (count - 1) + GET + b"Connection: close\r\n\r\n")
    replies = b""
    with contextlib.suppress(ConnectionError):
        while data := caller.recv(MEBIBYTE):
            replies += data
    assert (replies.count(b"200 OK") == count) == all_answered


def test_trailer_is_no_header(caller):
    body = json.dumps(fresh_solve() | {"report": {"distributions": []}}).encode()
    caller.sendall(CHUNKED + b"%x\r\n%s\r\n0\r\nPrefer: respond-async\r\n\r\n" % (len(body), body))
    assert reply_to(caller)[0] == 200


@pytest.mark.parametrize(
    ("lines", "wanted"),
    [
        (["respond-async"], True),
        (['respond-async=""'], True),
        (['Respond-Async = "" ; a=b, wait=10'], True),
        (["wait=10", 'note="a, b\\"", respond-async'], True),
        (['note="a, respond-async, b"'], False),
        (["wait=10; respond-async"], False),
        (["respond-async=no", "respond-async"], False),
        (['respond-async="no"'], False),
        (["respond-asynchronously"], False),
    ],
)
def test_prefer_is_read_as_rfc_7240_says(lines, wanted):
    assert (
        wants_job([(b"accept", b"respond-async"), *((b"prefer", line.encode()) for line in lines)]) == wanted
    )


@pytest.mark.parametrize(
    ("accept", "wanted"),
    [
        ("text/csv; charset=utf-8, application/json", True),
        ("text/csv;q=0.4, application/json;q=0.5", False),
        ('application/json;q=0.5;note="a,text/csv,b"', False),
        ('text/csv;note=";q=0"', True),
    ],
)
def test_quoted_text_in_accept_is_only_text(accept, wanted):
    assert wants_csv({b"accept": accept.encode()}) == wanted
