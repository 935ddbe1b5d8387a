import copy
import json

import pytest

from sojourn.operations import running

_RESULTS = {}


@pytest.fixture(autouse=True)
def _each_task_once(monkeypatch):
    """A guide and its worked example ask the same question, and a task always has the same result."""
    run_task = running.run_task

    def remembered(task):
        key = json.dumps(task, sort_keys=True)
        if key not in _RESULTS:
            _RESULTS[key] = run_task(task)
        return copy.deepcopy(_RESULTS[key])

    monkeypatch.setattr(running, "run_task", remembered)
