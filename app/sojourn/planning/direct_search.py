"""The best point where the numbers are estimates: a direct search, repeated with ever longer runs.

This is retrospective approximation. The first stage scans the ranges and searches on the model's
approximation, or on the shortest runs if it has none. Each later stage starts from the answer before, and may
make runs four times as long. So the long runs are made only beside the final answer.

Within a stage, a compass search tries a step each way along each axis, and halves its steps when none helps.
It needs no proven trend. Where there is one, it is about as quick as bisection. A point gets longer runs only
for as long as its intervals leave it open whether it is feasible, or better than the best.

The last stage holds the intervals themselves against the bounds, and the answer must pass a run that is
precise enough to report.
"""

import math

from sojourn.planning.answer import RUNNERS_UP, STOPPED, Findings, cure_for_doubt, described
from sojourn.planning.goal import Places, Status, Trial
from sojourn.planning.history import ranked
from sojourn.planning.mesh import Mesh
from sojourn.planning.runs import APPROXIMATION, Runs
from sojourn.planning.surrogate import proposals
from sojourn.simulation.limits import DEFAULT_PRECISION

# A real field is resolved to this share of the precision, unless noise hides so small a step.
_RESOLUTION = 1 / 2
# A gain must exceed this share of the objective's half-width, or the search would wander on a plateau.
_LEAST_GAIN = 0.1
# A real field can always gain a little more. Long runs are made only for this share of the precision.
_WORTH_LONG_RUNS = 1 / 4
# On a grid, steps this short are refined whatever the noise, so that the answer's neighbours were tried.
_FEW_PLACES = 4
# Runners-up are of use where they show what one or two more would buy.
_NEXT_FEW = 2
# Shares of the budget. After the first, the search goes on to its last stage. After the second, it only looks
# for a feasible point. After the third, it gives up.
_EXPLORING, _IMPROVING, _REPAIRING = 0.5, 0.85, 1.25
# Exchanges take many runs, so they are tried with short ones, and early in the budget.
_EXCHANGE_STAGE, _EXCHANGING = 1, 0.4
# As shares of a range. After the least, a stride is one place of a grid.
_FIRST_STRIDE, _LEAST_STRIDE = 1 / 8, 1 / 32
# The model of a neighbourhood takes two runs for each field, so these are no longer than the third level.
_MODEL_LEVEL = 2
# Each doubles its steps. A longer run seldom moves a boundary further than that.
_MOST_WIDENINGS = 4


