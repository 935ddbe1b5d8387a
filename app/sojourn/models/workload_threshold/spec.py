"""The `workload_threshold` system: its fields, limits and stability."""

from typing import Literal

from sojourn.models.base import System


class WorkloadThreshold(System):
    model: Literal["workload_threshold"]
