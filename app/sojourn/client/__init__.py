"""The library's functions, answered by a running service."""

import asyncio
import contextlib
import os
import time
from collections.abc import Coroutine, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, cast

import httpx

from sojourn import errors
from sojourn.client.conversation import Caller, Conversation, Json, Pause, Progress, Turns
from sojourn.files.content import Timings

if TYPE_CHECKING:
    # Named in quotes below, as importing them would load the solvers.
    from sojourn.fitting.reply import FitReply  # noqa: F401
    from sojourn.models.catalog import Catalog  # noqa: F401
    from sojourn.planning.replies import BatchReply, OptimizeReply, SimulateReply, SweepReply  # noqa: F401
    from sojourn.results.reply import SolveReply  # noqa: F401
    from sojourn.staffing.reply import StaffReply  # noqa: F401
    from sojourn.transient.reply import TimelineReply  # noqa: F401

__all__ = ["API_KEY_VARIABLE", "AsyncClient", "Client", "Json", "Progress"]

API_KEY_VARIABLE = "SOJOURN_API_KEY"
_CONNECT_SECONDS = 10.0

# What each method returns: its reply, or a coroutine that gives it. So each is written once, with its type.
Solved = TypeVar("Solved")
Batched = TypeVar("Batched")
Swept = TypeVar("Swept")
Optimized = TypeVar("Optimized")
Simulated = TypeVar("Simulated")
Fitted = TypeVar("Fitted")
Staffed = TypeVar("Staffed")
Followed = TypeVar("Followed")
Listed = TypeVar("Listed")
Reply = TypeVar("Reply")
Later = Coroutine[Any, Any, Reply]


class _Methods(Generic[Solved, Batched, Swept, Optimized, Simulated, Fitted, Staffed, Followed, Listed]):
    _connection: ClassVar[type[httpx.Client] | type[httpx.AsyncClient]]

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        timeout: float = 130.0,
        retries: int = 5,
        jobs: bool = True,
        on_progress: Progress | None = None,
    ) -> None:
        """`api_key` is by default the variable SOJOURN_API_KEY.

        `timeout` is the seconds to wait for one reply. `retries` is how often to try again after a 503 or a
        lost connection. With `jobs`, long work runs as a job, which no timeout cuts short and which an
        interrupt cancels; `on_progress` is then told the share that is done.
        """
        key = (os.environ.get(API_KEY_VARIABLE, "") if api_key is None else api_key).strip()
        if not (key.isascii() and key.isprintable()):
            raise errors.InvalidError("An API key has only printable ASCII characters.")
        self._http: Any = self._connection(
            base_url=_base_url(url),
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
        )
        shown_url = str(self._http.base_url.copy_with(userinfo=b"")).rstrip("/")
        self._caller = Caller(shown_url, retries, jobs, on_progress)

    def solve(self, request: Mapping[str, Any]) -> Solved:
        """The measures and distributions of one system."""
        return cast(Solved, self._call("solve", request))

    def batch(self, request: Mapping[str, Any]) -> Batched:
        """The `results` of many `requests`, in order."""
        return cast(Batched, self._call("batch", request))

    def sweep(self, request: Mapping[str, Any]) -> Swept:
        """A table of measures over a grid of parameters."""
        return cast(Swept, self._call("sweep", request))

    def optimize(self, request: Mapping[str, Any]) -> Optimized:
        """The best parameters under constraints."""
        return cast(Optimized, self._call("optimize", request))

    def simulate(self, request: Mapping[str, Any]) -> Simulated:
        """The reply of `solve`, estimated by simulation."""
        return cast(Simulated, self._call("simulate", request))

    def fit(self, data: Timings, **options: Any) -> Fitted:
        """A time law from a file's content, a `pathlib.Path` to the file, or the timings themselves."""
        return cast(Fitted, self._call("fit", data, options))

    def timeline(self, request: Mapping[str, Any] | Timings, **options: Any) -> Followed:
        """A pool through the intervals of a request, or of a file of rates with its `options`."""
        return cast(Followed, self._call("timeline", request, options))

    def staff(self, forecast: Mapping[str, Any] | Timings, **options: Any) -> Staffed:
        """The agents for each interval of a request, or of a forecast file with its `options`."""
        return cast(Staffed, self._call("staff", forecast, options))

    def catalog(self) -> Listed:
        """Each model with its schema, measures, limits and an example."""
        return cast(Listed, self._hold(self._caller.catalog()))

    def _call(self, operation: str, given: Any, options: Mapping[str, Any] | None = None) -> Any:
        return self._hold(self._caller.compute(operation, given, options or {}))

    def _hold(self, conversation: Conversation[Json]) -> Any:
        raise NotImplementedError


class Client(
    _Methods[
        "SolveReply",
        "BatchReply",
        "SweepReply",
        "OptimizeReply",
        "SimulateReply",
        "FitReply",
        "StaffReply",
        "TimelineReply",
        "Catalog",
    ]
):
    """A connection to a service. Its methods take, return and raise what the library's functions do."""

    _connection = httpx.Client

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def _hold(self, conversation: Conversation[Json]) -> Any:
        for step in (turns := Turns(conversation)):
            with turns:
                if isinstance(step, Pause):
                    time.sleep(step.seconds)
                else:
                    turns.response = self._http.request(step.method, step.path, **step.arguments)
        return turns.reply


class AsyncClient(
    _Methods[
        Later["SolveReply"],
        Later["BatchReply"],
        Later["SweepReply"],
        Later["OptimizeReply"],
        Later["SimulateReply"],
        Later["FitReply"],
        Later["StaffReply"],
        Later["TimelineReply"],
        Later["Catalog"],
    ]
):
    """`Client` for asyncio: each method is awaited. Cancelling a call cancels its job."""

    _connection = httpx.AsyncClient

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def _hold(self, conversation: Conversation[Json]) -> Any:
        for step in (turns := Turns(conversation)):
            with turns:
                if isinstance(step, Pause):
                    await asyncio.sleep(step.seconds)
                else:
                    turns.response = await self._http.request(step.method, step.path, **step.arguments)
        return turns.reply


def _base_url(url: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL, ValueError):
        parsed = httpx.URL(url.strip())
        if parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 2**16:
            return parsed
    raise errors.InvalidError("Give the service's URL with its scheme, such as http://127.0.0.1:8000.")
