"""Names the code that computes, so that the answers of two builds are never taken for each other."""

import contextlib
import functools
import hashlib
from importlib import metadata
from pathlib import Path

import sojourn

NUMERICAL_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "python-calamine")
"""Those whose version can change a number. Their metadata is read, so that none need be imported."""


@functools.cache
def solver_version() -> str:
    """Changes with anything that could change a reply. It names the shared cache and the task queues."""
    digest = hashlib.sha256()
    for name in NUMERICAL_PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            digest.update(f"{name} {metadata.version(name)}\n".encode())
    for path in sorted(Path(sojourn.__file__).parent.rglob("*.py")):
        # A checkout on Windows may have other line ends, and is the same code.
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{sojourn.__version__}-{digest.hexdigest()[:12]}"
