"""One task that burns so many seconds of CPU time, however fast the real solvers are."""

import time

from sojourn.operations import Implementation


def start(request):
    end = time.process_time() + request["seconds"]
    while time.process_time() < end:
        sum(range(10_000))
    return request


IMPLEMENTATION = Implementation(reply=dict, start=start, examples={})
