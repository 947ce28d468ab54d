"""Steps for a logistic ridge on dense X, and the evidence on their points.

Dual ascent may come first. A Newton step takes one product with X and one with X'.
Its conjugate gradients read only the likely pairs of a row and a class.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...certificate.certifier import State
from ...certificate.dual_points import DualPoint, penalty_gap, within_rounding
from ...linalg import Design
from ...losses.base import Loss
from ...penalties import Penalty, penalty_value
from ...problem import Dataset, Point
from ...problem.plan import Plan
from ...problem.result import Test, accuracy_for
from ...runtime import Array
from ..auto.conjugate_gradient import Operator, conjugate_gradients
from ..auto.phase import AIM
from ..base import Proposal, SolverState, Step
from .curvature import Hessian, KeptBlocks
from .exact import balanced_dual
from .margins import BLURRED, class_shares
from .problem import SummedSubproblem
from .start import ascent_from, point_of

#: The fit is near the optimum once a step gains under this share of the objective.
_LITTLE_GAIN = 0.01
#: The share of its residual that a step's model may keep: far from there, and near.
_FAR, _NEAR = 0.25, 0.15
#: More products are better spent on a fresh model.
_MOST_PRODUCTS = 40
#: The damping after the first step, and its factor after each other.
_FIRST_DAMPING, _EASED = 0.2, 0.4
#: The first blocks after a dual ascent may draw on so many products of its work.
_FIRST_WORK = 4
#: The Hessian is refined, at most so often, if a step that gains under this share of
#: the objective leaves the last share of the residual.
_MOST_REFINEMENTS, _SETTLED, _SLOW = 2, 1e-4, 0.5
#: Where a step promises under this share of the objective, float32's gradient is noise.
_NOISE = 1e-11
#: A step that measures the distance aims to leave this share of the limit unaccounted
#: for, in at most so many solves.
_UNACCOUNTED, _MOST_SOLVES = 0.25, 3
#: It also serves as the next step, if the Hessian leaves out under this share.
_LITTLE_LEFT_OUT = 0.02
#: The steps after which Newton's method in float64 takes over.
_MOST_STEPS = 80


class _Measured(NamedTuple):
    """A bound on a point's distance, from a step that was solved for its descent."""

    point: Point
    descent: Array
    step: Array
    distance: float


