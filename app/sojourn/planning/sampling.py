"""Estimates the quantities of one point by simulation. Importing this loads the compiler.

Every run has the same seed, and a length that is a power of two. So neighbouring points see just the same
customers (common random numbers), and the difference between them is far surer than either estimate.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sojourn.errors import SojournError
from sojourn.models.base import System
from sojourn.models.estimation import Estimation
from sojourn.models.methods import about_laws, simulator_of
from sojourn.models.reply import blank_draft, draft
from sojourn.models.request import Report, SolveRequest
from sojourn.planning.budget import RUN_OVERHEAD, SHORTEST_RUN
from sojourn.planning.evaluation import Estimate, Evaluator, Outcome, outcome_of
from sojourn.planning.quantities import Quantity
from sojourn.planning.template import Point
from sojourn.results.reply import Caveat, SolveReply
from sojourn.results.source import Result
from sojourn.simulation.estimates import Estimates
from sojourn.simulation.limits import DEFAULT_PRECISION
from sojourn.simulation.recorder import Watch
from sojourn.simulation.run import SLICES, Run, shortfall_of
from sojourn.simulation.simulator import SERVED_WAIT

SEED = (0, 0)
"""That of the first stream of `solve`."""

# A few arrivals show whether one brings thousands of events. If not, more give a steadier pace.
_FIRST_PILOT, _PILOT = 64, 1_024
_WARM_UP_SHARE = 10
# Measures that the request does not name are aimed at this many times its precision, as in `solve`.
_LOOSER = 3.0
# A sweep's run is lengthened this much past its forecast, since a further run costs more than that does.
_SPARE = 1.5
# Stands for an infinite shortfall, which JSON cannot carry.
_HOPELESS = 1e100


class Sampler:
    """Estimates whichever of the evaluator's quantities have no analytic answer at a point."""

    def __init__(self, evaluator: Evaluator, precision: float | None, time_unit: str | None = None) -> None:
        self.evaluator = evaluator
        self.precision = precision
        self.time_unit = time_unit

    def until_precise(self, point: Point, most_seconds: float) -> Outcome:
        """For a row of a sweep. A short run forecasts the length that the precision needs."""
        seconds = most_seconds / 16 if most_seconds >= 16 * SHORTEST_RUN else most_seconds
        while True:
            found = self.estimate(point, seconds)
            growth = max(found.shortfall, 0.0 if found.settled else 2.0)
            if growth <= 1 or seconds >= most_seconds:
                return _labelled(found)
            seconds *= 2 ** math.ceil(math.log2(growth * _SPARE))
            seconds = seconds if seconds < most_seconds / 2 else most_seconds

    def estimate(
        self,
        point: Point,
        seconds: float,
        report: Report | None = None,
        may_be_best: Callable[[Estimate], bool] = lambda _: False,
        longest: bool = False,
    ) -> Estimate:
        """From one run of about this much work.

        If the point `may_be_best`, the run also gives the `report` on it, provided that it is precise enough
        for that, or the `longest` that there will be.
        """
        try:
            system = self.evaluator.template.at(point)
        except SojournError as error:
            return Estimate(Outcome(None, self.evaluator.template.as_sent(error)))
        try:
            with np.errstate(all="ignore"):
                request = self._request(system, report) if report else None
                found, run = self._run(system, seconds, request)
                if request and run and (longest or found.shortfall <= 1) and may_be_best(found):
                    return found._replace(result=_result(request, run, longest))
                return found
        except Exception as error:
            return Estimate(self.evaluator.failure(system, error)._replace(needs_simulation=False), seconds)

    def _request(self, system: Any, report: Report) -> SolveRequest:
        return SolveRequest.model_construct(
            system=system,
            report=report,
            time_unit=self.time_unit,
            method=self.evaluator.method,
            precision=self.precision,
        )

    def _run(
        self, system: System, seconds: float, request: SolveRequest | None
    ) -> tuple[Estimate, Run | None]:
        quantities = self.evaluator.quantities
        analytic, warnings = self.evaluator.analytic(system)
        wanted = [
            one for one, found in zip(quantities, analytic, strict=True) if not isinstance(found, Result)
        ]
        if not wanted:
            return Estimate(
                outcome_of([found for found in analytic if isinstance(found, Result)], warnings)
            ), None
        run = _played(system, _watch(wanted, request), seconds)
        estimates = Estimates(run.observed)
        simulated = {quantity: quantity.read(estimates) for quantity in wanted}
        results = [
            found if isinstance(found, Result) else simulated[quantity]
            for quantity, found in zip(quantities, analytic, strict=True)
        ]
        for warning in (*about_laws(system)[1], *estimates.warnings):
            if warning not in warnings:
                warnings.append(warning)
        shortfall = min(max(self._shortfall(*pair) for pair in simulated.items()), _HOPELESS)
        work = run.simulator.seconds + RUN_OVERHEAD
        outcome = outcome_of(results, warnings)
        return Estimate(outcome, work, estimates.customers, shortfall, not estimates.is_short), run

    def _shortfall(self, quantity: Quantity, result: Result) -> float:
        named = not self.evaluator.lenient or quantity.path == "mean_sojourn"
        precision = (self.precision or DEFAULT_PRECISION) * (1 if named else _LOOSER)
        return shortfall_of(quantity.named, quantity.declared, result, precision)


def _watch(quantities: Sequence[Quantity], request: SolveRequest | None) -> Watch:
    series, times = Estimation(request, blank_draft(request)).watch() if request else Watch()
    named = [
        (quantity.scope, SERVED_WAIT if quantity.kind == "service_level" else quantity.subject)
        for quantity in quantities
        if quantity.kind != "measure"
    ]
    at = [quantity.argument for quantity in quantities if quantity.kind in ("tail", "service_level")]
    return Watch([*series, *named], sorted({*times, *at}))


def _played(system: System, watch: Watch, seconds: float) -> Run:
    run = Run(simulator_of(system, SEED, watch))
    run.simulator.play(_FIRST_PILOT)
    if run.affordable(seconds) > 2 * _PILOT:
        run.simulator.play(_PILOT - _FIRST_PILOT)
    run.warm_up += run.simulator.played
    customers = max(2 ** round(math.log2(run.affordable(seconds))), SLICES)
    run.for_length(customers, customers // _WARM_UP_SHARE)
    return run


def _result(request: SolveRequest, run: Run, longest: bool) -> SolveReply | None:
    """The reply of `solve`, from the very run that the point was judged by."""
    found = draft(request)
    if not found.wanted:
        return found.reply
    estimation, estimates = Estimation(request, found), Estimates(run.observed)
    if not longest and (estimates.is_short or estimation.shortfall(estimates) > 1):
        return None
    return estimation.written(run.observed, run.warm_up)


def _labelled(found: Estimate) -> Outcome:
    """A row says in few words how it was reached."""
    if not found.customers:
        return found.outcome
    warnings = [
        Caveat(code="simulated", detail=f"Estimated from a run of {found.customers:,} customers."),
        *(warning for warning in found.outcome.warnings if warning["code"] != "simulated"),
    ]
    if found.shortfall > 1:
        warnings.append(
            Caveat(code="precision_missed", detail='Its share of the work ran out: see "confidence".')
        )
    return found.outcome._replace(warnings=warnings)
