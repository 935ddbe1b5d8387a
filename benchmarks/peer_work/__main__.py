"""Reads a function's name and arguments from each line of JSON, and writes its time and answer as another."""

import contextlib
import importlib
import json
import sys

from benchmarks.timing import timed

for line in sys.stdin:
    work, arguments = json.loads(line)
    module, name = work.split(".")
    with contextlib.redirect_stdout(sys.stderr):
        prepare = getattr(importlib.import_module(f"benchmarks.peer_work.{module}"), name)
        result = timed(prepare(**arguments))
    print(json.dumps(result), flush=True)
