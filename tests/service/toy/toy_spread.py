"""A first task that answers, or goes on in `rounds`. Each task tells which process ran it, and how nicely.

A round is a list with an entry for each task: null, or the path of a file for which the task waits.
"""

import os
import time
from pathlib import Path

from sojourn.operations import Implementation
from sojourn.planning.plan import Round, Task


def where(gate=None):
    if gate:
        Path(f"{gate}.waiting").touch()
    while gate and not Path(gate).exists():
        time.sleep(0.01)
    return {"process": os.getpid(), "niceness": os.nice(0)}


def start(request):
    return {"continuation": where()} if request["rounds"] else {"first": where()}


def resume(request, first):
    rounds = []
    for number, gates in enumerate(request["rounds"], 1):
        tasks = [Task("spread.part", gate) for gate in gates]
        rounds.append((yield Round(tasks, number / len(request["rounds"]))))
    return {"first": first, "rounds": rounds}


IMPLEMENTATION = Implementation(
    reply=dict, start=start, resume=resume, tasks={"spread.part": where}, examples={}
)
