"""One run of a command: asks this process or a service, and prints the reply in the form asked for."""

import signal
import sys
from collections.abc import Callable, Mapping
from typing import Any, Self

import typer

from sojourn.cli import tables, views
from sojourn.cli.requests import Edits, build_request, read_bytes
from sojourn.cli.terminal import EXIT_CODES, print_json, progress_bar, warn
from sojourn.errors import InvalidError
from sojourn.planning.table import to_csv, write_csv
from sojourn.spec.echo import did_you_mean, quoted

Json = dict[str, Any]


class Session:
    def __init__(self, url: str | None, as_json: bool, as_csv: bool) -> None:
        if as_json and as_csv:
            raise InvalidError("Give --json or --csv, not both.")
        self.url, self.as_json, self.as_csv = url, as_json, as_csv

    def __enter__(self) -> Self:
        # A pipeline that is cancelled must cancel its job too.
        self._on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
        return self

    def __exit__(self, *exception: object) -> None:
        signal.signal(signal.SIGTERM, self._on_terminate)

    def answer(self, operation: str, path: str | None, edits: Edits) -> None:
        notes: list[Mapping[str, str]] = []

        def fit(data: bytes, options: Mapping[str, str]) -> Json:
            fitted = self._ask("fit", data, options)
            notes.extend(note for note in fitted["warnings"] if note["code"] != "poor_fit")
            return fitted

        try:
            reply = self._ask(operation, build_request(path, edits, fit))
            self._print(operation, reply)
        finally:
            warn(notes)
        failed = next((item["error"] for item in reply.get("results", ()) if "error" in item), None)
        if failed:
            raise typer.Exit(EXIT_CODES.get(failed["code"], 1))

    def fit(self, path: str | None, options: Mapping[str, str]) -> None:
        self._print("fit", self._ask("fit", read_bytes(path), options))

    def models(self, name: str | None, example: bool) -> None:
        if example and name is None:
            raise InvalidError("Name the model, as in: sojourn models mg1 --example")
        catalog = self._ask("catalog", None)
        if name is None:
            self._print("models", catalog)
            return
        known = {model["name"]: model for model in catalog["models"]}
        if name.lower() not in known:
            raise InvalidError(
                f"No model is named {quoted(name)}{did_you_mean(name, known)}: use {', '.join(known)}."
            )
        if example:
            print_json(known[name.lower()]["example"], readable=True)
        else:
            self._print("model", known[name.lower()])

    def _ask(self, operation: str, request: Any, options: Mapping[str, str] | None = None) -> Json:
        with progress_bar(operation) as on_progress:
            if self.url is None:
                return _in_process(operation, request, options or {}, on_progress)
            from sojourn.client import Client

            with Client(self.url, on_progress=on_progress) as client:
                method: Callable[..., Json] = getattr(client, operation)
                return method() if operation == "catalog" else method(request, **(options or {}))

    def _print(self, kind: str, reply: Json) -> None:
        if self.as_json:
            print_json(reply)
            return
        if self.as_csv:
            # As bytes, so that Windows does not double the line ends.
            typer.echo(_as_csv(kind, reply).encode(errors="replace"), nl=False)
        else:
            views.VIEWS[kind](reply)
        sys.stdout.flush()
        warn(tables.warnings_in(reply))


def _as_csv(kind: str, reply: Json) -> str:
    if kind == "sweep":
        return to_csv(reply)
    table = tables.FOR_CSV[kind](reply)
    return write_csv(table.header, table.rows)


def _in_process(
    operation: str, request: Any, options: Mapping[str, str], on_progress: Callable[[float], None]
) -> Json:
    from sojourn import operations

    if operation == "catalog":
        return operations.catalog()
    if isinstance(request, bytes):
        request = operations.request_of(operation, request, options)
    return operations.run(operations.plan(operation, request), on_progress)