class ClassesState(SolverState):
    """It gives up where it stalls, or where the ridge is too weak for float32."""

    has_rows, patience = False, 1
    sub: SummedSubproblem

    def __init__(self, plan: Plan, tol: float) -> None:
        self.plan, self.accuracy = plan, accuracy_for(tol)
        #: Whether a fit starts with dual ascent. It is slower still at weaker alphas.
        self._ascends = plan.allows("dual ascent")
        self._blocks = KeptBlocks()
        #: The multiplications that are not yet reported.
        self._unreported = 0.0

    @property
    def follows_trend(self) -> bool:
        return not self._ascends

    def design(self, data: Dataset, penalty: Penalty, point: Point | None) -> Design:
        return data.design

    def begin_fit(self, proposal: Proposal | None) -> None:
        self._damping, self._refinement, self._steps = 0.0, 0, 0
        self._is_exact = self._is_lost = self._is_near = False
        self._hessian: tuple[Point, Hessian] | None = None
        self._measured: _Measured | None = None
        #: The distance for each unit of the residual, as the last step suggests.
        self._flatness = math.inf
        #: The point at which dual ascent has ended, and the share of it still to go.
        self._ascended: tuple[Point, float] | None = None

    def begin_round(self, sub: Any, point: Point) -> None:
        self.sub = sub

    def advance(self, point: Point, reduction: float, most: int) -> Step:
        if self._is_due and (reached := self._ascend(point, most)):
            return Step(reached, 1, self.other_passes())
        if not self.plan.takes("low rank"):
            self._is_lost = True
            return Step(point, 0, self.other_passes(), last=True)
        sub, is_cold = self.sub, not point.coef[:, :-1].any()
        if self._is_exact:  # or the driver would compare objectives of two precisions
            sub.make_exact(point)
        descent = sub.descent(point)
        step = self._direction(point, descent)
        if is_cold and sub.loss.contrasts:
            _centre_on_classes(step, descent, sub.loss)
        slope = -float(np.vdot(descent, step))
        reached = self._searched(point, step, slope) if slope < 0 else point
        if self._is_exact or most == 1:
            sub.make_exact(reached)
        self._spend(2 * sub.margins.cost * (3 if self._is_exact else 1))
        self._is_exact |= bool(-slope < _NOISE * point.objective)
        self._damping = _FIRST_DAMPING if is_cold else _EASED * self._damping
        self._learn(point, reached, _norm(descent))
        return Step(reached, 1, self.other_passes(), last=self._is_lost)

    @property
    def _is_due(self) -> bool:
        return self._ascends and self._ascended is None

    def _ascended_share(self, point: Point) -> float | None:
        """Return the share of a point still to go, if an ascent has finished there."""
        is_end = self._ascends and self._ascended and self._ascended[0] is point
        return self._ascended[1] if is_end and self._ascended else None

    def _ascend(self, point: Point, most: int) -> Point | None:
        """Return the end of a dual ascent, unless that is no gain."""
        sub = self.sub
        self.plan.note("dual ascent")
        (ascent := ascent_from(sub, point)).run(AIM * self.accuracy)
        reached = point_of(sub, ascent, self.accuracy)
        self._ascends, self._ascended = not ascent.is_slow, (reached, ascent.remaining)
        self._spend(2 * sub.margins.cost * ascent.work)
        self._blocks.work = min(self._blocks.work, _FIRST_WORK * sub.margins.cost)
        if self._is_exact or most == 1:
            sub.make_exact(reached)
        if not reached.objective < point.objective:
            return None
        self._damping = _EASED * _FIRST_DAMPING * min(ascent.remaining, 1.0)
        return reached

    def _searched(self, point: Point, step: Array, slope: float) -> Point:
        sub, margins = self.sub, self.sub.margins_at(point)
        plane = np.array([step.ravel(), point.coef.ravel()])
        ridge = (plane * np.tile(sub.penalty.ridge, len(step))) @ plane.T
        margins.aim(step)
        move = margins.search(point.objective, slope, ridge)
        coef = move.scale * point.coef + move.length * step
        loss = margins.move(move, coef)
        if -slope < BLURRED * point.objective and move.scale == 1:
            # The parabola knows so small a gain better than float32 does.
            objective = point.objective + slope * move.length / 2
            loss = objective - penalty_value(sub.penalty, coef)
        return sub.rough_point(loss)

    def _learn(self, point: Point, reached: Point, before: float) -> None:
        """``before`` is the size of the residual at the step's start."""
        gain = 1 - reached.objective / point.objective
        after = _norm(self.sub.descent(reached))
        if self._is_near and gain < _SETTLED and after > _SLOW * before:
            self._refinement = min(self._refinement + 1, _MOST_REFINEMENTS)
        self._is_near, self._steps = gain < _LITTLE_GAIN, self._steps + 1
        moved = _norm((reached.coef - point.coef)[:, :-1])
        self._flatness = moved / max(before, 1e-300)
        self._is_lost |= self._steps >= _MOST_STEPS or not math.isfinite(after)

    def _direction(self, point: Point, descent: Array) -> Array:
        hessian, measured = self._hessian_at(point), self._measured
        is_whole = hessian.share_left_out < _LITTLE_LEFT_OUT
        if measured and measured.point is point and is_whole:
            return measured.step
        reduction = _NEAR if self._is_near else _FAR
        step, _, count = self._solve(hessian, hessian.whole, descent, reduction)
        self._is_lost |= count == _MOST_PRODUCTS and hessian.hides_ridge
        return step

    def _hessian_at(self, point: Point) -> Hessian:
        """Return the Hessian, and see to its preconditioner."""
        if self._hessian and self._hessian[0] is point:
            return self._hessian[1]
        self._hessian = None  # two would take twice the memory
        margins, ridge = self.sub.margins_at(point), self.sub.penalty.ridge
        hessian = Hessian(margins, ridge, self._damping, self._refinement)
        self._hessian = point, hessian
        self._unreported += self._blocks.renew(hessian, self._is_near)
        return hessian

    def _solve(
        self, hessian: Hessian, multiply: Operator, descent: Array, reduction: float
    ) -> tuple[Array, Array, int]:
        size = float(np.abs(descent).max()) or 1.0  # float32 has a narrow range
        step, left, count = conjugate_gradients(
            multiply, descent / size, self._blocks, reduction, _MOST_PRODUCTS
        )
        self._spend(count * (hessian.cost + self._blocks.cost))
        return size * step, size * left, count

    def _spend(self, work: float) -> None:
        self._blocks.work += work
        self._unreported += work

    def other_passes(self) -> float:
        work, self._unreported = self._unreported, 0.0
        return work and work / self.sub.margins.cost

    def gives_up(self, test: Test, objective: float) -> bool:
        return self._is_lost

    def likely_gap(self, state: Any) -> float:
        if self._is_due and not state.point.coef[:, :-1].any():
            return state.gap  # the ascent needs no gradient
        if self._ascended_share(state.point) is not None:
            state.sub.make_exact(state.point)  # as it probably passes
        return penalty_gap(state.sub, state.point, state.gradient_rounding)

    def dual_point(self, state: Any, known: DualPoint | None) -> DualPoint | None:
        """No point passes without this, so here it is first measured in float64."""
        self.sub, point, self._is_exact = state.sub, state.point, True
        self.sub.make_exact(point)
        dual = balanced_dual(self.sub.margins_at(point), self.sub.gradient(point))
        if dual is not None:
            given = self.sub.penalty, point.coef, dual.gradient
            dual.gradient = within_rounding(*given, state.gradient_rounding)
        return dual

    def better_dual(self, state: State) -> None:
        return None

    def distance(self, state: Any, residual: float, limit: float) -> float:
        """Solve for the step to the optimum, on a Hessian that is never too stiff.

        What the solve leaves may lie where only the ridge curves the objective.
        """
        self.sub, point = state.sub, state.point
        if (share := self._ascended_share(point)) is not None and (
            (way := share * _norm(point.coef[:, :-1])) <= limit
        ):
            return way
        if not self.plan.allows("low rank"):
            return math.inf
        descent, measured = self.sub.descent(point), self._measured
        if measured and measured.point is point:
            since = self._reach(descent - measured.descent)
            if measured.distance + since <= limit or not since:
                return measured.distance + since
        elif (guess := self._flatness * residual) > limit:
            return guess
        if (hessian := self._hessian_at(point)).hides_ridge:
            self._is_lost = True
            return math.inf
        step, left, reach = np.zeros(descent.shape), descent, self._reach(descent)
        for _ in range(_MOST_SOLVES):
            reduction = min(_UNACCOUNTED * limit / max(reach, 1e-300), _FAR)
            more, left, _ = self._solve(hessian, hessian.least, left, reduction)
            step, reach = step + more, self._reach(left)
            length = _norm(step[:, :-1])
            if not length < limit < length + reach:
                break
        self._measured = _Measured(point, descent, step, length + reach)
        return length + reach

    def _reach(self, residual: Array) -> float:
        """Return the longest way that a residual can stand for."""
        return _norm(residual[:, :-1] / self.sub.penalty.ridge[:-1])


def _norm(array: Array) -> float:
    return float(np.linalg.norm(array))


def _centre_on_classes(step: Array, descent: Array, loss: Loss) -> None:
    """Give the first step the intercepts of the nearest class mean.

    At the null model a class's descent is its mean row, times its share.
    """
    step[:, -1] -= (descent * step)[:, :-1].sum(axis=1) / class_shares(loss) / 2
    step[:, -1] -= step[:, -1].mean()
