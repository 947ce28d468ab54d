"""What the driver asks beyond a certificate: has a step gained, and may a feature that
is outside the working set enter?
"""

import math

import numpy as np

from ..certificate.certifier import Certifier, State, Witness, stopping_rule
from ..certificate.dual_points import DualPoint
from ..certificate.stopping import AT_ZERO, STUCK_FLOOR, Sizes
from ..penalties import Penalty
from ..penalties.conjugate import penalty_conjugates, scores_of
from ..problem import Point, Problem
from ..problem.result import Test
from ..runtime import Array

#: A move below this share of the coefficients is rounding.
_LEAST_MOVE = 1e-13
#: Once a fit interpolates, a step that gains under this share of the objective only
#: creeps. So many of those count as gains, if the loss gradient is above rounding.
_CREEP, _MOST_CREEPS = 0.1, 500
#: A score this close to 1 is a tie, and not a KKT violation.
TIE = 1e-12


class ConvergenceCheck(Certifier):
    """Certifies one problem, at one alpha after another."""

    def __init__(self, problem: Problem, tol: float, witness: Witness) -> None:
        self.problem, loss, penalty = problem, problem.loss, problem.penalty
        self.null_intercept, self.null = problem.null_model
        rule = stopping_rule(tol, loss, penalty, self.null, witness.slack)
        super().__init__(rule, witness, problem.mean_offset)
        #: The scores at alpha = 1 of the groups outside the working set.
        self.scores: Array | None = None
        self._scored: DualPoint | None = None
        self.free_groups = (penalty.group_weights == 0).nonzero()[0]

    def begin_alpha(self, alpha: float) -> None:
        self.alpha, self._creeps = alpha, 0
        self.penalty: Penalty = self.problem.penalty.times(alpha)
        self.begin(self.problem.loss, self.penalty)

    def diverged(self, start: Sizes, point: Point) -> bool:
        """Tell whether a point is worse than a start by all that there was to gain."""
        worst = max(self.null.value, start.objective)
        room = worst - self.rule.saturated + self.rule.noise(start)
        # Nothing is below the saturated loss, unless exponentials have overflowed.
        lowest = self.rule.saturated - room
        return not lowest <= point.objective <= start.objective + room

    def gain(self, before: State, after: State) -> float:
        """Return the fall of the objective, or zero if the move is only rounding."""
        gain, floor = before.point.objective - after.point.objective, after.sizes.floor
        if abs(gain) > self.rule.noise(after.sizes):
            # An interpolant can creep on for ever, under a penalty too weak to steer.
            is_slow = 0 < gain < _CREEP * after.point.objective
            creeps = after.sizes.interpolates and is_slow
            self._creeps += creeps
            steered = after.sizes.rms_gradient > STUCK_FLOOR * floor
            steered = steered and self._creeps < _MOST_CREEPS
            return gain if steered or not creeps else 0.0
        # Outliers or a dominant coefficient blur the objective, but not its gradient.
        move = after.point.coef - before.point.coef
        if np.linalg.norm(move) <= _LEAST_MOVE * after.sizes.term_size:
            return 0.0
        ends = [state.residual(STUCK_FLOOR * floor).values for state in (before, after)]
        return -float(np.vdot(ends[0] + ends[1], move)) / 2

    def check_whole(
        self, state: State, inside: Array | None
    ) -> tuple[Test, float, int]:
        """Return the whole problem's test and gap, and the passes that they took.

        ``inside`` are the groups of the state's working set.
        """
        if not self.has_gap:
            return state.test, math.nan, 0
        gap, test, passes = state.gap, state.test, 0
        if not state.complete:
            # Along a path, the last alpha's dual point has been scored already.
            if state.dual is None or state.dual is not self._scored:
                self._score(state, inside)
                passes = 1
            assert self.scores is not None
            top = float(self.scores.max()) / self.alpha
            if top > 1.0 or state.dual is None:
                gap = min(self._whole_gap(state, top), self.known_gap(state))
                test = self._test_outside(state, gap, top - 1.0)
        self.note_gap(state, gap)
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

    def _score(self, state: State, inside: Array | None) -> None:
        rows = (
            state.point.terms.loss_gradient if state.dual is None else state.dual.rows
        )
        problem, self._scored = self.problem, state.dual
        at_null = np.array_equal(rows, self.null.loss_gradient)
        self._gradient = problem.null_gradient if at_null else problem.tdot(rows)
        self.scores = scores_of(self.problem.penalty, self._gradient)
        self.scores[inside] = 0.0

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
        return state.dual.gap(state.sub, state.point, conjugates)
