"""The driver: a method on working sets (Johnson and Guestrin, 2015), until it is right.

A fit is a series of *rounds*. Each picks a working set, advances the method on it until
that subproblem's error has fallen enough, and then checks the whole problem.
"""

import math
from functools import partial

import numpy as np

from ..certificate.certifier import UNTESTED, State
from ..certificate.stopping import Stall
from ..losses.base import separates
from ..methods.base import Proposal, SolverState
from ..penalties import scores_of, used_columns
from ..penalties.box import can_grow, confined
from ..problem import Point, Problem
from ..problem.plan import Plan
from ..problem.result import Coefficients, Options, Result, Status, Test
from ..runtime import Array
from .convergence import ConvergenceCheck
from .log import Log, tightened
from .starts import Solution, follow_trend
from .working_set import WorkingSet, choose_groups

#: A new working set may still lack features, so its error is cut only to this share.
_ERROR_KEPT = 0.2
#: Checks without progress that end a round. Random methods need more than one.
_MOST_IDLE = 3


class Driver:
    """Solves one problem for one alpha after another, each from the last solution."""

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        solver: SolverState,
        options: Options,
        start: Coefficients | None,
    ) -> None:
        self.problem, self.options, self._start = problem, options, start
        self.plan, self.solver = plan, solver
        self.convergence = ConvergenceCheck(problem, options.tol, self.solver)
        #: The best state so far, and its working set.
        self.state: State
        self.working: WorkingSet
        self._solved: list[Solution] = []

    def solve(self, alpha: float, log: Log, proposal: Proposal | None = None) -> Result:
        """Minimise the objective at one alpha; ``log`` holds any work done so far."""
        self.convergence.begin_alpha(alpha)
        self.solver.begin_fit(proposal)
        progress, gained = Stall(), True
        if proposal:
            self._start, self._solved = proposal.model, []
        self.state = self._first_state()
        while True:
            status, test, gap = self._check(log, progress, gained)
            if status is not None:
                break
            working, self.state = self.working, self._revise(keep_all=not gained)
            fresh = self.working is not working and not self.state.complete
            # On a path a new set is probably right.
            share = _ERROR_KEPT if fresh and not self._solved else 0.0
            gained = self._run_round(test.ratio, share, log)
        model = self._model(state := self.state)
        self._solved = [*self._solved[-1:], (alpha, *model)]
        objective, gap = state.point.objective, self.convergence.measured(state, gap)
        history = tightened([*log.history[:-1], log.history[-1]._replace(gap=gap)])
        return Result(*model, status, objective, gap, test, log.n_iter, history)

    def _check(
        self, log: Log, progress: Stall, gained: bool
    ) -> tuple[Status | None, Test, float]:
        """Check the whole problem; return any reason to end, the test and the gap."""
        state = self.state
        test, gap, passes = self.convergence.check_whole(state, self.working.groups)
        log.passes += passes + self.solver.other_passes()
        self._record(log, state, gap)
        progress.note(gained, test.ratio)
        spent, separated = not log.iterations_left, self._separated(state)
        stalled = progress.idle >= self.solver.patience
        status = Status.of(separated, test, log.stopped, spent, stalled)
        if status is None and self.solver.gives_up(test, state.point.objective):
            status = Status.TOO_SLOW
        return status, test, gap

    def _record(self, log: Log, state: State, gap: float) -> None:
        if self.options.observer is not None:
            gap = self.convergence.measured(state, gap)
        log.record(state.point.objective, gap, partial(self._model, state))

    def _model(self, state: State) -> Coefficients:
        return self.working.model(state.sub.design, state.point.coef)

    def _run_round(self, error: float, share: float, log: Log) -> bool:
        """Cut the error to a share, keeping the best state; tell whether it gained.

        No older state is held on to, as each has arrays as long as the data.
        """
        convergence, solver, state = self.convergence, self.solver, self.state
        solver.begin_round(state.sub, state.point)
        goal = max(1.0, max(share, solver.restart) * error)
        start, progress = state.sizes, Stall(state.test.ratio)
        moved = gained = False
        while True:
            reduction = goal / max(min(state.test.ratio, error), goal)
            step = solver.advance(state.point, reduction, log.iterations_left)
            log.count(step, self.working.share)
            if diverged := convergence.diverged(start, step.point):
                break
            state = convergence.state(state.sub, step.point, state.complete)
            gain = convergence.gain(self.state, state)
            convergence.certify(state, gain=gain)
            progress.note(gain > 0, state.test.ratio)
            if is_best := gain >= 0 or not state.test.fails:
                self.state, moved, gained = state, True, gained or gain > 0
            done = step.last or (moved and self.state.test.ratio <= goal)
            so_far = start.objective - self.state.point.objective
            done |= bool(share) and 0 < gain < solver.exhausted * so_far
            done = done or (is_best and solver.wants_round(state.point))
            if done or progress.idle >= _MOST_IDLE or self._separated(self.state):
                break
            if log.iterations_left:  # the record may ask to stop, too
                self._record(log, state, convergence.known_gap(state))
            if not log.iterations_left:
                break
        solver.end_round(failed=diverged or progress.idle >= _MOST_IDLE or not moved)
        if self.state.test is UNTESTED:
            convergence.certify(self.state)
        return gained

    def _separated(self, state: State) -> bool:
        """Tell whether scaling the model up would lower the objective for ever."""
        loss, point = self.problem.loss, state.point
        any_free = self.convergence.alpha == 0 or self.convergence.free_groups.size
        if not (loss.needs_overlap and any_free):
            return False
        free = point.objective == point.terms.value
        free = free and separates(loss, point.raw_prediction, self.problem.offset)
        return free and can_grow(state.sub.penalty.box, point.coef)

    def _first_state(self) -> State:
        problem, convergence = self.problem, self.convergence
        last = self.state if self._solved else None
        restricts = convergence.has_gap and self.plan.takes("working set")
        if last is not None and (restricts or last.complete):
            # Along a path, the design and all that was computed on it carry over.
            penalty = last.sub.penalty.as_strong_as(convergence.penalty)
            sub = last.sub.with_penalty(penalty)
            point = sub.at(last.point.coef, last.point.raw_prediction)
            point.gradient = last.point.gradient
            solved = self._solved if self.solver.follows_trend else []
            moved = follow_trend(solved, convergence.alpha, self.working, sub, point)
            state = convergence.state(sub, moved, last.complete)
            return convergence.certify(state, last.dual)
        start = self._start if last is None else self._model(last)
        if start is not None:
            to_beat = convergence.rule.null_objective
            if problem.penalty.forces:
                to_beat = self._start_at(
                    problem.cold_start(), restricts
                ).sizes.objective
            state = self._start_at(start, restricts)
            if state.point.objective <= to_beat or not self.options.max_iter:
                return convergence.certify(state)
        state = self._start_at(problem.cold_start(), restricts)
        if not state.point.objective < math.inf:
            raise ValueError(
                "The objective overflows at the start. Rescale the data, or look at "
                "any offsets and bounds."
            )
        return convergence.certify(state)

    def _start_at(self, model: Coefficients, restricts: bool) -> State:
        return self._enter(self._support(model[0], restricts), model, None)

    def _support(self, coef: Array, restricts: bool) -> WorkingSet:
        """Return the smallest working set that holds some coefficients."""
        problem, penalty, used = self.problem, self.problem.penalty, used_columns(coef)
        if not restricts:
            return WorkingSet(problem, None)
        used = used if problem.order is None else used[problem.order]
        used = used | (np.clip(0.0, *penalty.box) != 0) if penalty.box.size else used
        groups = penalty.groups_with(used).nonzero()[0]
        return WorkingSet(problem, np.union1d(groups, self.convergence.free_groups))

    def _enter(
        self, working: WorkingSet, model: Coefficients, last: Point | None
    ) -> State:
        """Move to a working set that holds a model's support; return its state."""
        self.working, alpha = working, self.convergence.alpha
        design = self.solver.design(working.data, working.penalty.times(alpha), last)
        sub = working.subproblem(alpha, design, self.plan)
        coef = sub.design.from_original(model[0][:, working.columns], model[1])
        coef = confined(sub.penalty.box, coef)
        point = sub.at(coef, None if last is None else last.raw_prediction)
        return self.convergence.state(sub, point, working.complete)

    def _revise(self, keep_all: bool) -> State:
        """Return the state on the next round's working set, and in its scaling."""
        state, working, convergence = self.state, self.working, self.convergence
        sub = state.sub
        groups, outside = working.groups, convergence.scores
        top_score = 0.0 if outside is None else outside.max()
        if groups is not None and outside is not None and top_score > convergence.alpha:
            scores = outside / convergence.alpha
            if groups.size:
                inside = scores_of(sub.penalty, sub.gradient(state.point))
                scores[groups] = inside[: groups.size]
            used = sub.penalty.groups_with(used_columns(state.point.coef))
            # Groups whose violation is rounding would else leave and enter for ever.
            required = groups if keep_all else groups[used[: groups.size]]
            if convergence.free_groups.size:
                required = np.union1d(required, convergence.free_groups)
            groups = choose_groups(self.problem, required, scores, 1.0, 1.0)[0]
            working = WorkingSet(self.problem, groups)
        elif not self.solver.rescales:
            return state
        return self._enter(working, self._model(state), state.point)
