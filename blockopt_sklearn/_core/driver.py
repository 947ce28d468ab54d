"""The one driver: working set, certificate, stopping, restarts and history.

A fit is a series of *rounds*. Each picks a working set, starts the method on it,
advances until the subproblem's error has fallen enough, and then checks the whole
problem.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from . import certificate
from .certificate import DualPoint
from .jit import Array
from .loss_kernels import SQUARED
from .methods.base import Context, Method, Run
from .penalties import Penalty, used_columns
from .problem import Point, Problem, Subproblem
from .progress import Check, Observer, Result, Status
from .working_set import WorkingSet, choose_units, worth_restricting

_ROUNDING = 4 * float(np.finfo(float).eps)
_POLISH_AFTER = 500  # epochs
_MOST_FAILURES = 10
_EXTRAPOLATE_FROM = 200  # coefficients; fewer are solved exactly from anywhere
_UNUSED_RNG = np.random.default_rng(0)  # for the default solver, which draws nothing


@dataclass(frozen=True)
class Options:
    """How the driver runs a method."""

    tol: float = 1e-4
    max_iter: int = 100_000
    working_set: bool = True
    observer: Observer | None = None
    #: Switched off only to reproduce published experiments.
    normalise: bool = True
    check_every: int | None = None


@dataclass
class _State:
    """A point of a subproblem, with the certificate on that subproblem."""

    working: WorkingSet
    sub: Subproblem
    point: Point
    dual: DualPoint | None = None
    conjugates: tuple[float, float] = (math.inf, math.inf)
    error: float = math.inf

    def model(self) -> tuple[Array, Array]:
        weights, intercept = self.sub.design.to_original(self.point.coef)
        return self.working.scatter(weights), intercept.copy()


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
        self.problem, self.method, self.options, self.rng = (
            problem,
            method,
            options,
            rng,
        )
        loss = problem.loss
        intercept = np.zeros(loss.n_outputs)
        if problem.intercept:
            intercept = loss.best_constant(problem.offset)
        margins = np.repeat(intercept[:, None], problem.matrix.n_rows, axis=1)
        null = loss.evaluate(
            margins if problem.offset is None else margins + problem.offset
        )
        self._saturated = loss.saturated()
        self._gap_scale = null.value - self._saturated
        self._noise = _ROUNDING * 16 * (abs(null.value) + abs(self._saturated))
        self._null_slopes = null.slopes
        self._start = start or (
            np.zeros((loss.n_outputs, problem.matrix.n_columns)),
            intercept,
        )
        self._free_units = (problem.penalty.unit_weights == 0).nonzero()[0]
        self._state: _State | None = None
        #: The units' scores at alpha = 1, from the last check of the whole problem.
        self._scores: Array | None = None
        self._reuse_scores = False
        #: The last two alphas of a path, with their coefficients and intercepts.
        self._solved: list[tuple[float, Array, Array]] = []
        self._caution = 1.0
        self._refines, self._n_iter = False, 0
        #: The largest unweighted value in a dual point that has given a bound.
        self.largest_slope = 0.0

    def solve(self, alpha: float) -> Result:
        """Minimise the objective at one alpha."""
        self._begin(alpha)
        state = self._first_state()
        failures, lowest = 0, (math.inf, math.inf)
        # On a path, an alpha close to the last would otherwise repeat its solution.
        must_move = self._state is not None
        while True:
            error = self._check_whole(state)
            must_move &= error > self._noise and error > 1e-8 * self._gap_scale
            if self._refines and error <= self._noise:
                state, self._refines = self._refine(state), False
                continue
            self._record(state)
            status = self._verdict(state, error, failures)
            if status and not (must_move and status is Status.CONVERGED):
                break
            must_move = False
            state, grown = self._next_state(state)
            state = self._run_round(state, error, grown)
            gained = (
                state.point.objective < lowest[0] - self._noise
                or error < 0.9 * lowest[1]
            )
            failures = 0 if gained else failures + 1
            lowest = min(lowest[0], state.point.objective), min(lowest[1], error)
        self._state, model = state, state.model()
        self._solved = [*self._solved[-1:], (alpha, *model)]
        gap = error if self._has_gap else math.nan
        return Result(
            *model,
            status,
            state.point.objective,
            gap,
            error,
            self._target,
            self._n_iter,
            self._history,
        )

    def alpha_max(self) -> float:
        """Return the least alpha at which every penalised coefficient is zero."""
        problem, slopes = self.problem, self._null_slopes
        if self._free_units.size == problem.penalty.n_units:
            return 0.0
        if self._free_units.size:
            working = WorkingSet(problem, self._free_units)
            free = replace(
                problem, matrix=working.source, penalty=working.penalty, order=None
            )
            driver = Driver(free, self.method, self.options, self.rng)
            driver.solve(0.0)
            assert driver._state is not None
            slopes = driver._state.point.terms.slopes
        scores = certificate.scores_of(problem.penalty, problem.tdot(slopes))
        # A hair more, so that rounding lets nothing in.
        return float(scores.max()) * (1 + 1e-13)

    def _begin(self, alpha: float) -> None:
        problem, loss = self.problem, self.problem.loss
        self._alpha = alpha
        self._penalty: Penalty = problem.penalty.times(alpha)
        self._unpenalised = alpha == 0 or self._free_units.size == self._penalty.n_units
        n_free = self._free_units.size and int((self._penalty.weights == 0).sum())
        self._has_gap = (
            loss.convex
            and not self._unpenalised
            and n_free * loss.n_outputs <= certificate.MOST_FREE_COEFFICIENTS
        )
        self._restricts = (
            self.options.working_set and self._has_gap and worth_restricting(problem)
        )
        scale = self._gap_scale
        if not self._has_gap:
            scale = math.sqrt(
                np.vdot(self._null_slopes * loss.inverse_weights, self._null_slopes)
            )
        self._target = max(
            self.options.tol * scale,
            self._noise if scale <= self._noise else 0.0,
            1e-300,
        )
        if scale < 1e-35 and loss.smoothness == math.inf:
            self._target = 1e-35  # counts that are all zero
        self._refines = (
            self._has_gap and self.method.first_order and self._target < self._noise
        )
        self._lower_bound = self._saturated
        self._history: list[Check] = []
        self._n_iter, self._passes, self._stopped = 0, 0.0, False
        self._clock = time.perf_counter()

    def _first_state(self) -> _State:
        last = self._state
        if last is None or not (self._restricts or last.working.complete):
            coef, intercept = self._start if last is None else last.model()
            units = None
            if self._restricts:
                used = used_columns(coef)
                used = used if self.problem.order is None else used[self.problem.order]
                units = np.union1d(
                    self._penalty.units_with(used).nonzero()[0], self._free_units
                )
            return self._enter(WorkingSet(self.problem, units), coef, intercept, None)
        # Along a path, the design and all that was computed on it carry over.
        sub = last.sub.with_penalty(last.sub.penalty.as_strong_as(self._penalty))
        point = sub.at(last.point.coef, last.point.margins)
        point.gradient = last.point.gradient
        point = self._extrapolated(last.working, sub, point)
        state = _State(last.working, sub, point)
        self._reuse_scores = last.dual is not None and self._scores is not None
        return self._certify(state, last.dual)

    def _extrapolated(
        self, working: WorkingSet, sub: Subproblem, point: Point
    ) -> Point:
        """Continue the line through the last two solutions, where that is better."""
        if len(self._solved) < 2 or np.count_nonzero(point.coef) < _EXTRAPOLATE_FROM:
            return point
        (alpha_0, coef_0, intercept_0), (alpha_1, _, _) = self._solved
        if not alpha_0 > alpha_1 > self._alpha:
            return point
        earlier = sub.design.from_original(coef_0[:, working.columns], intercept_0)
        ratio = (alpha_1 - self._alpha) / (alpha_0 - alpha_1)
        coef = point.coef + ratio * (point.coef - earlier)
        features = slice(sub.design.n_features)
        coef[:, features] *= coef[:, features] * point.coef[:, features] > 0
        trial = sub.at(coef)
        if self.problem.intercept and sub.loss.kind == SQUARED:
            shift = trial.terms.slopes.sum()
            coef[:, -1] -= shift
            trial = sub.at(coef, trial.margins - shift)
        return trial if trial.objective < point.objective else point

    def _enter(
        self, working: WorkingSet, coef: Array, intercept: Array, last: Point | None
    ) -> _State:
        """Return the state of a model on a working set that holds its support."""
        weights: Array | None = self.problem.loss.weights
        if not (
            self.options.normalise
            and self.method.wants_scaling(self.problem, self._alpha)
        ):
            weights = None
        elif last is not None and self._follows_curvature:
            weights = self._row_curvature(last)
            weights = weights / weights.sum()
        sub = working.subproblem(self._alpha, weights)
        inner = sub.design.from_original(coef[:, working.columns], intercept)
        features = inner[:, : sub.penalty.n_positive]
        np.maximum(features, 0.0, out=features)
        point = sub.at(inner, None if last is None else last.margins)
        if last is None and not point.objective < math.inf:
            raise ValueError("The objective overflows at the start; rescale the data.")
        if (
            weights is None
            and self._has_gap
            and not (self.method.first_order or inner.any())
        ):
            # Dual ascent needs no gradient, so start from the dual point zero.
            point.dual = np.zeros_like(point.margins), np.zeros_like(inner)
        state = _State(working, sub, point)
        # A Newton step is always worth taking on a new set, whatever its error.
        return (
            self._certify(state) if last is None or self.method.first_order else state
        )

    @property
    def _follows_curvature(self) -> bool:
        unbounded = self.problem.loss.smoothness == math.inf
        return self.method.first_order and (self.options.working_set or unbounded)

    def _row_curvature(self, point: Point) -> Array:
        """Return twice the curvature at a point, within the loss's own bound."""
        loss = self.problem.loss
        bound = loss.weights * min(loss.smoothness, 1e200)
        if not self._follows_curvature:
            return bound
        local = loss.local_smoothness(point.terms)
        floor = max(0.1 * local.sum(), 1e-10 * min(loss.smoothness, 1.0))
        return np.minimum(2.0 * local + floor * loss.weights, bound)

    def _certify(self, state: _State, dual: DualPoint | None = None) -> _State:
        """Measure the error on the subproblem."""
        sub, point = state.sub, state.point
        if not self._has_gap:
            state.error = certificate.stationarity(
                sub.penalty, point.coef, sub.gradient(point)
            )
            return state
        state.error = min(state.error, max(point.objective - self._saturated, 0.0))
        dual = dual or certificate.dual_point(sub, point)
        if dual is not None:
            if not sub.design.source.dense:
                slopes = np.abs(dual.rows * sub.loss.inverse_weights)
                self.largest_slope = max(self.largest_slope, float(slopes.max()))
            conjugates = certificate.penalty_conjugates(sub.penalty, dual.gradient)
            gap = certificate.duality_gap(sub, point, dual, conjugates)
            if state.dual is None or gap < state.error:
                state.dual, state.conjugates = dual, conjugates
            state.error = min(state.error, gap)
        if state.working.complete:
            self._lower_bound = max(self._lower_bound, point.objective - state.error)
        return state

    def _polish(self, state: _State) -> None:
        if self._has_gap and (
            dual := certificate.polished_dual_point(state.sub, state.point)
        ):
            self._certify(state, dual)

    def _check_whole(self, state: _State) -> float:
        """Measure the error on the whole problem, and score every unit."""
        objective = state.point.objective
        if state.working.complete:
            if not self._has_gap:
                return state.error
            return min(state.error, max(objective - self._lower_bound, self._noise))
        problem, reuse, self._reuse_scores = self.problem, self._reuse_scores, False
        if not reuse:
            rows = state.point.terms.slopes if state.dual is None else state.dual.rows
            gradient = self._outside_gradient = problem.tdot(rows)
            self._scores = certificate.scores_of(problem.penalty, gradient)
            self._scores[state.working.units] = 0.0
            self._passes += 1
        assert self._scores is not None
        gap, top = math.inf, float(self._scores.max()) / self._alpha
        if top <= 1.0 and state.dual is not None:
            gap = state.error
        elif state.dual is not None:
            conjugate = state.conjugates[1]
            if self._penalty.l2 > 0:
                units = (self._scores > self._alpha).nonzero()[0]
                outside = self._outside_gradient.take(
                    self._penalty.columns_of(units), axis=1
                )
                conjugate += certificate.penalty_conjugates(
                    self._penalty.restrict(units), outside
                )[1]
            conjugates = max(top, state.conjugates[0]), conjugate
            gap = certificate.duality_gap(
                state.sub, state.point, state.dual, conjugates
            )
        self._lower_bound = max(self._lower_bound, objective - gap)
        return min(gap, max(objective - self._lower_bound, self._noise))

    def _verdict(self, state: _State, error: float, failures: int) -> Status | None:
        if self._separated(state):
            return Status.SEPARATED
        if error <= self._target:
            return Status.CONVERGED
        if self._stopped:
            return Status.STOPPED
        if self._n_iter >= self.options.max_iter:
            return Status.MAX_ITER
        most = _MOST_FAILURES if self.method.first_order else 3
        return Status.STALLED if failures >= most else None

    def _separated(self, state: _State) -> bool:
        loss = self.problem.loss
        return (
            self._unpenalised
            and loss.needs_overlap
            and loss.separates(state.point.margins)
        )

    def _next_state(self, state: _State) -> tuple[_State, bool]:
        """Revise the working set and its scaling; tell whether the set changed."""
        working = state.working
        if working.units is not None and self._scores is not None:
            scores = self._scores / self._alpha
            if scores.max() > 1.0:
                inside = np.zeros(0)
                if working.units.size:
                    inside = certificate.scores_of(
                        state.sub.penalty, state.sub.gradient(state.point)
                    )
                scores[working.units] = inside[: working.units.size]
                used = state.sub.penalty.units_with(used_columns(state.point.coef))
                required = np.union1d(
                    working.units[used[: working.units.size]], self._free_units
                )
                working = WorkingSet(
                    self.problem, choose_units(self.problem, required, scores)
                )
        if working is state.working and not self._follows_curvature:
            return state, False
        return self._enter(
            working, *state.model(), state.point
        ), working is not state.working

    def _start_run(self, state: _State) -> Run:
        context = Context(
            self.rng or _UNUSED_RNG, self.problem.loss.weights, caution=self._caution
        )
        if self.method.first_order:
            context.curvature = self._row_curvature(state.point)
            context.is_bound = not self._follows_curvature
        return self.method.start(state.sub, state.point, context)

    def _refine(self, state: _State) -> _State:
        """Go on while the gradient shrinks: the gap is down to its own rounding."""
        sub, run, point = state.sub, self._start_run(state), state.point
        lowest, idle = math.inf, 0
        while idle < 2 and self._n_iter < self.options.max_iter:
            size = certificate.stationarity(
                sub.penalty, point.coef, sub.gradient(point)
            )
            idle = 0 if size < 0.5 * lowest else idle + 1
            if size < lowest and point.objective <= state.point.objective + self._noise:
                lowest, state = size, _State(state.working, sub, point)
            count = min(10 + self._n_iter // 12, self.options.max_iter - self._n_iter)
            point = self._advance(run, point, count, 0.0)
            self._n_iter += count
        self._polish(self._certify(state))
        return state

    def _run_round(self, start: _State, whole_error: float, grown: bool) -> _State:
        """Advance the method on one subproblem, and return the best state reached."""
        method, sub, run = self.method, start.sub, self._start_run(start)
        goal, limit = self._target, self.options.max_iter
        if method.first_order and (self._follows_curvature or method.restarts):
            goal, limit = max(goal, 0.1 * whole_error), max(100, self._n_iter)
        elif grown and not (start.working.complete or self._solved):
            # On a path the set is probably right; here it may be far from it.
            goal = max(goal, 0.2 * min(whole_error, start.error))
        best = state = start
        done, idle, lowest_error, counted = 0, 0, start.error, 0.0
        while True:
            count = min(self._stride(sub, done), self.options.max_iter - self._n_iter)
            reduction = goal / max(min(state.error, whole_error), goal)
            point = self._advance(run, state.point, count, reduction)
            done, self._n_iter = done + count, self._n_iter + count
            share = sub.design.n_values / max(self.problem.matrix.n_values, 1)
            self._passes += (run.passes - counted) * min(share, 1.0)
            counted = run.passes
            if (
                not point.objective
                <= start.point.objective + self._gap_scale + self._noise
            ):
                idle = 99  # diverged
                break
            state = self._certify(_State(start.working, sub, point))
            gain = best.point.objective - point.objective
            slow = self._n_iter >= _POLISH_AFTER or not method.first_order
            if (
                slow
                and abs(gain) < 0.01 * self._target + self._noise
                and state.error > goal
            ):
                self._polish(state)
            idle = (
                0
                if gain > self._noise or state.error < 0.9 * lowest_error
                else idle + 1
            )
            lowest_error = min(lowest_error, state.error)
            if gain >= -self._noise or state.error <= self._target:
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

    @staticmethod
    def _advance(run: Run, point: Point, count: int, reduction: float) -> Point:
        # A step that proves too long may overflow; the caller then discards it.
        with np.errstate(over="ignore", invalid="ignore"):
            return run.advance(point, count, reduction)

    def _stride(self, sub: Subproblem, done: int) -> int:
        """Return the iterations to run before the next check."""
        if self.options.check_every or not self.method.first_order:
            return self.options.check_every or 1
        # Checks should cost little beside the work, yet come within a moment.
        work = max(sub.design.n_values * sub.loss.n_outputs, 1)
        least = min(25, max(3, 200_000 // work))
        return max(
            1, min(max(least, done // 4, self._n_iter // 16), 20_000_000 // work)
        )

    def _record(self, state: _State) -> None:
        objective = state.point.objective
        gap = max(objective - self._lower_bound, 0.0) if self._has_gap else math.nan
        check = Check(
            self._n_iter,
            objective,
            gap,
            self._passes,
            time.perf_counter() - self._clock,
        )
        self._history.append(check)
        if self.options.observer is not None:
            self._stopped |= self.options.observer(check, state.model)
