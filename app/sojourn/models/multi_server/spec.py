"""The `multi_server` system: its fields, limits and stability."""

from typing import Literal

from sojourn.models.base import System


class MultiServer(System):
    model: Literal["multi_server"]
