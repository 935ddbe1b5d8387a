"""Access logs with a line for each request: nginx and its kin, Envoy, HAProxy and AWS's load balancers.

A line's fields are counted from 1 at each space outside quotes. One that is written key=value has that name.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from sojourn.files.document import Document
from sojourn.files.formats.reports import begin
from sojourn.files.limits import MOST_FIELDS
from sojourn.files.names import folded, names_a_timing
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.tables.cells import is_timing
from sojourn.files.tables.logs import Field, LogTable, Records
from sojourn.files.text import lines_of
from sojourn.files.timings import meaning
from sojourn.files.timings.measurements import Measurements
from sojourn.files.timings.samples import Schema, is_server_error, timings_of
from sojourn.spec.echo import listed, quoted

_LINES_LOOKED_AT = 50
# A closing quote ends a field even with no space after it, as in the common `"$http_user_agent"rt=...`.
_TOKEN = re.compile(r'[^\s"]*+"(?:[^"\\]++|\\.)*+"?|\S++')
_KEY = re.compile(r"([A-Za-z_][\w.-]{0,99})(?:=|:(?=\d++\.\d{3}\b(?!\.)))")
# What syslog, Docker Compose or kubectl puts before a line has such words, as in `nginx[12]:`.
_WORD = r'(?:[^\s,;"\[]++(?:\[\d++\]:)?|\[pod/\S++)'
_WRAPPED = re.compile(r"[\[(]?(\d++\.\d++)[\])]?[,;]?")
_ISO = r"\d{4}-\d\d-\d\dT[\d:.]++"
_STAMP = re.compile(rf"\[(?:\d\d/\w{{3}}/\d{{4}}:|{_ISO})")
_SECONDS = re.compile(r"\d{1,6}\.\d{3}")
# nginx lists a value for each upstream server that it tried.
_NEXT_ATTEMPT = re.compile(r"(?:, | : )(?=[\d-]|unix:)")
_ATTEMPTS = re.compile(r"(?:\d{1,6}\.\d{3}|-)(?:,(?:\d{1,6}\.\d{3}|-))++")
_REQUEST_TIMES = ("rt", "request time", "req time", "reqtime", "requesttime")
_BALANCER_TIMES = ("request_processing_time", "target_processing_time", "response_processing_time")
_BALANCER = ("time", "elb", "client", "target", *_BALANCER_TIMES, "status", "target_status", "received_bytes",
             "sent_bytes", "request", "user_agent")  # fmt: skip


class _Dialect(NamedTuple):
    format: str
    signature: re.Pattern[str]
    names: Callable[[list[str]], dict[int, str]]
    """The names of a typical line's fields, by position."""
    schema: Schema = Schema()
    fields: int | None = None
    """How many fields every line starts with, if what follows them varies."""


def _named(*names: str) -> Callable[[list[str]], dict[int, str]]:
    return lambda _: dict(enumerate(names))


def _first(tokens: list[str], test: Callable[[str], object], start: int = 0) -> int:
    return next((at for at in range(start, len(tokens)) if test(tokens[at])), len(tokens))


def _combined_names(tokens: list[str]) -> dict[int, str]:
    """The common and combined formats, with whatever was added before, between or after."""
    time = _first(tokens, _STAMP.match)
    request = _first(tokens, re.compile(r'"(?:\S++ \S|-").*').match, time)
    status = _first(tokens, re.compile(r'"?[1-5]\d\d"?').fullmatch, time + 1)
    names = {0: "client", time: "time", request: "request", status: "status"}
    if status == request + 1:
        names[status + 1] = "bytes"
        if all(token.startswith('"') for token in tokens[status + 2 : status + 4]) and status + 3 < len(
            tokens
        ):
            names |= {status + 2: "referer", status + 3: "user_agent"}
    # The Kubernetes ingress writes the request's length, its time and the upstream's name in brackets.
    if re.match(r"\d++ \d++\.\d{3} \[", " ".join(tokens[status + 4 : status + 7])):
        names |= {status + 4: "request_bytes", status + 5: "request_time", status + 6: "upstream"}
        address = _first(tokens, lambda token: not token.startswith("["), status + 7)
        names |= dict(enumerate(("upstream_addr", "upstream_bytes", "upstream_response_time"), address))
    return names


