"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

import dataclasses
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

import typer

from sojourn import __version__
from sojourn.cli import flags
from sojourn.cli.terminal import ending_well
from sojourn.operations import OPERATIONS, Operation

Command = Callable[..., None]


EXAMPLES = {
    "solve": "--rate 200/s --servers 16 --p50 40ms --p99 400ms --timeout 1s",
    "optimize": "--rate 200/s --p50 40ms --p99 400ms --at-most sojourn.p99=450ms",
    "sweep": "--rate 200/s --servers 14..18 --mean 65ms --measure sojourn.p99",
    "timeline": "forecast.csv --servers 28 --at 20s",
    "staff": "forecast.csv --level 80% --at 20s --shrinkage 30%",
    "fit": "timings.csv --column elapsed_ms",
}


def _example(name: str) -> str:
    return f"\n\n\b\nFor example:\n  sojourn {name} {EXAMPLES[name]}" if name in EXAMPLES else ""


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sojourn {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
    ] = False,
) -> None:
    """Answers to queueing questions: exact, or with an error bar.

    \b
    The latency of a pool, and the fewest servers that keep its p99:
      sojourn solve --rate 200/s --servers 16 --p50 40ms --p99 400ms --timeout 1s
      sojourn optimize --rate 200/s --p50 40ms --p99 400ms --at-most sojourn.p99=450ms

    \b
    The people that a day of calls needs:
      sojourn staff forecast.csv --level 80% --at 20s --shrinkage 30%
    """


def _with_flags(command: Command, own: list[Parameter], *groups: Any) -> Command:
    """Give a function of `**given` the signature from which typer makes flags."""
    grouped = [parameter for group in groups for parameter in signature(group).parameters.values()]
    parameters = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in (*grouped, *own)]
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _taken(group: Any, given: dict[str, Any]) -> Any:
    return group(
        **{field.name: given.pop(field.name) for field in dataclasses.fields(group) if field.name in given}
    )


def _command_of(row: Operation) -> Command:
    def command(path: str | None, **given: Any) -> None:
        from sojourn.cli.session import open_session

        # An option of a file may share its name with a flag of another command.
        read = {option.name: given.pop(option.name) for option in of_file}
        output, edits = _taken(flags.Output, given), _taken(flags.Edits, given)
        options = {name: str(value) for name, value in read.items() if value not in (None, False)}
        with open_session(output) as session:
            session.answer(row, path, edits, options)

    groups = [group for name in row.flags for group in flags.GROUPS[name]] + [flags.Changes] * row.takes_json
    # The file of --service is read as `fit` reads it.
    file_options = OPERATIONS["fit"].options if "system" in row.flags else row.options
    places = flags.PLACES.get(row.name, {})
    groups += [flags.Patience] * ("patience" in places)
    of_file = flags.of_options(file_options, places) if file_options else []
    own = [flags.input_argument(row.takes_json, row.takes_file), *of_file]
    return _with_flags(command, own, *groups, flags.Output)


def models(
    name: Annotated[str | None, typer.Argument(metavar="MODEL", help="Describe this one in full.")] = None,
    example: Annotated[bool, typer.Option("--example", help="Print only a request for the model.")] = False,
    **output: Any,
) -> None:
    """List the models, or give one model's fields, limits and example."""
    from sojourn.cli.session import open_session

    with open_session(flags.Output(**output)) as session:
        session.models(name, example)


_with_flags(models, list(signature(models).parameters.values())[:-1], flags.Output)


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


def worker(workers: flags.Workers = None, log_level: flags.LogLevel = None) -> None:
    """Start a worker that takes its tasks from SOJOURN_REDIS_URL."""
    from sojourn.runtime.worker import work

    with ending_well():
        work(workers=workers, log_level=log_level)


def build_app() -> typer.Typer:
    """A command for each row of the table of operations, and those that compute nothing."""
    built = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        epilog="Exit codes: 0 answered, 1 failed, 2 bad input, 3 unstable, 4 infeasible, "
        "5 past a limit or unsupported, 6 no answer from the service, 130 interrupted.",
    )
    for row in OPERATIONS.values():
        built.command(row.name, help=f"{row.summary}.{_example(row.name)}")(_command_of(row))
    for command in (models, serve, worker):
        built.command()(command)
    return built


app = build_app()
