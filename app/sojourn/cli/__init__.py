"""The `sojourn` command."""

import os


def main() -> None:
    # Threads only slow the small matrices here. This must come before numpy loads.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    from sojourn.cli.commands import app

    app(prog_name="sojourn")
