"""On PYTHONPATH, this folder gives every process of a deployment two toy operations."""

from sojourn.operations import OPERATIONS, Operation

for name, lane in (("spin", "bulk"), ("spread", "quick")):
    OPERATIONS[name] = Operation(name, "A toy", f"toy_{name}", lane=lane)
