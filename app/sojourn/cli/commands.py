"""The commands and their flags."""

import typer

app = typer.Typer(add_completion=False, no_args_is_help=True)


@app.command()
def serve(host: str | None = None, port: int | None = None, workers: int | None = None) -> None:
    """Start the HTTP service."""
    from sojourn.api.server import serve

    serve(host=host, port=port, workers=workers)


@app.command()
def worker(workers: int | None = None) -> None:
    """Start a worker that takes its tasks from Redis."""
    from sojourn.runtime.worker import work

    work(workers=workers)