class DirectSearch:
    best: Trial

    def __init__(self, runs: Runs) -> None:
        self.runs, self.goal = runs, runs.goal
        self.axes = self.goal.study.axes
        self.precision = self.goal.precision or DEFAULT_PRECISION
        self.mesh = Mesh(self.axes, _RESOLUTION * self.precision)
        self._has_real_field = any(axis.size == math.inf for axis in self.axes)
        self.stage = 0
        """The level of the longest runs that may be made."""
        self.stopped = False
        self._to_beat: Trial | None = None
        """During an exchange, the best point before it."""
        self._moves = [(index, side) for index in range(len(self.axes)) for side in (-1, 1)]

    def run(self, start: Places | None) -> Findings:
        points = self.mesh.scan() + ([start] if start else [])
        if self.goal.method == "auto":
            self._scan(points, APPROXIMATION)
        # A point or two may be exact, in a corner, where the rest have no approximation.
        guessed = any(self.runs.latest(places).outcome.intervals for places in self.runs.made)
        if guessed:
            self._descend()
            self._enter(0)
            self._descend()
        if not guessed or self.best.status != Status.FEASIBLE:
            self._scan([*points, self.best.places] if guessed else points, 0)
            self._descend()
        for stage in range(1, self.runs.top + 1):
            if stage == self.runs.top or self._spent() < _EXPLORING:
                self._enter(stage)
                self._descend()
                self._look_further(points)
            if stage == _EXCHANGE_STAGE < self.runs.top:
                self._exchanges()
                self._descend()
        # The confirming run may overturn the best point, or the short runs that ruled out its neighbours.
        while True:
            over, places = self._confirm(), self.best.places
            self._descend()
            self._look_further(points)
            if over and self.best.places == places:
                break
        self._try_runners_up()
        return self._findings()

    def _scan(self, points: list[Places], stage: int) -> None:
        """Starts afresh from the best of the points."""
        self.stage = stage
        self.mesh.reset()
        first, *rest = sorted(points, key=self._cost_of_fields)
        self.best = self.runs.trial(first, stage)
        for places in rest:
            self._improves(places)

    def _look_further(self, points: list[Places]) -> None:
        """Goes on with the scan, if a longer run has left the search with no feasible point in sight.

        The point that seemed feasible spared all dearer ones their runs. Its neighbours need not show the way
        to them: while a bounded queue is full, its p99 hardly moves with the servers.
        """
        lost = self.best.status != Status.FEASIBLE
        for places in sorted(points, key=self._cost_of_fields) if lost else ():
            if self._improves(places) and self.best.status == Status.FEASIBLE:
                self.mesh.reset()
                self._descend()
                return

    def _cost_of_fields(self, places: Places) -> float:
        """Once a point is feasible, those whose fields alone cost more need no run."""
        point = self.goal.study.point(places)
        return sum(self.goal.weights.get(slot, 0.0) * value for slot, value in enumerate(point))

    def _enter(self, stage: int) -> None:
        self.stage = stage
        self.best = self._examined(self.best.places, None)

    def _descend(self) -> None:
        last, streak = None, 0
        while self._may_go_on():
            before = self.best.places
            if any(map(self._improves, self._proposals())) or self._poll():
                move = [
                    (now > then) - (now < then) for now, then in zip(self.best.places, before, strict=True)
                ]
                last, streak = move, streak + 1 if move == last else 0
                for index, side in enumerate(move if streak else ()):
                    if side:
                        self.mesh.coarsen(index)
                continue
            last = None
            refined = [
                not self._is_lost_in_noise(index) and self.mesh.refine(index, place)
                for index, place in enumerate(before)
            ]
            if not any(refined):
                return

    def _exchanges(self) -> None:
        """Follows a constraint's boundary, with long strides for as long as they help and then short ones."""
        stride = _FIRST_STRIDE
        while self.best.status == Status.FEASIBLE and self._has_several_fields():
            if any(self._exchange(index, side, stride) for index, side in list(self._moves)):
                continue
            if not stride:
                return
            stride = stride / 4 if stride > _LEAST_STRIDE else 0.0

    def _exchange(self, index: int, side: int, stride: float) -> bool:
        """Moves one field, which gains but breaks a bound, and lets the others make up for it.

        They may have to go much further than their steps reach: one server less for ten more places.
        """
        best, mesh = self.best, self.mesh
        places = mesh.strode(best.places, index, side * stride, side)
        if places == best.places or self._spent() > _EXCHANGING or not self._is_hopeful(places):
            return False
        start = self._examined(places, best)
        if start.status == Status.FEASIBLE:
            return self._improves(places)
        gains = self._objective(start) < best.score - best.tie if start.numbers else self._margin(best) == 0
        if start.status > Status.UNSTABLE or not gains:
            return False
        self.best, self.mesh, self._to_beat = start, mesh.without(index), best
        self._descend()
        found, self.best, self.mesh, self._to_beat = self.best, best, mesh, None
        return self._improves(found.places)

    def _has_several_fields(self) -> bool:
        return sum(axis.size > 1 for axis in self.axes) > 1

    def _poll(self) -> bool:
        """Tries a step each way along each axis, the last that helped first."""
        for move in self._moves:
            if self._improves(self.mesh.neighbour(self.best.places, *move)):
                self._moves.sort(key=lambda other: other != move)
                return True
        return False

    def _proposals(self) -> list[Places]:
        """Where a longer run has overturned the best point, the model reaches out until it finds a cure."""
        if not (self._has_several_fields() and self.best.numbers):
            return []
        overturned = self.best.status == Status.INFEASIBLE and self.stage > 0 and not self._to_beat
        for _ in range(_MOST_WIDENINGS if overturned else 1):
            found, expects_feasible = self._modelled()
            if expects_feasible or not overturned:
                break
            for index in range(len(self.axes)):
                self.mesh.coarsen(index)
        return found

    def _modelled(self) -> tuple[list[Places], bool]:
        best, level = self.best, self._short_level()
        if not self.runs.trial(best.places, level).numbers:
            return [], False
        lines = []
        for index in range(len(self.axes)):
            near = {best.places, *(self.mesh.neighbour(best.places, index, side) for side in (-1, 1))}
            trials = [self.runs.trial(places, level) for places in sorted(near)]
            lines.append([trial for trial in trials if trial.numbers])
        ends = self.goal.ends(best, self.runs.caution(self.runs.latest(best.places), self._level(best)))
        return proposals(self.goal, self.mesh, best, ends, lines, self._least_gain(best))

    def _short_level(self) -> int:
        return min(max(self.stage - 1, 0), self.stage, _MODEL_LEVEL)

    def _is_no_nearer(self, places: Places) -> bool:
        """Whether short runs of both show the point to be no nearer than the best to any bound it breaks."""
        level = min(self._short_level(), self._level(self.best) - 1)
        if self.best.status != Status.INFEASIBLE or level < 0:
            return False
        ours, theirs = (self.runs.trial(at, level).numbers for at in (self.best.places, places))
        return bool(ours and theirs) and all(
            bound.sign * (theirs[bound.slot] - ours[bound.slot]) > 0 for bound in self.goal.broken(self.best)
        )

    def _improves(self, places: Places) -> bool:
        """Makes the point the best, if it is better."""
        best = self.best
        if places == best.places or not self._may_go_on():
            return False
        if best.numbers and (not self._is_hopeful(places) or self._is_no_nearer(places)):
            return False
        trial = self._examined(places, best)
        if trial.status == best.status and (trial.outcome.intervals or best.outcome.intervals):
            exact = best.status == Status.FEASIBLE and not (self._margin(best) or self._margin(trial))
            better = trial.beats(best) if exact else trial.score < best.score - self._least_gain(best)
        else:
            better = trial.beats(best)
        if better:
            self.best = trial
        return better

    def _is_hopeful(self, places: Places) -> bool:
        """Short of a feasible point, any may lead the way."""
        best = self.best if self.best.status == Status.FEASIBLE else self._to_beat
        if best is None:
            return True
        target = best._replace(score=best.score - self._negligible(best))
        return self.goal.could_beat(places, self.goal.study.point(places), target)

    def _examined(self, places: Places, rival: Trial | None) -> Trial:
        """The point after runs as long as it takes to judge it, and to rank it against the rival."""
        level = min(max(self.runs.level(places), 0), self.stage)
        while True:
            trial = self.runs.trial(places, level)
            if level == self.stage or not self._needs_longer_run(trial, level, rival):
                return trial
            level += 1

    def _needs_longer_run(self, trial: Trial, level: int, rival: Trial | None) -> bool:
        found = self.runs.at(trial.places, level)
        if not found.customers:
            return False
        if rival and rival.status == Status.FEASIBLE:
            least = self._objective(trial) - self._margin(trial)
            if found.settled and least > rival.score + self._margin(rival) - self._negligible(rival):
                return False
        if not self.runs.is_decided(trial, level):
            return True
        if trial.status != Status.FEASIBLE or not self._margin(trial):
            return False
        # An objective that is an estimate is compared between runs of one length.
        return level < self._level(rival) if rival and rival.status == trial.status else found.shortfall > 1

    def _is_lost_in_noise(self, index: int) -> bool:
        """Whether the neighbours along an axis differ from the best by less than its own uncertainty."""
        best, goal = self.best, self.goal
        on_grid = self.axes[index].size < math.inf
        if not best.outcome.intervals or (
            on_grid and self.mesh.reach(index, best.places[index]) <= _FEW_PLACES
        ):
            return False
        near = {self.mesh.neighbour(best.places, index, side) for side in (-1, 1)} - {best.places}
        hopeful = [places for places in near if self._is_hopeful(places)]
        for places in hopeful:
            if places not in self.runs.made or self.runs.level(places) != self._level(best):
                return False
            other = self.runs.trial(places, self._level(best))
            if not other.numbers:
                return False
            if other.status == best.status == Status.FEASIBLE:
                if not abs(other.score - best.score) <= self._margin(best):
                    return False
                continue
            for bound in goal.broken(other):
                low, high = (goal.end(best.numbers, best.outcome, bound.slot, side) for side in (-1, 1))
                if not low <= other.numbers[bound.slot] <= high:
                    return False
        return bool(hopeful) or len(self.axes) == 1

    def _confirm(self) -> bool:
        """Runs the best point until it can be reported. Says whether the search is over."""
        places = self.best.places
        while self.best.status == Status.FEASIBLE and (found := self.runs.latest(places)).customers:
            if found.result or (level := self.runs.level(places)) == self.runs.top:
                break
            # Each level divides the shortfall by four.
            further = math.ceil(math.log(max(found.shortfall, 2), 4))
            self.best = self.runs.trial(places, min(level + further, self.runs.top))
            if self.best.status != Status.FEASIBLE:
                self.best = self._examined(places, None)
                if self.best.status != Status.FEASIBLE:
                    return False
        if self.best.status == Status.FEASIBLE:
            return True
        # The search lost its way, but it may have passed a feasible point.
        self.best = min([self.best, *self._feasible()], key=lambda trial: trial[:3])
        return self.best.status != Status.FEASIBLE or self._confirm()

    def _try_runners_up(self) -> None:
        """A search that went straight to its answer has passed none. Short runs of the next few show them."""
        if self.best.status != Status.FEASIBLE or len(self.axes) > 1 or self.axes[0].size == math.inf:
            return
        self.stage = min(1, self.runs.top)
        (axis,), (place,) = self.axes, self.best.places
        for other in (place + step for step in range(-_NEXT_FEW, _NEXT_FEW + 1)):
            if axis.first <= other <= axis.last and other != place and not self._is_hopeful((other,)):
                self._examined((other,), None)
        self.stage = self.runs.top

    def _tried(self) -> list[Trial]:
        """Each point by its longest run, and by its whole intervals. A first guess counts for nothing."""
        runs, study = self.runs, self.goal.study
        return [
            self.goal.judge(places, study.point(places), runs.latest(places).outcome)
            for places in runs.made
            if runs.level(places) != APPROXIMATION
        ]

    def _feasible(self) -> list[Trial]:
        return [
            trial
            for trial in self._tried()
            if trial.status == Status.FEASIBLE and self.runs.is_decided(trial, self._level(trial))
        ]

    def _findings(self) -> Findings:
        goal, trials = self.goal, self._tried()
        best = next(trial for trial in trials if trial.places == self.best.places)
        rivals = [
            trial
            for trial in trials
            if trial is not best and goal.could_beat(trial.places, trial.point, best)
        ]
        # A point that only looks better, within the noise, is no runner-up.
        behind = [trial for trial in self._feasible() if best.beats(trial)]
        notes = {}
        undecided = [
            trial
            for trial in rivals
            if trial.status == Status.INFEASIBLE
            and self._objective(trial) < best.score
            and self._level(trial) >= self._level(best)
            and not goal.broken(trial, -1)
        ]
        if undecided and not self._has_real_field:
            where = described(goal, min(undecided, key=self._objective))
            notes["too_close_to_call"] = (
                f"The better point {where} may be feasible too: a bound lies within its interval. "
                f"{cure_for_doubt(goal)}"
            )
        if self.stopped:
            notes["search_stopped"] = STOPPED
        unsolved = [trial for trial in (*rivals, best) if trial.status == Status.UNSOLVED]
        order = ranked([best, *behind], self.axes, 1 + RUNNERS_UP) if best.status == Status.FEASIBLE else []
        others = [trial for trial in order if trial is not best][:RUNNERS_UP]
        return Findings([best, *others], trials, unsolved, "direct search", False, notes)

    def _may_go_on(self) -> bool:
        last = self.stage == self.runs.top
        limit = _REPAIRING if self.best.status != Status.FEASIBLE else _IMPROVING
        if self._spent() < (limit if last else _EXPLORING):
            return True
        self.stopped |= last
        return False

    def _spent(self) -> float:
        return self.runs.spent / self.runs.budget.total

    def _level(self, trial: Trial) -> int:
        return min(self.runs.level(trial.places), self.stage)

    def _objective(self, trial: Trial) -> float:
        """To minimise, whether or not the point is feasible."""
        return sum(weight * trial.numbers[slot] for slot, weight in self.goal.weights.items())

    def _margin(self, trial: Trial) -> float:
        """The half-width of the objective, on the side where it would be better."""
        margin = 0.0
        for slot, weight in self.goal.weights.items():
            end = self.goal.end(trial.numbers, trial.outcome, slot, -1 if weight > 0 else 1)
            margin += abs(weight * (end - trial.numbers[slot])) if end != trial.numbers[slot] else 0.0
        return margin

    def _least_gain(self, best: Trial) -> float:
        if best.status != Status.FEASIBLE:
            return 0.0
        noise = 0.0 if self.stage == APPROXIMATION else _LEAST_GAIN * self._margin(best)
        return max(best.tie, self._negligible(best), noise if noise < math.inf else 0.0)

    def _negligible(self, best: Trial) -> float:
        """A gain that is not worth the runs of this stage."""
        if self.stage < max(self.runs.top - 1, 1) or not self._has_real_field or math.isinf(best.score):
            return 0.0
        return _WORTH_LONG_RUNS * self.precision * abs(best.score)