def _envoy_names(tokens: list[str]) -> dict[int, str]:
    """Istio puts details after the flags, so the two sizes and the duration are found as three numbers."""
    time = _first(tokens, _STAMP.match)
    names = dict(enumerate(("time", "request", "status", "flags"), time))
    for at in range(time + 4, min(len(tokens), time + 10) - 2):
        if all(token.isdecimal() for token in tokens[at : at + 3]):
            names |= dict(enumerate(("bytes_received", "bytes_sent", "duration"), at))
            if not tokens[min(at + 3, len(tokens) - 1)].startswith('"'):
                rest = (
                    "upstream_service_time",
                    "forwarded_for",
                    "user_agent",
                    "request_id",
                    "authority",
                    "upstream",
                )
                names |= dict(enumerate(rest, at + 3))
            break
    return names


_DIALECTS = (
    _Dialect(
        "alb",
        re.compile(rf"(?:https?|h2|grpcs|wss?) {_ISO}Z \S++ \S++ \S++ -?\d"),
        _named("type", *_BALANCER),
        Schema("target_processing_time", units=dict.fromkeys(_BALANCER_TIMES, "s"), unanswered="-1"),
        13,
    ),
    _Dialect(
        "elb",
        re.compile(rf"{_ISO}Z \S++ \S+:\d++ \S++ (?:(?:-1|\d++\.\d++) ){{3}}"),
        _named(*_BALANCER),
        Schema("target_processing_time", units=dict.fromkeys(_BALANCER_TIMES, "s"), unanswered="-1"),
        12,
    ),
    _Dialect(
        "nlb",
        re.compile(rf"tls \d\.\d {_ISO}Z? "),
        _named(
            "type",
            "version",
            "time",
            "elb",
            "listener",
            "client",
            "target",
            "connection_time",
            "handshake_time",
        ),
        Schema("connection_time", units={"connection_time": "ms", "handshake_time": "ms"}),
        9,
    ),
    _Dialect(
        "envoy",
        re.compile(
            rf'(?:{_WORD} ++){{0,6}}\[{_ISO}(?:Z|[-+][\d:]++)\] "[^"]*+" \d{{1,3}} (?:-|[A-Z][A-Za-z,]*+) '
        ),
        _envoy_names,
        Schema("duration", units={"duration": "ms", "upstream_service_time": "ms"}),
    ),
    _Dialect(
        "nginx",
        re.compile(rf'(?:{_WORD},? ++|\[[\d.:a-f]++\] |"[^"]*+" ){{0,12}}{_STAMP.pattern}[^\]]*+\] [^"]*+"'),
        _combined_names,
    ),
    _Dialect(
        "logfmt",
        re.compile(r'(?:[^\s,;"=]++ ){0,4}(?:[A-Za-z_][\w.-]{0,99}=(?:"[^"]*+"|\S*+)(?: ++|$)){2}'),
        _named(),
        fields=2,
    ),
)


def read_log(document: Document, reading: FitReading) -> Measurements | None:
    lines = list(islice(filter(_is_record, lines_of(document.report)), _LINES_LOOKED_AT))
    for dialect in _DIALECTS if document.delimiter in (None, " ") else ():
        # A container's output has other messages between its requests.
        if 3 * len(own := [line for line in lines if dialect.signature.match(line.lstrip())]) > len(lines):
            begin(dialect.format, reading, "metric")
            table = _table(document.text, dialect, own, reading)
            schema = replace(dialect.schema, outcome=("status", is_server_error))
            if dialect.format == "nginx":
                schema = _with_nginx_times(table, schema, reading)
            elif schema.timing and schema.timing not in table.names and reading.options.column is None:
                bad_option(
                    "column", "Give column and unit, as the log has not the usual fields, or no duration"
                )
            return timings_of(table, reading, schema)
    return None


def _is_record(line: str) -> bool:
    return bool(line) and not line.isspace() and not line.startswith("#")


def _tokens(line: str) -> list[str]:
    return _TOKEN.findall(_NEXT_ATTEMPT.sub(",", line))


