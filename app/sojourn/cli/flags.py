"""The arguments and flags of the commands, in groups. A row of the table of operations names its groups."""

from collections.abc import Collection
from dataclasses import dataclass
from inspect import Parameter
from typing import Annotated, Any

from pydantic import BaseModel
from typer import Argument, Option

_SYSTEM, _TIMES, _STUDY = "The system", "Its service time", "What to find"
_CLIENTS = "Giving up and trying again"
_METHOD, _FILE, _OUTPUT = "How to compute", "Read the file", "Output"

Text = str | None


def _text(panel: str | None, name: str, metavar: str, help: str, *other_names: str) -> Any:
    return Option(name, *other_names, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


def _switch(panel: str | None, name: str, help: str) -> Any:
    return Option(name, help=help, rich_help_panel=panel)


@dataclass(frozen=True)
class System:
    rate: Annotated[Text, _text(_SYSTEM, "--rate", "RATE", "The arrival rate, such as 200/s or 50/h.")] = None
    servers: Annotated[
        Text,
        _text(
            _SYSTEM, "--servers", "N", "How many are served at once: threads, workers or agents.", "--threads"
        ),
    ] = None
    queue: Annotated[
        Text, _text(_SYSTEM, "--queue", "N", "Places to wait. Further arrivals are lost.", "--queue-size")
    ] = None
    capacity: Annotated[Text, _text(_SYSTEM, "--capacity", "N", "Places to wait or be served, in all.")] = (
        None
    )
    replicas: Annotated[
        Text, _text(_SYSTEM, "--replicas", "N", "Copies of those servers and that queue, which share --rate.")
    ] = None
    balancer: Annotated[
        Text,
        _text(
            _SYSTEM, "--balancer", "NAME", "random (the default), round_robin, least_loaded or two_choices."
        ),
    ] = None
    p50: Annotated[Text, _text(_TIMES, "--p50", "TIME", "The median, without queueing, such as 40ms.")] = None
    p90: Annotated[Text, _text(_TIMES, "--p90", "TIME", "The 90th percentile.")] = None
    p95: Annotated[Text, _text(_TIMES, "--p95", "TIME", "The 95th percentile.")] = None
    p99: Annotated[Text, _text(_TIMES, "--p99", "TIME", "The 99th percentile.")] = None
    p999: Annotated[Text, _text(_TIMES, "--p999", "TIME", "The 99.9th percentile.", "--p99.9")] = None
    mean: Annotated[Text, _text(_TIMES, "--mean", "TIME", "The mean. Alone, it gives exponential times.")] = (
        None
    )
    std: Annotated[
        Text, _text(_TIMES, "--std", "TIME", "The standard deviation. With --mean, it gives lognormal times.")
    ] = None
    service: Annotated[
        Text, _text(_TIMES, "--service", "FILE", "Or a file of timings, a saved reply of fit, or a law.")
    ] = None


@dataclass(frozen=True)
class Retries:
    timeout: Annotated[
        Text,
        _text(
            _CLIENTS, "--timeout", "TIME", "A client stops waiting for its reply. The work still gets done."
        ),
    ] = None
    attempts: Annotated[
        Text, _text(_CLIENTS, "--attempts", "N", "The most tries of a request, with the first. By default 1.")
    ] = None
    backoff: Annotated[Text, _text(_CLIENTS, "--backoff", "TIME", "The pause before each retry.")] = None


@dataclass(frozen=True)
class Patience:
    fixed_patience: Annotated[
        Text,
        _text(
            _CLIENTS, "--fixed-patience", "TIME", "Everyone leaves the queue after waiting exactly so long."
        ),
    ] = None
    mean_patience: Annotated[
        Text,
        _text(
            _CLIENTS, "--mean-patience", "TIME", "Each leaves the queue at random, after so long on average."
        ),
    ] = None
    patience: Annotated[
        Text, _text(_CLIENTS, "--patience", "LAW", "Or any law of the time until leaving the queue, in JSON.")
    ] = None


@dataclass(frozen=True)
class Changes:
    changes: Annotated[
        list[str] | None,
        _text(None, "--set", "PATH=VALUE", "Set any field, as in system.order=lifo. May be repeated."),
    ] = None


@dataclass(frozen=True)
class Method:
    method: Annotated[
        Text, _text(_METHOD, "--method", "NAME", "auto (the default), exact, approximate or simulate.")
    ] = None
    precision: Annotated[
        Text,
        _text(_METHOD, "--precision", "SHARE", "The relative margin of error to simulate to, such as 0.5%."),
    ] = None


@dataclass(frozen=True)
class Run:
    customers: Annotated[Text, _text(_METHOD, "--customers", "N", "How many arrivals to measure.")] = None
    seed: Annotated[Text, _text(_METHOD, "--seed", "N", "The same seed gives the same reply.")] = None


@dataclass(frozen=True)
class Ranges:
    vary: Annotated[
        list[str] | None,
        _text(
            _STUDY,
            "--vary",
            "FIELD=RANGE",
            "A range is FROM..TO or FROM..TO..STEP. The system's flags take one too: --servers 16..32.",
        ),
    ] = None


@dataclass(frozen=True)
class Columns:
    measures: Annotated[
        list[str] | None,
        _text(_STUDY, "--measure", "NAME", "A column, such as sojourn.p99. May be repeated."),
    ] = None


@dataclass(frozen=True)
class Goal:
    at_most: Annotated[
        list[str] | None, _text(_STUDY, "--at-most", "NAME=VALUE", "A bound, such as sojourn.p99=500ms.")
    ] = None
    at_least: Annotated[
        list[str] | None, _text(_STUDY, "--at-least", "NAME=VALUE", "A bound, such as service_level@20s=80%.")
    ] = None
    minimize: Annotated[
        Text, _text(_STUDY, "--minimize", "NAME", "What to make small: by default, the one varied field.")
    ] = None
    maximize: Annotated[
        Text, _text(_STUDY, "--maximize", "NAME", "What to make large: by default, a varied rate.")
    ] = None


@dataclass(frozen=True)
class Output:
    url: Annotated[
        Text, _text(None, "--url", "URL", "Ask this service. Its key comes from SOJOURN_API_KEY.")
    ] = None
    as_json: Annotated[bool, _switch(_OUTPUT, "--json", "Print the whole reply as JSON.")] = False
    as_csv: Annotated[bool, _switch(_OUTPUT, "--csv", "Print the main table as CSV.")] = False


@dataclass(frozen=True)
class Edits(System, Retries, Patience, Changes, Method, Run, Ranges, Columns, Goal):
    """Everything that flags may say of a request."""


GROUPS: dict[str, tuple[Any, ...]] = {
    "system": (System, Retries, Patience),
    "method": (Method,),
    "run": (Run,),
    "grid": (Ranges, Columns),
    "goal": (Ranges, Goal),
}


PLACES: dict[str, dict[str, str]] = {
    "timeline": {"servers": "system.servers", "patience": "system.patience", "at": "report.tail_at"},
    "staff": {
        "level": "service_level.min",
        "at": "service_level.at",
        "formula": "service_level.formula",
        **{name: name for name in ("shrinkage", "max_occupancy", "max_mean_wait", "patience", "max_abandon")},
        **{name: name for name in ("carry_over", "start")},
    },
}
"""The options of a table that are not about reading it, and where a JSON request holds the same."""


def input_argument(takes_json: bool, takes_file: bool) -> Parameter:
    kinds = ["a file as its tool saved it, such as CSV"] * takes_file + [
        "a request in JSON or YAML"
    ] * takes_json
    help = ", or ".join(kinds)
    argument = Argument(
        metavar="FILE" if takes_file else "REQUEST",
        help=f"A{help[1:]}. By default, or with -, standard input.",
    )
    return _parameter("path", Annotated[Text, argument], None)


def of_options(options: type[BaseModel], targets: Collection[str]) -> list[Parameter]:
    """A flag for each option of a file. Its value stays text, as in a query, for the option to check."""
    found = []
    for name, field in sorted(options.model_fields.items(), key=lambda item: item[0] not in targets):
        if name == "patience":  # The group `Patience` has flags for it.
            continue
        flag, help = "--" + name.replace("_", "-"), " ".join((field.description or "").split())
        help = help.replace("`", "")
        panel = _STUDY if name in targets else _FILE
        if field.annotation is bool:
            found.append(_parameter(name, Annotated[bool, _switch(panel, flag, help)], False))
        else:
            found.append(_parameter(name, Annotated[Text, _text(panel, flag, "TEXT", help)], None))
    return found


def _parameter(name: str, annotation: Any, default: Any) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


Host = Annotated[Text, _text(None, "--host", "HOST", "The address to listen on (127.0.0.1).")]
Port = Annotated[int | None, _text(None, "--port", "PORT", "The port to listen on (8000).")]
Workers = Annotated[int | None, _text(None, "--workers", "N", "Solver processes (one a core).")]
DataDir = Annotated[Text, _text(None, "--data-dir", "FOLDER", "Where jobs are kept.")]
LogLevel = Annotated[Text, _text(None, "--log-level", "LEVEL", "debug, info, warning or error.")]
