"""The engine's state, as arrays of records. A link is an index, and `NONE` links to nothing.

Whatever can wait for something is a token: a request, one branch of it, a batch in service, a server that is
starting or idle, a source of arrivals. A token has at most one timer, and is in at most one queue.
"""

from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.simulation.draws import Blocks
from sojourn.simulation.recorder import Records, Tables, records

NONE = -1

# What a token does next: when its timer fires, or when it is taken from the ready stack.
STEP, RESUME, ARRIVAL, TIMEOUT = range(4)
SERVED, LEAVE, WAITED, BATCH_SERVED, SHARE_SERVED = range(4, 9)
STARTED, FREED, IDLED = range(9, 12)
REFUSED, PAUSE = 12, 13

# What a token is to a station, so that a change of settings can find it. A batch is one service that carries
# its members. One who is displaced has lost its server to the change, and has yet to get a new patience.
ELSEWHERE, WAITING, INTERRUPTED, DISPLACED, SERVING, CARRIED, BATCH, IDLE = range(8)

# The steps of a route.
END, BEGIN, FINISH, VISIT, DELAY, CHOOSE, FORK, JOIN, REPEAT, RETRY = range(10)

# In the order of the choices of a station's `order` and `balancer`.
FCFS, LIFO, SHORTEST_FIRST = range(3)
RANDOM, ROUND_ROBIN, LEAST_LOADED, TWO_CHOICES = range(4)
PLAIN, PREEMPTIVE, CONTENTION, BATCHING, SCALING = range(5)

# The series of times in each scope.
WAIT, SOJOURN, SERVED_WAIT, RESPONSE = range(4)
SERIES = 4

# Simultaneous events go in this order. Free servers take customers between the last two, so that a service
# starts before patience ends or a server stops.
ENDING, ARRIVING, EXPIRING = range(3)


def table_of(count: int, whole: str, real: str = "") -> Records:
    return records(count, **dict.fromkeys(whole.split(), np.int64), **dict.fromkeys(real.split(), np.float64))


def new_state() -> Records:
    """`ready`, `dirty` and `free` head the stacks of tokens to move, pools to look at, and unused tokens.

    The rest serve a schedule. The loop pauses while fewer than `low` are present. Those who arrive now belong
    to the `members` classes from `cohort` on, and `open` counts the measured requests that have not ended.
    """
    whole = "due timers ready dirty free unused serial events last_arrival by_class low cohort members open"
    return table_of(1, whole, "now tie horizon")


def new_tokens(count: int) -> Records:
    """The fields of a token, by what they describe.

    - `action`, `place` and `lag`: its timer, its place in the calendar, and its turn among simultaneous ones.
    - `step`, `kind`, `parent`, `root`, `pending`, `left`, `failed` and `born`: its place on a route, its
      class, who waits for it, its request, its open branches, and its repeats or attempts.
    - `pool`, `law`, `batch`, `started`, `overdue`, `serial`, `arrived`, `deadline`, `work`, `usage`: its
      visit. Once it is in service, `deadline` is when that began. `status` is what it is to the station.
    - `rank`, `key`, `child`, `next` and `previous`: its place in a queue. `below` links a stack.
    """
    whole = (
        "action place lag step kind parent root pending left failed pool law batch started overdue "
        "rank child next previous below status"
    )
    narrow = dict.fromkeys(whole.split(), np.int32)
    tokens = records(
        count,
        **narrow,
        **dict.fromkeys(("born", "serial", "arrived", "deadline", "work", "usage", "key"), np.float64),
    )
    tokens["place"] = NONE
    return tokens


def new_calendar(count: int) -> Records:
    return table_of(count, "token", "time")


def new_steps(count: int) -> Records:
    """After a step comes `then`, or `abort` if the request has failed. `other` is a branch or a body."""
    return table_of(count, "operation then abort other station stream count", "value factor")


def new_classes(count: int) -> Records:
    """`share` adds up over the classes of one source. `service` and `patience` are streams."""
    return table_of(count, "entry priority service patience scope source measured", "share")


def new_sources(count: int) -> Records:
    """With a `population`, the gaps are those of one customer, and `inside` of them cannot arrive.

    The gaps pass at the speed `pace`.
    """
    return table_of(
        count, "token gaps choices first_class classes last_class together population inside", "pace"
    )


def new_stations(count: int) -> Records:
    return table_of(
        count,
        "scope mode first_pool replicas balancer choices turn servers capacity patience order per_core "
        "min_size max_size setup keep_alive min_servers",
        "cores linear quadratic max_delay per_item target",
    )


def new_pools(count: int) -> Records:
    """One for each replica. `queue` heads those who wait, and `active` those in service or the idle servers.

    Under contention, `progress` is the work that a customer in service has had done since the pool was last
    empty, and `usage` its part of the pool's busy time.
    """
    return table_of(
        count,
        "station token queue active present waiting busy sharing overdue on starting is_dirty below",
        "progress usage updated",
    )


def new_gauges(count: int) -> Records:
    """For each scope, the levels whose time averages are recorded. `unit` turns `busy` into a share."""
    return table_of(count, "present serving servers", "busy unit updated")


class Network(NamedTuple):
    """What the compiled loop sees."""

    state: Records
    tokens: Records
    calendar: Records
    steps: Records
    classes: Records
    sources: Records
    stations: Records
    pools: Records
    gauges: Records
    spent: Floats
    """For each token, its request's time so far at each station. A pool has no columns."""
    blocks: Blocks
    tables: Tables
