"""Gathers the evidence on a point, on its working set and on the whole problem."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..certificate.dual_points import (
    MOST_FREE_COEFFICIENTS,
    DualPoint,
    dual_point,
    polished_dual_point,
)
from ..certificate.gap import duality_gap
from ..certificate.optimality import Residual, less_multipliers, residual_of
from ..methods.base import SolverState
from ..penalties.conjugate import penalty_conjugates, scores_of
from ..penalties.penalty import Penalty
from ..problem.point import Point, Subproblem, model_within
from ..problem.problem import Problem
from ..problem.result import Model, Test
from ..runtime.arrays import Array
from .limits import Sizes
from .stopping import AT_ZERO, STUCK_FLOOR, Evidence, StoppingRule
from .working_set import WorkingSet

UNTESTED = Test("duality gap", math.inf, 0.0)
#: Moves below this share of the coefficients are rounding.
_LEAST_MOVE = 1e-13
#: Once a fit interpolates, a step that gains under this share of the objective only
#: creeps. So many of those count as gains, if the loss gradient is above rounding.
_CREEP, _MOST_CREEPS = 0.1, 500
#: Scores this close to 1 are ties.
TIE = 1e-12


@dataclass
class State:
    """A point of a subproblem, with the evidence on that subproblem."""

    working: WorkingSet
    sub: Subproblem
    point: Point
    sizes: Sizes
    dual: DualPoint | None = None
    conjugates: tuple[float, float] = (math.inf, math.inf)
    gap: float = math.inf
    test: Test = UNTESTED
    #: The last residual that the rule asked for.
    last_residual: Residual | None = None

    def model(self) -> Model:
        box = self.working.penalty.box
        weights, intercept = model_within(box, self.sub.design, self.point.coef)
        return self.working.scatter(weights), intercept.copy()

    def residual(self, floor: float) -> Residual:
        sub, point = self.sub, self.point
        gradient = sub.gradient(point)
        self.last_residual = residual_of(sub.penalty, point.coef, gradient, floor)
        return self.last_residual


class ConvergenceCheck:
    """Applies the stopping rule to one problem, at one alpha after another."""

    def __init__(self, problem: Problem, tol: float, solver: SolverState) -> None:
        self.problem, self.solver, loss = problem, solver, problem.loss
        self.null_intercept, self.null = problem.null_model
        self._offset = problem.mean_offset
        self.rule = StoppingRule.of(tol, loss, self.null, type(solver))
        if problem.penalty.forces:  # the null model is then out of reach
            self.rule.null_objective = math.inf
        #: The scores at alpha = 1 of the groups outside the working set.
        self.scores: Array | None = None
        self._scored: DualPoint | None = None
        penalty = problem.penalty
        self.free_groups = (penalty.group_weights == 0).nonzero()[0]
        self._n_free = self.free_groups.size and int((penalty.weights == 0).sum())

    def begin(self, alpha: float) -> None:
        loss = self.problem.loss
        self.alpha, self._creeps = alpha, 0
        self.penalty: Penalty = self.problem.penalty.times(alpha)
        self.unpenalised = alpha == 0 or self.free_groups.size == self.penalty.n_groups
        few_free = self._n_free * loss.n_outputs <= MOST_FREE_COEFFICIENTS
        self.has_gap = loss.convex and few_free and not self.unpenalised
        self.lower_bound = self.rule.saturated

    def state(self, working: WorkingSet, sub: Subproblem, point: Point) -> State:
        """Return a point as a state that is yet to be tested."""
        design, means = sub.design, sub.loss.means(point.terms)
        term_size = math.sqrt(np.vdot(point.coef, point.coef)) + self._offset
        sizes = Sizes(
            point.objective, means, design.n_rows, term_size, design.off_centre
        )
        gap = max(point.objective - self.rule.saturated, 0.0)
        return State(working, sub, point, sizes, gap=gap if self.has_gap else math.nan)

    def diverged(self, start: State, point: Point) -> bool:
        """Tell whether a point is worse than a start by all that there was to gain."""
        worst = max(self.null.value, start.point.objective)
        room = worst - self.rule.saturated + self.rule.noise(start.sizes)
        return not point.objective <= start.point.objective + room

    def gain(self, before: State, after: State) -> float:
        """Return the fall of the objective, or zero if the move is only rounding."""
        gain, floor = before.point.objective - after.point.objective, after.sizes.floor
        if abs(gain) > self.rule.noise(after.sizes):
            # An interpolant can creep on for ever, under a penalty too weak to steer.
            creeps = (
                after.sizes.interpolates and 0 < gain < _CREEP * after.point.objective
            )
            self._creeps += creeps
            steered = (
                after.sizes.rms_gradient > STUCK_FLOOR * floor
                and self._creeps < _MOST_CREEPS
            )
            return gain if steered or not creeps else 0.0
        # Outliers or a dominant coefficient blur the objective, but not its gradient.
        move = after.point.coef - before.point.coef
        if np.linalg.norm(move) <= _LEAST_MOVE * after.sizes.term_size:
            return 0.0
        ends = [state.residual(STUCK_FLOOR * floor).values for state in (before, after)]
        return -float(np.vdot(ends[0] + ends[1], move)) / 2

    def certify(
        self, state: State, dual: DualPoint | None = None, gain: float = math.inf
    ) -> State:
        """Test a state on its subproblem. ``gain`` is that of the step to it."""
        sub, point, rule = state.sub, state.point, self.rule
        if self.has_gap:
            self._try_dual(state, dual or dual_point(sub, point))
            lags = rule.gap_lags(state.sizes, state.gap, gain)
            if lags and (rows := self.solver.look_ahead(sub, point)) is not None:
                dual = polished_dual_point(sub, point, rows, state.sizes.sum_share)
                self._try_dual(state, dual)
            if state.working.complete:
                self._raise_lower_bound(state, state.gap)
                state.gap = min(state.gap, self.known_gap(state))
        state.test = self._test(state, state.gap, gain)
        return state

    def _test(self, state: State, gap: float, gain: float) -> Test:
        sub, point = state.sub, state.point
        evidence = Evidence(
            sub.penalty, point.coef, sub.design.intercept, state.sizes, gap,
            state.residual, partial(self.solver.distance, sub, point),
            sub.design.scale is not None, sub.design.norms,
        )  # fmt: skip
        return self.rule.test(evidence, stuck=gain == 0)

    def _try_dual(self, state: State, dual: DualPoint | None) -> None:
        if dual is None:
            return
        penalty = state.sub.penalty
        gradient = less_multipliers(penalty, state.point.coef, dual.gradient)
        conjugates = penalty_conjugates(penalty, gradient)
        gap = duality_gap(state.sub, state.point, dual, conjugates)
        if state.dual is None or gap < state.gap:
            state.dual, state.conjugates = dual, conjugates
        state.gap = min(state.gap, gap)

    def _raise_lower_bound(self, state: State, gap: float) -> None:
        bound = state.point.objective - gap - self.rule.noise(state.sizes)
        self.lower_bound = max(self.lower_bound, bound)

    def known_gap(self, state: State) -> float:
        """Return the whole problem's gap, as far as it is known without a pass."""
        gap = max(state.point.objective - self.lower_bound, 0.0)
        return gap if self.has_gap else math.nan

    def check_whole(self, state: State) -> tuple[Test, float, int]:
        """Score all groups; return the whole problem's test and gap, and the passes."""
        if not self.has_gap:
            return state.test, math.nan, 0
        gap, test, passes = state.gap, state.test, 0
        if not state.working.complete:
            # Along a path, the last alpha's dual point has been scored already.
            if state.dual is None or state.dual is not self._scored:
                self._score(state)
                passes = 1
            assert self.scores is not None
            top = float(self.scores.max()) / self.alpha
            if top > 1.0 or state.dual is None:
                gap = min(self._whole_gap(state, top), self.known_gap(state))
                test = self._test_outside(state, gap, top - 1.0)
        self._raise_lower_bound(state, gap)
        return test, gap, passes

    def _test_outside(self, state: State, gap: float, excess: float) -> Test:
        test = self.rule.gap_test(state.sizes, gap)
        if excess > TIE and test.fails:
            return test
        if state.test.fails or state.last_residual is None:
            return state.test
        # The distance was estimated for KKT violations no larger than the set's.
        inside = max(state.last_residual.entering, state.last_residual.staying)
        limit = min(self.rule.most_entering, inside) + TIE
        return Test(AT_ZERO, excess, limit)

    def _score(self, state: State) -> None:
        rows = (
            state.point.terms.loss_gradient if state.dual is None else state.dual.rows
        )
        problem, self._scored = self.problem, state.dual
        at_null = np.array_equal(rows, self.null.loss_gradient)
        self._gradient = problem.null_gradient if at_null else problem.tdot(rows)
        self.scores = scores_of(self.problem.penalty, self._gradient)
        self.scores[state.working.groups] = 0.0

    def _whole_gap(self, state: State, top: float) -> float:
        assert self.scores is not None
        if state.dual is None:
            return math.inf
        conjugate = state.conjugates[1]
        if self.penalty.l2 > 0:
            groups = (self.scores > self.alpha).nonzero()[0]
            outside = self._gradient.take(self.penalty.columns_of(groups), axis=1)
            penalty = self.penalty.restrict(groups)
            conjugate += penalty_conjugates(penalty, outside)[1]
        conjugates = max(top, state.conjugates[0]), conjugate
        return duality_gap(state.sub, state.point, state.dual, conjugates)
