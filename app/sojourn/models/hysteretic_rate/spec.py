"""The `hysteretic_rate` system: its fields, limits and stability."""

from typing import Literal

from sojourn.models.base import System


class HystereticRate(System):
    model: Literal["hysteretic_rate"]
