"""The arguments and flags that commands share."""

from typing import Annotated, Any

from typer import Argument, Option

_CHANGE, _FILE, _OUTPUT = "Change the request", "Read the timings", "Output"


def _text(panel: str | None, name: str, metavar: str, help: str) -> Any:
    return Option(name, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


Request = Annotated[
    str | None,
    Argument(metavar="REQUEST", help="A JSON or YAML file. By default, or with -, standard input."),
]
Url = Annotated[
    str | None,
    Option("--url", metavar="URL", help="Ask this service. Its key comes from SOJOURN_API_KEY."),
]
AsJson = Annotated[bool, Option("--json", help="Print the whole reply as JSON.", rich_help_panel=_OUTPUT)]
AsCsv = Annotated[bool, Option("--csv", help="Print the main table as CSV.", rich_help_panel=_OUTPUT)]

Service = Annotated[
    str | None,
    _text(_CHANGE, "--service", "FILE", "Serve in these times: a file of timings, or a saved reply of fit."),
]
Rate = Annotated[str | None, _text(_CHANGE, "--rate", "RATE", "The arrival rate, such as 20/s or 200/h.")]
Servers = Annotated[int | None, _text(_CHANGE, "--servers", "N", "The number of servers.")]
Changes = Annotated[
    list[str] | None,
    _text(_CHANGE, "--set", "PATH=VALUE", "Set any field, as in system.capacity=50. May be repeated."),
]

Column = Annotated[str | None, _text(_FILE, "--column", "NAME", "The column, by name or position from 1.")]
Unit = Annotated[str | None, _text(_FILE, "--unit", "UNIT", "The unit of plain numbers, such as ms.")]
Metric = Annotated[str | None, _text(_FILE, "--metric", "NAME", "The Prometheus or OpenTelemetry metric.")]
Labels = Annotated[
    str | None, _text(_FILE, "--labels", "A=B,C!=D", "Keep the series or rows with these values.")
]
Decimal = Annotated[str | None, _text(_FILE, "--decimal", "MARK", "The decimal mark: point or comma.")]
Encoding = Annotated[str | None, _text(_FILE, "--encoding", "NAME", "The code page, such as cp1251.")]
SkipInvalid = Annotated[
    bool, Option("--skip-invalid", help="Leave out bad rows, with a warning.", rich_help_panel=_FILE)
]

Host = Annotated[str | None, _text(None, "--host", "HOST", "The address to listen on (127.0.0.1).")]
Port = Annotated[int | None, _text(None, "--port", "PORT", "The port to listen on (8000).")]
Workers = Annotated[int | None, _text(None, "--workers", "N", "Solver processes (one a core).")]
DataDir = Annotated[str | None, _text(None, "--data-dir", "FOLDER", "Where jobs are kept.")]
LogLevel = Annotated[str | None, _text(None, "--log-level", "LEVEL", "debug, info, warning or error.")]
