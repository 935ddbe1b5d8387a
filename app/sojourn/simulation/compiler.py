"""Compiles event loops with numba, and keeps the machine code on disk.

numba's own cache would not do. It checks only the file of the outermost function, so it misses a change in
what that function calls, and it refuses a folder that it cannot write to, such as one built into an image.
"""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_ENGINE = Path(__file__).parent
# The loops allocate nothing, so they need no reference counts, which would cost more than their work does.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_CALL_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_STEP_OPTIONS: dict[str, Any] = _CALL_OPTIONS | {"forceinline": True}


def cache_folders() -> list[Path]:
    """Where compiled code may be. It is read from any of them, and written to the first that takes it."""
    named = os.environ.get("NUMBA_CACHE_DIR")
    of_user = os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or "~/.cache")  # noqa: PTH111  # No home is no error.
    folders = [_ENGINE / "__pycache__", *([Path(of_user, "sojourn")] if Path(of_user).is_absolute() else [])]
    return [Path(named, "sojourn"), *folders] if named else folders


@functools.cache
def _digest(file: str) -> str:
    digest = hashlib.sha256(numba.__version__.encode())
    for path in (Path(file), *sorted(_ENGINE.rglob("*.py"))):
        if b"simulation.compiler import" in (source := path.read_bytes()) or path.name == "compiler.py":
            digest.update(source)
    return digest.hexdigest()[:16]


def _cache_in(folder: Path, function: Callable[..., Any]) -> Any:
    class Locator(caching._CacheLocator):
        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> str:
            return _digest(function.__code__.co_filename)

        def get_disambiguator(self) -> str:
            # Several releases may share a user's folder.
            return self.get_source_stamp()

        @classmethod
        def from_function(cls, py_func: Any, py_file: str) -> "Locator":
            return cls()

    class Files(caching.CompileResultCacheImpl):
        _locator_classes: Any = [Locator]  # noqa: RUF012

    class Cache(caching.FunctionCache):
        _impl_class = Files

    return Cache(function)  # type: ignore[no-untyped-call]


class _Caches:
    """Stands for one of numba's caches. A folder that cannot be used only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._caches = [_cache_in(folder, function) for folder in cache_folders()]
        self.cache_path = self._caches[0].cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        for cache in self._caches:
            # A file that a full disk cut short fails to unpickle in many ways.
            with contextlib.suppress(Exception):
                if (found := cache.load_overload(signature, context)) is not None:
                    return found
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        for cache in self._caches:
            with contextlib.suppress(Exception):
                cache.save_overload(signature, result)
                return


def compiled(function: Function) -> Function:
    """For a loop that Python calls. It is compiled on the first call, unless the cache has it."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _Caches(function)
    return cast(Function, dispatcher)


def _compiled_once(function: Function, options: dict[str, Any]) -> Function:
    """Left to itself, numba compiles a step anew for each constant and each width of integer passed to it."""
    dispatcher = numba.njit(**options)(function)
    resolve = dispatcher.get_call_template

    def widened(arguments: Any, keywords: Any) -> Any:
        plain = map(numba.types.unliteral, arguments)
        return resolve(
            tuple(numba.int64 if isinstance(kind, numba.types.Integer) else kind for kind in plain), keywords
        )

    dispatcher.get_call_template = widened
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """For a step that only compiled code calls."""
    return _compiled_once(function, _STEP_OPTIONS)


def called(function: Function) -> Function:
    """For a step that is used in so many places that copies of it would slow the compilation down."""
    return _compiled_once(function, _CALL_OPTIONS)
