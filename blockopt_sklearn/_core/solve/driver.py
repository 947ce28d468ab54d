"""The one driver.

A fit is a series of *rounds*. Each picks a working set, advances the method on it until
that subproblem's error has fallen enough, and then checks the whole problem. An *error*
is the ratio of a failing test's value to its limit.
"""

import math

import numpy as np

from ..methods.base import Method
from ..penalties.box import can_grow, confined
from ..penalties.conjugate import scores_of
from ..penalties.penalty import used_columns
from ..problem.point import Point
from ..problem.problem import Problem
from ..problem.result import Model, Options, Result, Status
from ..runtime.arrays import Array
from .extrapolation import Solution, extrapolate_path
from .judge import UNTESTED, Judge, State
from .log import Log
from .stopping import LOWER
from .working_set import WorkingSet, choose_units, worth_restricting

#: A set that may be far from the right one is solved to this share of the error.
_ROUGH_SOLVE = 0.2
#: Checks without progress that end a round. Random methods need more than one.
_MOST_IDLE = 3


class _Progress:
    """Counts the times in a row that neither objective nor error has fallen."""

    def __init__(self, error: float = math.inf) -> None:
        self.idle, self._lowest = 0, error

    def note(self, gained: bool, error: float) -> None:
        self.idle = 0 if gained or error < LOWER * self._lowest else self.idle + 1
        self._lowest = min(self._lowest, error)


