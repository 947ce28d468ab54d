"""The one driver: working set, stopping, restarts and history.

A fit is a series of *rounds*. Each picks a working set, starts the method on it,
advances until the subproblem's error has fallen enough, and then checks the whole
problem.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from . import certificate
from .jit import Array
from .judge import Judge, State
from .methods.base import Context, Method, Run
from .penalties import used_columns
from .prediction import Solution, predict
from .problem import Point, Problem, Subproblem
from .progress import Check, Observer, Result, Status
from .working_set import WorkingSet, choose_units, worth_restricting

_POLISH_AFTER = 500  # epochs
_MOST_FAILURES = 10
_UNUSED_RNG = np.random.default_rng(0)  # for the default solver, which draws nothing


@dataclass(frozen=True)
class Options:
    """How the driver runs a method."""

    tol: float = 1e-4
    max_iter: int = 100_000
    working_set: bool = True
    observer: Observer | None = None


class Driver:
    """Solves one problem for one alpha after another, each from the last solution."""

    def __init__(
        self,
        problem: Problem,
        method: Method,
        options: Options,
        rng: np.random.Generator | None,
        start: tuple[Array, Array] | None = None,
    ) -> None:
        self.problem, self.method = problem, method
        self.options, self.rng = options, rng
        loss, offset = problem.loss, problem.offset
        intercept = np.zeros(loss.n_outputs)
        if problem.intercept:
            intercept = loss.best_constant(offset)
        margins = np.repeat(intercept[:, None], problem.matrix.n_rows, axis=1)
        null = loss.evaluate(margins if offset is None else margins + offset)
        self.judge = Judge(problem, null, options.tol)
        shape = (loss.n_outputs, problem.matrix.n_columns)
        self._start = start or (np.zeros(shape), intercept)
        self._follows_curvature = method.first_order and (
            options.working_set or loss.smoothness == math.inf
        )
        self._state: State | None = None
        self._solved: list[Solution] = []
        self._caution, self._n_iter = 1.0, 0

    def solve(self, alpha: float) -> Result:
        """Minimise the objective at one alpha."""
        judge = self.judge
        judge.begin(alpha)
        self._history: list[Check] = []
        self._n_iter, self._passes, self._stopped = 0, 0.0, False
        self._clock = time.perf_counter()
        state = self._first_state()
        failures, lowest = 0, (math.inf, math.inf)
        refine = (
            judge.has_gap and self.method.first_order and judge.target < judge.noise
        )
        while True:
            error, passes = judge.check_whole(state)
            self._passes += passes
            if refine and error <= judge.noise:
                state, refine = self._refine(state), False
                continue
            self._record(state)
            if (status := self._verdict(state, error, failures)) is not None:
                break
            state, grown = self._next_state(state)
            state = self._run_round(state, error, grown)
            objective = state.point.objective
            gained = objective < lowest[0] - judge.noise or error < 0.9 * lowest[1]
            failures = 0 if gained else failures + 1
            lowest = min(lowest[0], objective), min(lowest[1], error)
        self._state, model = state, state.model()
        self._solved = [*self._solved[-1:], (alpha, *model)]
        gap = error if judge.has_gap else math.nan
        return Result(
            *model, status, state.point.objective, gap, error, judge.target,
            self._n_iter, self._history,
        )  # fmt: skip

    def alpha_max(self) -> float:
        """Return the least alpha at which every penalised coefficient is zero."""
        problem, slopes, free = (
            self.problem,
            self.judge.null.slopes,
            self.judge.free_units,
        )
        if free.size == problem.penalty.n_units:
            return 0.0
        if free.size:
            working = WorkingSet(problem, free)
            part = replace(
                problem, matrix=working.source, penalty=working.penalty, order=None
            )
            driver = Driver(part, self.method, self.options, self.rng)
            driver.solve(0.0)
            assert driver._state is not None
            slopes = driver._state.point.terms.slopes
        scores = certificate.scores_of(problem.penalty, problem.tdot(slopes))
        # A hair more, so that rounding lets nothing in.
        return float(scores.max()) * (1 + 1e-13)

    def _first_state(self) -> State:
        problem, judge, last = self.problem, self.judge, self._state
        restricts = (
            self.options.working_set and judge.has_gap and worth_restricting(problem)
        )
        if last is None or not (restricts or last.working.complete):
            coef, intercept = self._start if last is None else last.model()
            units = None
            if restricts:
                used = used_columns(coef)
                used = used if problem.order is None else used[problem.order]
                units = judge.penalty.units_with(used).nonzero()[0]
                units = np.union1d(units, judge.free_units)
            return self._enter(WorkingSet(problem, units), coef, intercept, None)
        # Along a path, the design and all that was computed on it carry over.
        sub = last.sub.with_penalty(last.sub.penalty.as_strong_as(judge.penalty))
        point = sub.at(last.point.coef, last.point.margins)
        point.gradient = last.point.gradient
        point = predict(self._solved, judge.alpha, last.working, sub, point)
        return judge.certify(State(last.working, sub, point), last.dual)

    def _enter(
        self, working: WorkingSet, coef: Array, intercept: Array, last: Point | None
    ) -> State:
        """Return the state of a model on a working set that holds its support."""
        method, alpha = self.method, self.judge.alpha
        weights: Array | None = self.problem.loss.weights
        if not method.wants_scaling(self.problem, alpha):
            weights = None
        elif last is not None and self._follows_curvature:
            weights = self._row_curvature(last)
            weights = weights / weights.sum()
        sub = working.subproblem(alpha, weights)
        inner = sub.design.from_original(coef[:, working.columns], intercept)
        features = inner[:, : sub.penalty.n_positive]
        np.maximum(features, 0.0, out=features)
        point = sub.at(inner, None if last is None else last.margins)
        state = State(working, sub, point)
        if last is None and not point.objective < math.inf:
            raise ValueError("The objective overflows at the start; rescale the data.")
        if not method.first_order:
            if last is not None:
                return state  # a Newton step on a new set is always worth taking
            if weights is None and not inner.any():
                # Dual ascent needs no gradient, so it starts from the dual point zero.
                point.dual = np.zeros_like(point.margins), np.zeros(inner.shape)
        return self.judge.certify(state)

    def _row_curvature(self, point: Point) -> Array:
        """Return twice the curvature at a point, within the loss's own bound."""
        loss = self.problem.loss
        bound = loss.weights * min(loss.smoothness, 1e200)
        if not self._follows_curvature:
            return bound
        local = loss.local_smoothness(point.terms)
        floor = max(0.1 * local.sum(), 1e-10 * min(loss.smoothness, 1.0))
        return np.minimum(2.0 * local + floor * loss.weights, bound)

    def _verdict(self, state: State, error: float, failures: int) -> Status | None:
        judge = self.judge
        if self._separated(state):
            return Status.SEPARATED
        if error <= judge.target:
            # On a path, an alpha close to the last would else repeat its solution.
            repeats = self._solved and self._n_iter == 0 and not self._stopped
            if not (repeats and error > max(judge.noise, 1e-8 * judge.scale)):
                return Status.CONVERGED
        if self._stopped:
            return Status.STOPPED
        if self._n_iter >= self.options.max_iter:
            return Status.MAX_ITER
        most = _MOST_FAILURES if self.method.first_order else 3
        return Status.STALLED if failures >= most else None

    def _separated(self, state: State) -> bool:
        loss, unpenalised = self.problem.loss, self.judge.unpenalised
        return (
            unpenalised and loss.needs_overlap and loss.separates(state.point.margins)
        )

    def _next_state(self, state: State) -> tuple[State, bool]:
        """Revise the working set and its scaling; tell whether the set changed."""
        working, sub, judge = state.working, state.sub, self.judge
        units = working.units
        if (
            units is not None
            and judge.scores is not None
            and judge.scores.max() > judge.alpha
        ):
            scores = judge.scores / judge.alpha
            if units.size:
                inside = certificate.scores_of(sub.penalty, sub.gradient(state.point))
                scores[units] = inside[: units.size]
            used = sub.penalty.units_with(used_columns(state.point.coef))
            required = units[used[: units.size]]
            if judge.free_units.size:
                required = np.union1d(required, judge.free_units)
            working = WorkingSet(
                self.problem, choose_units(self.problem, required, scores)
            )
        grown = working is not state.working
        if grown or self._follows_curvature:
            state = self._enter(working, *state.model(), state.point)
        return state, grown

    def _start_run(self, state: State) -> Run:
        weights = self.problem.loss.weights
        context = Context(self.rng or _UNUSED_RNG, weights, caution=self._caution)
        if self.method.first_order:
            context.curvature = self._row_curvature(state.point)
            context.is_bound = not self._follows_curvature
        return self.method.start(state.sub, state.point, context)

    def _goal(self, start: State, whole_error: float, grown: bool) -> tuple[float, int]:
        """Return the error at which a round ends, and its most iterations."""
        target = self.judge.target
        if self.method.first_order and (
            self._follows_curvature or self.method.restarts
        ):
            return max(target, 0.1 * whole_error), max(100, self._n_iter)
        # On a path a new set is probably right; otherwise it may be far from that.
        if grown and not (start.working.complete or self._solved):
            target = max(target, 0.2 * min(whole_error, start.error))
        return target, self.options.max_iter

    def _run_round(self, start: State, whole_error: float, grown: bool) -> State:
        """Advance the method on one subproblem, and return the best state reached."""
        judge, sub, run = self.judge, start.sub, self._start_run(start)
        goal, limit = self._goal(start, whole_error, grown)
        share = min(sub.design.n_values / max(self.problem.matrix.n_values, 1), 1.0)
        best = state = start
        done, idle, lowest_error, passes = 0, 0, start.error, self._passes
        while True:
            count = min(self._stride(sub, done), self.options.max_iter - self._n_iter)
            reduction = goal / max(min(state.error, whole_error), goal)
            point = self._advance(run, state.point, count, reduction)
            done, self._passes = done + count, passes + run.passes * share
            if not point.objective <= start.point.objective + judge.scale + judge.noise:
                idle = 99  # diverged
                break
            state = judge.certify(State(start.working, sub, point))
            gain = best.point.objective - point.objective
            slow = self._n_iter >= _POLISH_AFTER or not self.method.first_order
            if (
                slow
                and abs(gain) < 0.01 * judge.target + judge.noise
                and state.error > goal
            ):
                judge.polish(state)
            improved = gain > judge.noise or state.error < 0.9 * lowest_error
            idle, lowest_error = (
                0 if improved else idle + 1,
                min(lowest_error, state.error),
            )
            if gain >= -judge.noise or state.error <= judge.target:
                best = state
            if (best.error <= goal and best is not start) or idle >= 3 or done >= limit:
                break
            if self._n_iter >= self.options.max_iter or self._separated(best):
                break
            self._record(state)
            if self._stopped:
                break
        failed = idle >= 3 or best is start
        self._caution = self._caution * 2 if failed else max(1.0, self._caution * 0.85)
        return best

    def _refine(self, state: State) -> State:
        """Go on while the gradient shrinks: the gap is down to its own rounding."""
        sub, run, point = state.sub, self._start_run(state), state.point
        lowest, idle, ceiling = math.inf, 0, point.objective + self.judge.noise
        while idle < 2 and self._n_iter < self.options.max_iter:
            size = certificate.stationarity(
                sub.penalty, point.coef, sub.gradient(point)
            )
            idle = 0 if size < 0.5 * lowest else idle + 1
            if size < lowest and point.objective <= ceiling:
                lowest, state = size, State(state.working, sub, point)
            count = min(10 + self._n_iter // 12, self.options.max_iter - self._n_iter)
            point = self._advance(run, point, count, 0.0)
        self.judge.polish(self.judge.certify(state))
        return state

    def _advance(self, run: Run, point: Point, count: int, reduction: float) -> Point:
        self._n_iter += count
        # A step that proves too long may overflow; the caller then discards it.
        with np.errstate(over="ignore", invalid="ignore"):
            return run.advance(point, count, reduction)

    def _stride(self, sub: Subproblem, done: int) -> int:
        """Return the iterations to run before the next check."""
        if not self.method.first_order:
            return 1
        # Checks should cost little beside the work, yet come within a moment.
        work = max(sub.design.n_values * sub.loss.n_outputs, 1)
        least = min(25, max(3, 200_000 // work))
        wanted = max(least, done // 4, self._n_iter // 16)
        return max(1, min(wanted, 20_000_000 // work))

    def _record(self, state: State) -> None:
        objective, judge = state.point.objective, self.judge
        gap = max(objective - judge.lower_bound, 0.0) if judge.has_gap else math.nan
        seconds = time.perf_counter() - self._clock
        check = Check(self._n_iter, objective, gap, self._passes, seconds)
        self._history.append(check)
        if self.options.observer is not None:
            self._stopped |= self.options.observer(check, state.model)
