"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

from collections.abc import Callable
from typing import Annotated

import typer

from sojourn import __version__
from sojourn.cli import flags
from sojourn.cli.terminal import ending_well
from sojourn.operations import OPERATIONS

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit codes: 0 answered, 1 failed, 2 bad input, 3 unstable, 4 infeasible, "
    "5 past a limit or unsupported, 6 no answer from the service, 130 interrupted.",
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sojourn {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
    ] = False,
) -> None:
    """Exact answers to queueing questions.

    \b
    From your own timings to a p99:
      sojourn solve --service timings.csv --unit ms --rate 20/s
    """


def _about_a_system(operation: str) -> Callable[..., None]:
    def command(
        request: flags.Request = None,
        service: flags.Service = None,
        rate: flags.Rate = None,
        servers: flags.Servers = None,
        changes: flags.Changes = None,
        column: flags.Column = None,
        unit: flags.Unit = None,
        metric: flags.Metric = None,
        labels: flags.Labels = None,
        decimal: flags.Decimal = None,
        encoding: flags.Encoding = None,
        skip_invalid: flags.SkipInvalid = False,
        url: flags.Url = None,
        as_json: flags.AsJson = False,
        as_csv: flags.AsCsv = False,
    ) -> None:
        from sojourn.cli.requests import Edits
        from sojourn.cli.session import Session

        options = _given(column, unit, metric, labels, decimal, encoding, skip_invalid)
        with ending_well(as_json), Session(url, as_json, as_csv) as session:
            session.answer(operation, request, Edits(service, rate, servers, changes or [], options))

    return command


def _given(*values: str | bool | None) -> dict[str, str]:
    names = ("column", "unit", "metric", "labels", "decimal", "encoding", "skip_invalid")
    return {name: str(value) for name, value in zip(names, values, strict=True) if value not in (None, False)}


for _row in OPERATIONS.values():
    if _row.takes_system:
        app.command(_row.name, help=f"{_row.summary}.")(_about_a_system(_row.name))


@app.command()
def batch(
    request: flags.Request = None,
    url: flags.Url = None,
    as_json: flags.AsJson = False,
    as_csv: flags.AsCsv = False,
) -> None:
    """Answer many requests. The exit code is that of the first to fail."""
    from sojourn.cli.requests import Edits
    from sojourn.cli.session import Session

    with ending_well(as_json), Session(url, as_json, as_csv) as session:
        session.answer("batch", request, Edits())


@app.command()
def fit(
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            help="CSV, JSON, Prometheus or OpenTelemetry. By default, or with -, standard input.",
        ),
    ] = None,
    column: flags.Column = None,
    unit: flags.Unit = None,
    metric: flags.Metric = None,
    labels: flags.Labels = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    skip_invalid: flags.SkipInvalid = False,
    url: flags.Url = None,
    as_json: flags.AsJson = False,
    as_csv: flags.AsCsv = False,
) -> None:
    """Turn a file of timings into a time law."""
    from sojourn.cli.session import Session

    with ending_well(as_json), Session(url, as_json, as_csv) as session:
        session.fit(file, _given(column, unit, metric, labels, decimal, encoding, skip_invalid))


@app.command()
def models(
    name: Annotated[str | None, typer.Argument(metavar="MODEL", help="Describe this one in full.")] = None,
    example: Annotated[bool, typer.Option("--example", help="Print only a request for the model.")] = False,
    url: flags.Url = None,
    as_json: flags.AsJson = False,
    as_csv: flags.AsCsv = False,
) -> None:
    """List the models, or give one model's fields, limits and example."""
    from sojourn.cli.session import Session

    with ending_well(as_json), Session(url, as_json, as_csv) as session:
        session.models(name, example)


@app.command()
def serve(
    host: flags.Host = None,
    port: flags.Port = None,
    workers: flags.Workers = None,
    data_dir: flags.DataDir = None,
    log_level: flags.LogLevel = None,
) -> None:
    """Start the HTTP service. Every setting is also a SOJOURN_* variable."""
    from sojourn.api import server

    with ending_well():
        server.serve(host=host, port=port, workers=workers, data_dir=data_dir, log_level=log_level)


@app.command()
def worker(workers: flags.Workers = None, log_level: flags.LogLevel = None) -> None:
    """Start a worker that takes its tasks from SOJOURN_REDIS_URL."""
    from sojourn.runtime.worker import work

    with ending_well():
        work(workers=workers, log_level=log_level)
