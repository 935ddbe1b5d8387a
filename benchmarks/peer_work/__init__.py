"""The peers' side of each row. It runs in their environment, and imports nothing of Sojourn.

Each function prepares its inputs, and returns the call to time: the cheapest that gives the answer.
"""

from collections.abc import Callable
from typing import Any

Call = Callable[[], Any]
