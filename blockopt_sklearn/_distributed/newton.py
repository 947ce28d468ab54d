"""The default solver's Newton steps, with a pass over the partitions for each.

One pass returns the loss, the gradient and the next step's Hessian, so the line search
and the estimate of the distance usually cost none of their own.
"""

import math
from typing import Any

import numpy as np

from .._core.certificate.dual_points import DualPoint
from .._core.certificate.optimality import residual_of
from .._core.linalg.design import Design
from .._core.linalg.matrix import Matrix
from .._core.methods.auto.costs import LARGEST_GRAM
from .._core.methods.auto.line_search import BLURRED, MOST_HALVINGS, SUFFICIENT
from .._core.methods.auto.model import gram_minimum
from .._core.methods.auto.newton import (
    COLD_DAMPING,
    LEAST_DAMPING,
    MEASURING,
    NEAR,
    candidates,
    model_reduction,
    next_damping,
)
from .._core.methods.auto.step_rules import distance_left
from .._core.methods.base import SolverState, Step
from .._core.penalties.box import confined
from .._core.penalties.penalty import Penalty, used_columns
from .._core.penalties.proximal import penalty_value
from .._core.problem.point import Point, Subproblem
from .._core.problem.problem import Problem
from .._core.problem.result import Options, Test
from .._core.runtime.arrays import Array
from .._core.solve.convergence import ConvergenceCheck, State
from .answers import Request
from .evidence import Inquiry
from .iteration import iterated_step
from .pooled import FEW, PooledLoss

#: The distance to the optimum is taken to be this many times the next Newton step.
_STEPS_LEFT = 2.0
#: A step that must be cut is cut to at least this share: every trial is a pass.
_SHORTEST_CUT = 0.1


class PooledNewton:
    def new_state(self, problem: Problem, options: Options) -> SolverState:
        return _PooledState(problem.loss)  # type: ignore[arg-type]


