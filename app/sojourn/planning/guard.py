"""Turns whatever stops a computation into a problem that a caller can act on."""

import logging

import numpy as np

from sojourn.errors import InvalidError, LimitExceededError, SojournError

_log = logging.getLogger(__name__)


def as_problem(error: Exception) -> SojournError:
    """The problem for an exception. One that no input should cause is logged, and its text is kept back."""
    if isinstance(error, SojournError):
        return error
    if isinstance(error, ArithmeticError | np.linalg.LinAlgError):
        return LimitExceededError(
            "Double precision cannot resolve this system. "
            "Use less extreme parameters, or estimate it with /v1/simulate."
        )
    if isinstance(error, MemoryError):
        return LimitExceededError("The work needs more memory than it may use. Ask for a smaller system.")
    if isinstance(error, RecursionError):
        return InvalidError("The request is nested too deeply. Flatten it.")
    _log.error("A computation failed", exc_info=error)
    return SojournError("The computation failed. This is a fault in Sojourn: please report the request.")
