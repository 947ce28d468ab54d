"""How far a point is from the optimum, on its working set and on the whole problem."""

import math
from dataclasses import dataclass

import numpy as np

from . import certificate
from .certificate import DualPoint
from .jit import Array
from .losses import Terms
from .penalties import Penalty
from .problem import Point, Problem, Subproblem
from .working_set import WorkingSet

_ROUNDING = 64 * float(np.finfo(float).eps)


@dataclass
class State:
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


class Judge:
    """Measures the *error*: the duality gap, or stationarity where there is none."""

    def __init__(self, problem: Problem, null: Terms, tol: float) -> None:
        self.problem, self.null, self.tol = problem, null, tol
        self._saturated = problem.loss.saturated()
        #: What the featureless model leaves to gain.
        self.scale = null.value - self._saturated
        #: Differences of objectives below this are rounding.
        self.noise = _ROUNDING * (abs(null.value) + abs(self._saturated))
        #: The scores at alpha = 1 of the units outside the working set.
        self.scores: Array | None = None
        #: If watched, the largest unweighted value in any dual point so far.
        self.watches_slopes, self.largest_slope = False, 0.0
        self._scored: DualPoint | None = None
        penalty = problem.penalty
        self.free_units = (penalty.unit_weights == 0).nonzero()[0]
        self._n_free = self.free_units.size and int((penalty.weights == 0).sum())

    def begin(self, alpha: float) -> None:
        """Set the error that a fit at this alpha must reach."""
        loss = self.problem.loss
        self.alpha = alpha
        self.penalty: Penalty = self.problem.penalty.times(alpha)
        self.unpenalised = alpha == 0 or self.free_units.size == self.penalty.n_units
        few_free = self._n_free * loss.n_outputs <= certificate.MOST_FREE_COEFFICIENTS
        self.has_gap = loss.convex and few_free and not self.unpenalised
        scale, slopes = self.scale, self.null.slopes
        if not self.has_gap:
            scale = math.sqrt(np.vdot(slopes * loss.inverse_weights, slopes))
        floor = self.noise if scale <= self.noise else 1e-300
        self.target = max(self.tol * scale, floor, 1e-300)
        if scale < 1e-35 and loss.smoothness == math.inf:
            self.target = 1e-35  # counts that are all zero
        self.lower_bound = self._saturated

    def certify(self, state: State, dual: DualPoint | None = None) -> State:
        """Measure the error on the subproblem."""
        sub, point = state.sub, state.point
        if not self.has_gap:
            self._note_slopes(point.terms.slopes)
            gradient = sub.gradient(point)
            state.error = certificate.stationarity(sub.penalty, point.coef, gradient)
            return state
        state.error = min(state.error, max(point.objective - self._saturated, 0.0))
        dual = dual or certificate.dual_point(sub, point)
        if dual is not None:
            self._note_slopes(dual.rows)
            conjugates = certificate.penalty_conjugates(sub.penalty, dual.gradient)
            gap = certificate.duality_gap(sub, point, dual, conjugates)
            if state.dual is None or gap < state.error:
                state.dual, state.conjugates = dual, conjugates
            state.error = min(state.error, gap)
        if state.working.complete:
            self.lower_bound = max(self.lower_bound, point.objective - state.error)
        return state

    def _note_slopes(self, rows: Array) -> None:
        if self.watches_slopes:
            largest = float(np.abs(rows * self.problem.loss.inverse_weights).max())
            self.largest_slope = max(self.largest_slope, largest)

    def polish(self, state: State) -> None:
        """Try a dearer dual point, which is closer to the optimal one."""
        dual = self.has_gap and certificate.polished_dual_point(state.sub, state.point)
        if dual:
            self.certify(state, dual)

    def check_whole(self, state: State) -> tuple[float, int]:
        """Score every unit; return the whole problem's error, and the passes made."""
        if not self.has_gap:
            return state.error, 0
        gap, passes = state.error, 0
        if not state.working.complete:
            # Along a path, the last alpha's dual point has been scored already.
            if state.dual is None or state.dual is not self._scored:
                self._score(state)
                passes = 1
            gap = self._whole_gap(state)
        objective = state.point.objective
        self.lower_bound = max(self.lower_bound, objective - gap)
        return min(gap, max(objective - self.lower_bound, self.noise)), passes

    def _score(self, state: State) -> None:
        rows = state.point.terms.slopes if state.dual is None else state.dual.rows
        self._gradient, self._scored = self.problem.tdot(rows), state.dual
        self.scores = certificate.scores_of(self.problem.penalty, self._gradient)
        self.scores[state.working.units] = 0.0

    def _whole_gap(self, state: State) -> float:
        assert self.scores is not None
        if state.dual is None:
            return math.inf
        top = float(self.scores.max()) / self.alpha
        if top <= 1.0:
            return state.error
        conjugate = state.conjugates[1]
        if self.penalty.l2 > 0:
            units = (self.scores > self.alpha).nonzero()[0]
            outside = self._gradient.take(self.penalty.columns_of(units), axis=1)
            penalty = self.penalty.restrict(units)
            conjugate += certificate.penalty_conjugates(penalty, outside)[1]
        conjugates = max(top, state.conjugates[0]), conjugate
        return certificate.duality_gap(state.sub, state.point, state.dual, conjugates)
