"""Answers a request to `solve`: analytically as far as that goes, and by simulation for the rest."""

import numpy as np

from sojourn.errors import LimitExceededError, SojournError, UnsupportedError, at
from sojourn.models.methods import about_laws, solution_of
from sojourn.models.registry import MODELS
from sojourn.models.request import SolveRequest, SystemRequest
from sojourn.results.reader import Reader
from sojourn.results.reply import SolveReply
from sojourn.results.writer import Draft, add_warnings, blank_reply, leave_out, write

OUT_OF_REACH = (LimitExceededError, UnsupportedError, ArithmeticError, np.linalg.LinAlgError, MemoryError)
"""How an analytic method fails on a valid system."""


def _blank_reply(request: SystemRequest) -> SolveReply:
    reply = blank_reply(request.system.model, request.time_unit)
    # A caller may ask every system of a model for all that the catalogue lists.
    for name in request.report.distributions or ():
        if name not in request.system.variables() and name not in request.system.offered_variables():
            detail = f"{name} is left out. It {request.system.distributions[name].needs}."
            add_warnings(reply, [{"code": "unsupported", "detail": detail}])
    return reply


def blank_draft(request: SystemRequest) -> Draft:
    """Raises `UnstableError`."""
    system = request.system
    system.require_stable(request.time_unit)
    reply = _blank_reply(request)
    reply["accuracy"]["exact"], warnings = about_laws(system)
    add_warnings(reply, warnings)
    return Draft(reply, list(range(len(request.entries()))))


def draft(request: SolveRequest) -> Draft:
    """All that needs no simulation."""
    system, method = request.system, request.method
    may_simulate = method == "auto" and MODELS[system.model].simulator is not None
    if method == "simulate":
        return blank_draft(request)
    reply, entries = _blank_reply(request), request.entries()
    try:
        with np.errstate(all="ignore"):
            missing = write(
                reply, Reader(solution_of(system, request.time_unit, method)), entries, request.report
            )
    except OUT_OF_REACH as error:
        if may_simulate:
            return blank_draft(request)
        raise refusal(error, method) from None
    if missing and may_simulate:
        lacking = {item.entry for item in missing}
        return Draft(reply, [place for place, entry in enumerate(entries) if entry in lacking])
    for item in missing:
        named = item.entry.member == "distributions" and request.report.distributions is not None
        # The first measure fails only when the whole system is out of reach.
        if named or item.entry is entries[0]:
            raise refusal(item.reason, method)
        leave_out(reply, item)
    return Draft(reply, [])


def solve(request: SolveRequest) -> SolveReply:
    """The whole reply, in this process."""
    found = draft(request)
    if not found.wanted:
        return found.reply
    from sojourn.models.estimation import Estimation

    return Estimation(request, found).alone()


def refusal(error: Exception, method: str) -> Exception:
    """What to raise when the method that the request insists on cannot answer."""
    if method == "auto" or not isinstance(error, SojournError):
        return error
    cure = 'leave "method" out to get an estimate by simulation'
    return UnsupportedError(f"{error.detail} To go on, {cure}.", errors=[*error.errors, *at("/method", cure)])
