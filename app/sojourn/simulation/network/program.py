"""Builds routes as a table of steps, and collects the streams of draws that they need."""

import math
from collections.abc import Callable, Sequence

from sojourn.laws import Law
from sojourn.simulation import draws
from sojourn.simulation.draws import Stream
from sojourn.simulation.network import structures
from sojourn.simulation.network.structures import (
    BEGIN,
    CHOOSE,
    DELAY,
    FINISH,
    FORK,
    JOIN,
    NONE,
    REPEAT,
    RETRY,
    VISIT,
)
from sojourn.simulation.recorder import Records
from sojourn.stations.traffic import Retry

Route = Callable[[int, int], int]
"""Takes the step that follows it and the step to take on failure. Adds its own steps, and gives the first."""

_END = 0
"""The place of the step that ends a token."""


class Program:
    """Each stream is named by the path of its field, which seeds it: see `sojourn.simulation.draws`."""

    def __init__(self) -> None:
        self.streams: list[Stream] = []
        self.laws: list[Law] = []
        """Those that times are made of."""
        self.shortest_service = math.inf
        self._rows: dict[str, int] = {}
        self._steps: list[dict[str, float]] = [{"operation": structures.END, "abort": _END}]

    def stream(self, stream: Stream) -> int:
        if stream.name not in self._rows:
            self._rows[stream.name] = len(self.streams)
            self.streams.append(stream)
        return self._rows[stream.name]

    def times(self, name: str, law: Law | None) -> int:
        """The stream of a law that may be absent."""
        return NONE if law is None else self._of_law(draws.plain(name, law), law)

    def services(self, name: str, law: Law) -> int:
        self.shortest_service = min(self.shortest_service, law.moment(1))
        return self._of_law(draws.services(name, law), law)

    def choices(self, name: str) -> int:
        return self.stream(draws.uniforms(name))

    def table(self) -> Records:
        table = structures.new_steps(len(self._steps))
        for place, step in enumerate(self._steps):
            for name, value in ({"other": NONE, "stream": NONE} | step).items():
                table[name][place] = value
        return table

    def request(self, route: Route, think: Route | None = None) -> int:
        """A class's first step. With `think`, its token is a user who thinks before each request."""
        finish = self._add(FINISH, _END, _END)
        begin = self._add(BEGIN, route(finish, finish), finish)
        first = think(begin, finish) if think else begin
        self._steps[finish] |= {"abort": finish, "then": first if think else _END}
        return first

    def visit(self, station: int, service: int = NONE, calls: Route | None = None) -> Route:
        """`service` is a stream, or by default that of the request's class."""
        return lambda then, abort: self._add(
            VISIT, then, abort, station=station, stream=service, other=calls(_END, _END) if calls else NONE
        )

    def delay(self, stream: int) -> Route:
        return lambda then, abort: self._add(DELAY, then, abort, stream=stream)

    def sequence(self, routes: Sequence[Route]) -> Route:
        def add(then: int, abort: int) -> int:
            for route in reversed(routes):
                then = route(then, abort)
            return then

        return add

    def choose(self, name: str, branches: Sequence[tuple[float, Route]]) -> Route:
        """Each branch is offered in turn, with its chance given that the earlier ones were passed by."""

        def add(then: int, abort: int) -> int:
            *others, (rest, last) = [branch for branch in branches if branch[0] > 0]
            first = last(then, abort)
            for chance, route in reversed(others):
                rest += chance
                first = self._add(
                    CHOOSE,
                    first,
                    abort,
                    other=route(then, abort),
                    value=chance / rest,
                    stream=self.choices(name),
                )
            return first

        return add

    def repeat(self, route: Route, times: int) -> Route:
        return lambda then, abort: self._add(REPEAT, then, abort, other=route(_END, _END), count=times)

    def repeat_at_random(self, name: str, route: Route, mean_times: float) -> Route:
        def add(then: int, abort: int) -> int:
            again = self._add(CHOOSE, then, abort, value=1 - 1 / mean_times, stream=self.choices(name))
            first = self._steps[again]["other"] = route(again, abort)
            return first

        return add

    def parallel(self, routes: Sequence[Route]) -> Route:
        def add(then: int, abort: int) -> int:
            # A request that has failed still waits for the branches that it has started.
            first = join = self._add(JOIN, then, abort)
            self._steps[join]["abort"] = join
            # The branch that is forked last moves first, so they reach a station in the order given.
            for route in routes:
                first = self._add(FORK, first, join, other=route(_END, _END))
            return first

        return add

    def retry(self, route: Route, retry: Retry, name: str = "retry") -> Route:
        """For a request's whole route."""
        return lambda then, abort: self._add(
            RETRY,
            then,
            abort,
            other=route(_END, _END),
            count=retry.attempts,
            value=retry.timeout or math.inf,
            factor=retry.multiplier,
            stream=self.times(f"{name}.backoff", retry.backoff),
        )

    def _of_law(self, stream: Stream, law: Law) -> int:
        if stream.name not in self._rows:
            self.laws.append(law)
        return self.stream(stream)

    def _add(self, operation: int, then: int, abort: int, **fields: float) -> int:
        self._steps.append({"operation": operation, "then": then, "abort": abort, **fields})
        return len(self._steps) - 1
