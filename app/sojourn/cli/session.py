"""One run of a command: asks this process or a service, and prints the reply in the form asked for."""

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator

import typer

from sojourn import operations
from sojourn.cli import forecasts, tables, views
from sojourn.cli.draft import Draft, Json
from sojourn.cli.flags import Edits, Output
from sojourn.cli.notes import notes_in, warn
from sojourn.cli.requests import Options, build_request, read_bytes
from sojourn.cli.style import Style
from sojourn.cli.terminal import EXIT_CODES, ending_well, print_json, progress_bar
from sojourn.errors import InvalidError
from sojourn.planning.table import write_csv
from sojourn.spec.echo import did_you_mean, quoted


@contextlib.contextmanager
def open_session(output: Output) -> Iterator["Session"]:
    """Inside it, a problem ends the program with its message and exit code."""
    draft = Draft()
    # A pipeline that is cancelled must cancel its job too.
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with ending_well(output.as_json, draft.flags):
            if output.as_json and output.as_csv:
                raise InvalidError("Give --json or --csv, not both.")
            yield Session(output, draft)
    finally:
        signal.signal(signal.SIGTERM, on_terminate)


class Session:
    def __init__(self, output: Output, draft: Draft) -> None:
        self._output, self._draft = output, draft
        self._catalog: Json | None = None

    def answer(self, row: operations.Operation, path: str | None, edits: Edits, options: Options) -> None:
        try:
            reply = self._ask(row.name, *self._body(row, path, edits, options))
            self._print(row.name, reply)
        finally:
            warn(self._draft.notes)
        failed = next((item["error"] for item in reply.get("results", ()) if "error" in item), None)
        if failed:
            raise typer.Exit(EXIT_CODES.get(failed["code"], 1))

    def _body(
        self, row: operations.Operation, path: str | None, edits: Edits, options: Options
    ) -> tuple[object, Options]:
        """A request, or a file and its options."""
        if not row.takes_file:
            build_request(self._draft, row, path, edits, options, self)
            return self._draft.request, {}
        data = read_bytes(path)
        if row.takes_json and forecasts.is_request(data, path):
            forecasts.edit_request(self._draft, row.name, data, edits, options)
            return self._draft.request, {}
        names = row.options.model_fields if row.options else ()
        self._draft.flags |= {f"/{name}": "--" + name.replace("_", "-") for name in names}
        return data, forecasts.options_of_table(self._draft, row.name, edits, options)

    def fit(self, data: bytes, options: Options) -> Json:
        return self._ask("fit", data, options)

    def catalog(self) -> Json:
        if self._catalog is None:
            self._catalog = self._ask("catalog", None, {})
        return self._catalog

    def models(self, name: str | None, example: bool) -> None:
        if name is None and not example:
            self._print("models", self.catalog())
            return
        known = {model["name"]: model for model in self.catalog()["models"]}
        if name is None:
            raise InvalidError(f"Name the model, as in: sojourn models {next(iter(known))} --example")
        if name.lower() not in known:
            raise InvalidError(
                f"No model is named {quoted(name)}{did_you_mean(name, known)}: use {', '.join(known)}."
            )
        if example:
            print_json(known[name.lower()]["example"], readable=True)
        else:
            self._print("model", known[name.lower()])

    def _ask(self, operation: str, given: object, options: Options) -> Json:
        with progress_bar(operation) as on_progress:
            if self._output.url is None:
                return _in_process(operation, given, options, on_progress)
            from sojourn.client import Client

            with Client(self._output.url, on_progress=on_progress) as client:
                method: Callable[..., Json] = getattr(client, operation)
                return method() if operation == "catalog" else method(given, **options)

    def _style(self, operation: str, reply: Json) -> Style:
        """With the measures and distributions as whoever answered declares them."""
        if self._output.url is None:
            from sojourn.models.registry import ALL_MEASURES, ALL_VARIABLES

            own = operations.OPERATIONS[operation].implementation.declared
            every = (*own, *ALL_MEASURES.values(), *ALL_VARIABLES.values())
            declared = {item.name: vars(item) for item in every}
        else:
            declared = self.catalog().get("measures", {}) | self.catalog().get("distributions", {})
        unit = reply.get("best", {}).get("result", reply).get("time_unit")
        return Style(unit, declared, self._draft.request or {})

    def _print(self, kind: str, reply: Json) -> None:
        if self._output.as_json:
            print_json(reply)
            return
        notes = list(notes_in(reply))
        if self._output.as_csv:
            # As bytes, so that Windows does not double the line ends.
            typer.echo(_as_csv(kind, reply).encode(errors="replace"), nl=False)
        elif kind in views.OF_MEASURES:
            views.OF_MEASURES[kind](reply, self._style(kind, reply))
            # The view has shown which numbers are estimates.
            notes = [note for note in notes if note["code"] != "simulated"]
        else:
            views.show(kind, reply)
        sys.stdout.flush()
        warn(notes)


def _as_csv(kind: str, reply: Json) -> str:
    if kind in operations.OPERATIONS and operations.OPERATIONS[kind].has_csv:
        return operations.to_csv(kind, reply)
    table = tables.FOR_CSV.get(kind, tables.of_any)(reply)
    return write_csv(table.header, table.rows)


def _in_process(
    operation: str, given: object, options: Options, on_progress: Callable[[float], None]
) -> Json:
    if operation == "catalog":
        return dict(operations.catalog())
    request = operations.request_of(operation, given, options) if isinstance(given, bytes) else given
    return operations.run(operations.plan(operation, request), on_progress)