class _PooledState(SolverState):
    def __init__(self, loss: PooledLoss) -> None:
        self.loss, self.damping = loss, COLD_DAMPING
        self._counted = loss.table.passes - 1  # the null model's is ours too
        #: An exact Hessian of least squares, which serves every step that it covers.
        self._kept: tuple[Request, Array] | None = None
        #: The last step's length, the residual before it, and its flattest direction.
        self._last = math.inf, math.inf, math.inf

    def design(self, source: Matrix, penalty: Penalty, point: Point | None) -> Design:
        return self.loss.design

    def begin_fit(self) -> None:
        self._last = math.inf, math.inf, math.inf

    def begin_round(self, sub: Subproblem, point: Point) -> None:
        self.sub = sub

    def _working_set(self, sub: Subproblem, point: Point) -> Array | None:
        """Mask the coefficients of a Hessian; None if it would be too large to send."""
        coef, penalty = point.coef, sub.penalty
        if coef.size <= FEW:
            return np.ones(coef.shape, bool)
        mask, used = candidates(sub, point, NEAR), int(np.count_nonzero(coef))
        if penalty.box.size and not penalty.group:  # some cannot move at all
            mask &= penalty.box[0] < penalty.box[1]
        room = min(2 * used + FEW, LARGEST_GRAM)
        if mask.sum() > room and penalty.sparsifies and used + FEW <= room:
            # Far from the optimum most violators never enter; the worst go first.
            violations = np.abs(
                residual_of(penalty, coef, sub.gradient(point), 0.0).values
            )
            violations[(coef != 0) | (penalty.weights == 0)] = np.inf
            mask &= violations >= np.partition(violations, -room, axis=None)[-room]
            if penalty.group > 0:
                groups = penalty.groups_with(used_columns(mask))
                mask[:] = np.repeat(groups, np.diff(penalty.group_starts))
            return mask if mask.sum() <= 2 * LARGEST_GRAM else None
        return mask if mask.sum() <= LARGEST_GRAM else None

    def _hessian(self, sub: Subproblem, point: Point) -> tuple[Request, Array] | None:
        """Return the last pass's Hessian if it will do, and else a new one."""
        loss, mask = self.loss, self._working_set(sub, point)
        if mask is None or not mask.any():
            return None
        assert loss.last is not None
        known, (_, request, measures) = self._kept, loss.last
        if request is not None and measures.gradient is point.gradient:
            known = request, measures.hessian
        needed = mask & candidates(sub, point, 1.0)
        if known is None or needed[known[0].chosen].sum() < needed.sum():
            loss.plan(mask, self.damping)
            assert loss.request is not None
            known = loss.request, loss.measure(sub.penalty, point.coef, True).hessian
            point.gradient = loss.last[2].gradient
        self._kept = known if loss.quadratic else None
        return known

    def _gram_step(self, sub: Subproblem, point: Point) -> Array | None:
        if (known := self._hessian(sub, point)) is None:
            return None
        chosen, step = known[0].chosen, np.zeros_like(point.coef)
        step[chosen] = gram_minimum(
            known[1], sub.gradient(point)[chosen],
            sub.penalty.flattened(chosen.columns), point.coef[chosen], MEASURING,
        ) - point.coef[chosen]  # fmt: skip
        return step

    def advance(self, point: Point, reduction: float, most: int) -> Step:
        sub, loss, flattest = self.sub, self.loss, math.inf
        step = self._gram_step(sub, point)
        if step is None:
            reduction = model_reduction(reduction, loss.quadratic, 1.0)
            step, flattest = iterated_step(sub, point, self.damping, reduction)
        reached = self._search(point, step)
        moved = np.linalg.norm((reached.coef - point.coef)[:, : sub.design.n_features])
        before = residual_of(sub.penalty, point.coef, sub.gradient(point), 0.0).norm
        self._last = float(moved), before, min(flattest, self._last[2])
        return Step(sub.levelled(reached), 1, self.new_passes())

    def new_passes(self) -> int:
        """Return the passes over the table that have not been counted yet."""
        counted, self._counted = self._counted, self.loss.table.passes
        return self._counted - counted

    def _search(self, point: Point, step: Array) -> Point:
        """Try the whole step, and cut it by interpolation until it gains enough."""
        sub, loss, length = self.sub, self.loss, 1.0
        size, gradient = penalty_value(sub.penalty, point.coef), sub.gradient(point)
        promised = penalty_value(sub.penalty, point.coef + step) - size
        promised += float(np.vdot(gradient, step))
        reach = loss.means(point.terms)[1] * float(np.linalg.norm(point.coef))  # type: ignore[arg-type]
        ahead = Point(
            point.coef + step, point.raw_prediction, point.terms, 0.0, gradient
        )
        mask = None if self._kept else self._working_set(sub, ahead)
        for _ in range(MOST_HALVINGS // 3):
            # On many rows the curvature averages out, so damping is soon done without.
            damping = next_damping(self.damping, length)
            if length == 1 and not loss.piecewise:
                damping = LEAST_DAMPING
            loss.plan(mask, damping)
            trial = sub.at(confined(sub.penalty.box, point.coef + length * step))
            change = trial.objective - point.objective
            if abs(change) <= BLURRED * (abs(point.objective) + reach):
                change = (
                    length * float(np.vdot(gradient + sub.gradient(trial), step)) / 2
                )
                change += penalty_value(sub.penalty, trial.coef) - size * (1 + 1e-14)
            if change <= SUFFICIENT * length * promised:
                self.damping = damping
                return trial
            if not promised < 0:
                break
            loss.samples = False  # the sample may have missed this step's curvature
            cut = promised * length / (promised * length - change) / 2
            length *= min(cut, 0.5) if cut > _SHORTEST_CUT else _SHORTEST_CUT
        self.damping = next_damping(self.damping, 0.0)
        return point

    def distance(
        self, sub: Subproblem, point: Point, residual: float, limit: float
    ) -> float:
        if (step := self._gram_step(sub, point)) is not None:
            return _STEPS_LEFT * float(np.linalg.norm(step[:, : sub.design.n_features]))
        moved, before, flattest = self._last
        ridge = sub.penalty.least_ridge(sub.design.n_features)
        return distance_left(
            moved, residual, before, self.loss.quadratic, flattest,
            ridge if sub.penalty.smooth else math.inf,
        )  # fmt: skip


class PooledCheck(ConvergenceCheck):
    """The gap costs passes, so it is asked for only when it could end a fit."""

    solver: _PooledState

    def check_whole(self, state: State) -> tuple[Test, float, int]:
        test, gap, _ = super().check_whole(state)
        return test, gap, self.solver.new_passes()

    def certify(
        self, state: State, dual: DualPoint | None = None, gain: float = math.inf
    ) -> State:
        if not self.has_gap:
            return super().certify(state, dual, gain)
        sub, sizes = state.sub, state.sizes
        loss: Any = sub.loss
        measures: Any = state.point.terms
        inquiry = Inquiry(loss.ask, sub.penalty, state.point.coef, measures, sizes)
        state.gap = self.known_gap(state)
        likely = min(inquiry.likely_gap(), state.gap)
        state.test = self._test(state, likely, gain)
        if state.test.fails and not self.rule.gap_lags(sizes, likely, gain):
            return state
        if self.rule.gap_test(sizes, state.gap).fails or not state.test.fails:
            state.gap = min(state.gap, inquiry.gap(polished=False))
        if self.rule.gap_test(sizes, state.gap).fails:
            state.gap = min(state.gap, inquiry.gap(polished=True))
        self._raise_lower_bound(state, state.gap)
        state.test = self._test(state, state.gap, gain)
        return state