class Driver:
    """Solves one problem for one alpha after another, each from the last solution."""

    def __init__(
        self,
        problem: Problem,
        method: Method,
        options: Options,
        start: Model | None = None,
        judge: type[Judge] = Judge,
    ) -> None:
        self.problem, self.options, self._start = problem, options, start
        self.pace = method.pace(problem, options)
        self.judge = judge(problem, options.tol, self.pace)
        self.state: State | None = None
        self._solved: list[Solution] = []

    def solve(self, alpha: float, log: Log | None = None) -> Result:
        """Minimise the objective at one alpha; ``log`` holds any work done so far."""
        self.judge.begin(alpha)
        self.pace.begin_fit()
        log, progress, gained = log or Log(self.options), _Progress(), True
        state = self._first_state()
        while True:
            test, gap, passes = self.judge.check_whole(state)
            log.passes += passes
            log.record(state.point.objective, gap, state.model)
            progress.note(gained, test.ratio)
            spent, separated = not log.iterations_left, self._separated(state)
            stalled = progress.idle >= self.pace.patience
            status = Status.of(separated, test, log.stopped, spent, stalled)
            if status is not None:
                break
            start = self._revise(state, keep_all=not gained)
            fresh = start.working is not state.working and not start.working.complete
            # On a path a new set is probably right.
            share = _ROUGH_SOLVE if fresh and not self._solved else 0.0
            state, gained = self._run_round(start, test.ratio, share, log)
        self.state, model = state, state.model()
        self._solved = [*self._solved[-1:], (alpha, *model)]
        objective = state.point.objective
        return Result(*model, status, objective, gap, test, log.n_iter, log.history)

    def _run_round(
        self, start: State, error: float, share: float, log: Log
    ) -> tuple[State, bool]:
        """Cut the error to a share; return the best state, and whether it is a gain."""
        judge, pace = self.judge, self.pace
        pace.begin_round(start.sub, start.point)
        goal = max(1.0, max(share, pace.restart) * error)
        best, state, gained, progress = start, start, False, _Progress(start.test.ratio)
        while True:
            reduction = goal / max(min(state.test.ratio, error), goal)
            step = pace.advance(state.point, reduction, log.iterations_left)
            log.count(step, start.working.share)
            if diverged := judge.diverged(start, step.point):
                break
            state = judge.state(start.working, start.sub, step.point)
            gain = judge.gain(best, state)
            if not (step.far and start.working.complete and log.iterations_left):
                judge.certify(state, gain=gain)
            progress.note(gain > 0, state.test.ratio)
            if gain >= 0 or not state.test.fails:
                best, gained = state, gained or gain > 0
            done = step.last or (best.test.ratio <= goal and best is not start)
            done |= bool(share) and 0 < gain < pace.exhausted * (
                start.point.objective - best.point.objective
            )
            if done or progress.idle >= _MOST_IDLE or self._separated(best):
                break
            if log.iterations_left:
                log.record(state.point.objective, judge.known_gap(state), state.model)
            if not log.iterations_left:
                break
        pace.end_round(failed=diverged or progress.idle >= _MOST_IDLE or best is start)
        return best if best.test is not UNTESTED else judge.certify(best), gained

    def _separated(self, state: State) -> bool:
        """Tell whether scaling the model up would lower the objective for ever."""
        loss, point = self.problem.loss, state.point
        if not (
            loss.needs_overlap
            and (self.judge.unpenalised or self.judge.free_units.size)
        ):
            return False
        free = point.objective == point.terms.value and loss.separates(point.margins)
        return free and can_grow(state.sub.penalty.box, point.coef)

    def _first_state(self) -> State:
        problem, judge, last = self.problem, self.judge, self.state
        restricts = (
            self.options.working_set and judge.has_gap and worth_restricting(problem)
        )
        if last is not None and (restricts or last.working.complete):
            # Along a path, the design and all that was computed on it carry over.
            sub = last.sub.with_penalty(last.sub.penalty.as_strong_as(judge.penalty))
            point = sub.at(last.point.coef, last.point.margins)
            point.gradient = last.point.gradient
            moved = extrapolate_path(
                self._solved, judge.alpha, last.working, sub, point
            )
            return judge.certify(judge.state(last.working, sub, moved), last.dual)
        start = self._start if last is None else last.model()
        if start is not None:
            state = self._enter(self._support(start[0], restricts), start, None)
            if (
                state.point.objective <= judge.rule.null_objective
                or not self.options.max_iter
            ):
                return judge.certify(state)
        zeros = np.zeros((problem.loss.n_outputs, problem.matrix.n_columns))
        null = zeros, judge.null_intercept
        state = self._enter(self._support(zeros, restricts), null, None)
        if not state.point.objective < math.inf:
            raise ValueError("The objective overflows at the start; rescale the data.")
        return judge.certify(state, self.pace.first_dual(state.sub, state.point))

    def _support(self, coef: Array, restricts: bool) -> WorkingSet:
        """Return the smallest working set that holds some coefficients."""
        problem, penalty, used = self.problem, self.problem.penalty, used_columns(coef)
        if not restricts:
            return WorkingSet(problem, None)
        used = used if problem.order is None else used[problem.order]
        used = used | (np.clip(0.0, *penalty.box) != 0) if penalty.box.size else used
        units = penalty.units_with(used).nonzero()[0]
        return WorkingSet(problem, np.union1d(units, self.judge.free_units))

    def _enter(self, working: WorkingSet, model: Model, last: Point | None) -> State:
        """Return the state of a model on a working set that holds its support."""
        alpha = self.judge.alpha
        design = self.pace.design(working.source, working.penalty.times(alpha), last)
        sub = working.subproblem(alpha, design)
        coef = sub.design.from_original(model[0][:, working.columns], model[1])
        coef = confined(sub.penalty.box, coef)
        point = sub.at(coef, None if last is None else last.margins)
        return self.judge.state(working, sub, point)

    def _revise(self, state: State, keep_all: bool) -> State:
        """Return the state on the next round's working set, and in its scaling."""
        working, sub, judge = state.working, state.sub, self.judge
        units, outside = working.units, judge.scores
        if units is not None and outside is not None and outside.max() > judge.alpha:
            scores = outside / judge.alpha
            if units.size:
                inside = scores_of(sub.penalty, sub.gradient(state.point))
                scores[units] = inside[: units.size]
            used = sub.penalty.units_with(used_columns(state.point.coef))
            # Units whose pull is rounding would else leave and enter for ever.
            required = units if keep_all else units[used[: units.size]]
            if judge.free_units.size:
                required = np.union1d(required, judge.free_units)
            units = choose_units(self.problem, required, scores)
            working = WorkingSet(self.problem, units)
        elif not self.pace.rescales:
            return state
        return self._enter(working, state.model(), state.point)
