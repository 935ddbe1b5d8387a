"""A binary heap of times, in an array whose first `size` items are in use."""

from sojourn.numerics.arrays import Floats
from sojourn.simulation.compiler import inlined


@inlined
def push(heap: Floats, size: int, time: float) -> None:
    place = size
    while place and heap[(place - 1) >> 1] > time:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = time


@inlined
def replace_least(heap: Floats, size: int, time: float) -> None:
    """To take the least out, replace it by the last item, with `size` one less."""
    place, child = 0, 1
    while child < size:
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= time:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = time
