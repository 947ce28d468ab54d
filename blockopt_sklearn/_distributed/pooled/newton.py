"""The default solver's Newton steps, with a pass over the partitions for each.

One pass returns the loss, the gradient and the next step's Hessian, so the line search
and the estimate of the distance usually cost none of their own.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.certificate.certifier import State
from ..._core.certificate.dual_points import penalty_gap
from ..._core.certificate.optimality import residual_of
from ..._core.linalg import Design
from ..._core.methods.auto.conjugate_gradient import Operator
from ..._core.methods.auto.costs import LARGEST_GRAM
from ..._core.methods.auto.directions import NEAR, candidates
from ..._core.methods.auto.hessians import LARGEST_SAMPLE
from ..._core.methods.auto.line_search import PointLine
from ..._core.methods.auto.model import gram_step
from ..._core.methods.auto.newton import LEAST_DAMPING, MEASURING, Newton, distance_left
from ..._core.methods.base import Proposal, SolverState, Step
from ..._core.penalties import Penalty, used_columns
from ..._core.problem import Dataset, Point, Subproblem
from ..._core.runtime import Array
from ..partitions.answers import Request
from ..partitions.evidence import PooledWitness
from .class_metric import ClassMetric
from .iteration import iterated_step
from .problem import FEW, TableLoss

#: The distance to the optimum is taken to be this many times the next Newton step.
_STEPS_LEFT = 2.0


class _PooledLine(PointLine):
    """Each trial is a pass, which also returns a Hessian on the ``mask``, if any."""

    def __init__(
        self, sub: Any, start: Point, step: Array, newton: Newton, mask: Array | None
    ) -> None:
        self.loss, self.newton, self.mask = sub.loss, newton, mask
        super().__init__(sub, start, step, np.empty(0))
        self.may_lengthen = False

    def _at_start(self) -> tuple[float, float]:
        start = self.start
        reach = self.loss.means(start.terms)[1] * float(np.linalg.norm(start.coef))
        return float(np.vdot(self.sub.gradient(start), self.step)), reach

    def _point(self, coef: Array, length: float) -> Point:
        self.damping = self.newton.damping_after(length)
        if length < 1:
            self.loss.samples = (
                False  # the sample may have missed this step's curvature
            )
        elif not self.loss.piecewise:
            self.damping = LEAST_DAMPING  # on many rows the curvature averages out
        self.loss.plan(self.mask, self.damping)
        return self.sub.at(coef)

    def slope_at_last(self) -> float:
        return float(np.vdot(self.sub.gradient(self.last), self.step))


class PooledState(PooledWitness, SolverState):
    def __init__(self, loss: TableLoss) -> None:
        self.loss, self.newton = loss, Newton(is_cold=True)
        self._counted = loss.table.passes - 1  # the null model's is ours too
        #: An exact Hessian of least squares, which serves every step that it covers.
        self._kept: tuple[Request, Array] | None = None
        self._metric: ClassMetric | None = None
        #: The last step's length, the residual before it, and its flattest direction.
        self._last = math.inf, math.inf, math.inf

    def design(self, data: Dataset, penalty: Penalty, point: Point | None) -> Design:
        return self.loss.design

    def begin_fit(self, proposal: Proposal | None) -> None:
        self.newton.promised = math.inf
        self._last = math.inf, math.inf, math.inf

    def begin_round(self, sub: Subproblem, point: Point) -> None:
        self.sub = sub

    def _working_set(self, sub: Subproblem, point: Point) -> Array | None:
        """Mask the coefficients of a Hessian; None if it would be too large to send."""
        coef, penalty = point.coef, sub.penalty
        if not sub.plan.allows("gram"):
            return None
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
                mask = penalty.mask_of(groups, len(coef))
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
            loss.plan(mask, self.newton.damping)
            assert loss.request is not None
            known = loss.request, loss.measure(sub.penalty, point.coef, True).hessian
            point.gradient = loss.last[2].gradient
        if known[0].share < LARGEST_SAMPLE:
            sub.plan.note("sampled hessian")
        self._kept = known if loss.quadratic else None
        return known

    def _gram_step(self, sub: Subproblem, point: Point) -> Array | None:
        if (known := self._hessian(sub, point)) is None:
            return None
        chosen, gradient = known[0].chosen, sub.gradient(point)
        return gram_step(known[1], chosen, gradient, sub.penalty, point.coef, MEASURING)

    def _preconditioner(self, sub: Subproblem, point: Any) -> Operator | None:
        sums = point.terms.class_sums
        if not (sums.size and sub.penalty.l2 and sub.plan.takes("class metric")):
            return None
        self._metric = self._metric or ClassMetric(sub, point)
        return self._metric.at(sub.penalty.l2, sums)

    def advance(self, point: Point, reduction: float, most: int) -> Step:
        sub, newton, flattest = self.sub, self.newton, math.inf
        step = self._gram_step(sub, point)
        sub.plan.note("products" if step is None else "gram")
        if step is None:
            reduction = newton.reduction(reduction, self.loss.quadratic)
            precondition = self._preconditioner(sub, point)
            step, flattest = iterated_step(
                sub, point, newton.damping, reduction, precondition
            )
        ahead = replace(point, coef=point.coef + step)
        mask = None if self._kept else self._working_set(sub, ahead)
        line = _PooledLine(sub, point, step, newton, mask)
        reached = line.search(newton)
        if line.length:
            newton.damping = line.damping
        moved = np.linalg.norm((reached.coef - point.coef)[:, : sub.design.n_features])
        before = residual_of(sub.penalty, point.coef, sub.gradient(point), 0.0).norm
        self._last = float(moved), before, min(flattest, self._last[2])
        return Step(sub.levelled(reached), 1, self.other_passes())

    def other_passes(self) -> float:
        counted, self._counted = self._counted, self.loss.table.passes
        return self._counted - counted

    def likely_gap(self, state: State) -> float:
        return penalty_gap(state.sub, state.point, state.gradient_rounding)

    def distance(self, state: State, residual: float, limit: float) -> float:
        sub, point = state.sub, state.point
        if (step := self._gram_step(sub, point)) is not None:
            return _STEPS_LEFT * float(np.linalg.norm(step[:, : sub.design.n_features]))
        moved, before, flattest = self._last
        ridge = sub.penalty.least_ridge(sub.design.n_features)
        quadratic = self.loss.quadratic
        return distance_left(moved, residual, before, quadratic, flattest, ridge)