def _table(text: str, dialect: _Dialect, lines: list[str], reading: FitReading) -> LogTable:
    rows = [_tokens(line) for line in lines]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    typical = max((row for row in rows if len(row) == width), key=lambda row: -row.count("-"))[:MOST_FIELDS]
    names = dialect.names(typical)
    keys = {at: key[1] for at, token in enumerate(typical) if at not in names and (key := _KEY.match(token))}
    first_key = min(keys, default=width)
    fields = [
        _keyed(keys[at], at, first_key)
        if at in keys
        else _placed(names.get(at, ""), at, width if at > first_key else None)
        for at in range(len(typical))
    ]
    rarer = dict.fromkeys(key[1] for row in rows for token in row[first_key:] if (key := _KEY.match(token)))
    fields += [_keyed(key, 0, first_key) for key in rarer if key not in keys.values()][:MOST_FIELDS]
    fields += _request_parts(fields)

    def fits(line: str, tokens: list[str]) -> bool:
        if dialect.fields:
            return len(tokens) >= dialect.fields and bool(dialect.signature.match(line.lstrip()))
        return len(tokens) == width or bool(
            keys and len(tokens) > first_key and _KEY.match(tokens[first_key])
        )

    def records() -> Records:
        for number, line in enumerate(lines_of(text), 1):
            if not _is_record(line):
                continue
            tokens = _tokens(line)
            yield number, tokens if fits(line, tokens) else line

    return LogTable(fields, records, reading)


def _value(token: str) -> str:
    """Without the punctuation around it. The times of several attempts are added up."""
    value = token.removesuffix(",").strip('"')
    if value[-1:] in "]);" and (wrapped := _WRAPPED.fullmatch(value)):
        return wrapped[1]
    if "," in value and _ATTEMPTS.fullmatch(value):
        return f"{sum(map(float, _SECONDS.findall(value))):.3f}" if "." in value else "-"
    return value


def _placed(name: str, at: int, width: int | None) -> Field:
    """With a `width`, the position holds only in lines of that many fields."""

    def get(tokens: list[str]) -> str:
        if at >= len(tokens) or (width and len(tokens) != width):
            return ""
        if name == "time" and tokens[at].startswith("[") and not tokens[at].endswith("]"):
            return " ".join(tokens[at : at + 2])
        return _value(tokens[at])

    return Field(name, get)


def _keyed(key: str, usual: int, first_key: int) -> Field:
    starts = (f"{key}=", f"{key}:")

    def get(tokens: list[str]) -> str:
        for token in (*tokens[usual : usual + 1], *tokens[first_key:MOST_FIELDS]):
            if token.startswith(starts):
                return _value(token[len(key) + 1 :])
        return ""

    return Field(key, get)


def _request_parts(fields: list[Field]) -> list[Field]:
    """The method, and the path without its host and query, for `labels` to pick by."""
    named = {field.name: field.get for field in fields}
    if not (request := named.get("request")):
        return []
    parts = [
        Field("method", lambda tokens: request(tokens).partition(" ")[0]),
        Field("path", lambda tokens: re.sub(r"^\S*+ ?(?:\w++://[^/ ]*+)?|[? ].*", "", request(tokens))),
    ]
    return [part for part in parts if part.name not in named]


def _with_nginx_times(table: LogTable, schema: Schema, reading: FitReading) -> Schema:
    """nginx writes each time as seconds with three decimals. Apache's whole numbers must be asked for."""
    cells = {
        at: meaning.filled(table, at)
        for at, name in enumerate(table.names)
        if name not in ("status", "bytes")
    }
    times = [at for at, found in cells.items() if found and all(map(_SECONDS.fullmatch, found))]
    for at in times:
        table.names[at] = table.names[at] or str(at + 1)
    schema = replace(schema, units={table.names[at]: "s" for at in times})
    if reading.options.column is not None:
        return schema
    named = [at for at in cells if folded(table.names[at]) in _REQUEST_TIMES]
    named = named or [
        at for at in cells if names_a_timing(table.names[at]) and "upstream" not in table.names[at]
    ]
    # Traefik's durations carry their unit.
    written = [
        at for at, found in cells.items() if found and all(x[-1] == "s" and is_timing(x) for x in found)
    ]
    # The request's time holds those of its upstream.
    longest = sorted(times, key=lambda at: -sum(map(float, cells[at])))
    if not (found := named or longest or written):
        numbers = [str(at + 1) for at, found in cells.items() if found and all(map(is_timing, found))]
        cure = (
            f"If one of the fields {listed(numbers)} is, give it as column, with its unit. Or else add"
            if numbers
            else "Add"
        )
        bad_option(
            "column",
            f"No field of the log looks like a duration. {cure} $request_time to the log's format. For the "
            'gaps between requests, give column as "time"',
        )
    name = table.names[found[0]] or str(found[0] + 1)
    if not named:
        reading.warn("column_assumed", f"Took the field {quoted(name)} as the time of each request.")
    return replace(schema, timing=name)
