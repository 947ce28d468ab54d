"""The default solver in the driver: proximal Newton, after any shortcut to a ridge."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...certificate.certifier import State
from ...certificate.dual_points import DualPoint, penalty_gap
from ...linalg import Design
from ...penalties import Penalty
from ...problem import Dataset, Point, Subproblem
from ...problem.plan import Plan
from ...problem.result import Test, accuracy_for
from ...runtime import Array
from ..base import Proposal, SolverState, Step
from .directions import Directions, NewtonRun, exact_step
from .dual_ascent import DualAscentRun, EvenRows
from .implicit_span import ImplicitSpan, ImplicitSpanRun
from .newton import MEASURING
from .phase import Phase, Shortcut
from .sampled_start import LARGEST_DUAL, Sample, SampledStart, dual_from_sample

#: After a step that gains this many times the accuracy, the gap is not worth a pass.
_FAR = 50
#: The passes that a better dual point may cost, when the gap alone holds a fit up.
_POLISH_PASSES = 200
#: Its step is solved to this share of what the gap lacks.
_POLISH_MARGIN = 0.03


@dataclass(frozen=True)
class Auto:
    """Proximal Newton, and whatever else the plan allows."""

    draws_rows: ClassVar[bool] = False


class AutoState(SolverState):
    """A round has phases: a start or a shortcut while that gains, then Newton steps.

    It gives up once those have taken ``most_passes``.
    """

    exhausted = 0.1

    def __init__(self, plan: Plan, tol: float, most_passes: float) -> None:
        self.plan, self.tol, self.most_passes = plan, tol, most_passes
        self.accuracy = accuracy_for(tol)
        self.uses_dual_ascent = (
            plan.allows("dual ascent") and not plan.facts.matrix.dense
        )
        self.phase: Phase | None = None
        #: What Newton's steps and the shortcuts keep, while the design stays.
        self._even: EvenRows | None = None
        self._directions: Directions | None = None
        self._span: ImplicitSpan | None = None

    @property
    def follows_trend(self) -> bool:
        return not self.uses_dual_ascent

    def design(self, data: Dataset, penalty: Penalty, point: Point | None) -> Design:
        return data.design

    def begin_fit(self, proposal: Proposal | None) -> None:
        self.proposal = proposal
        self.before: Point | None = None
        self.sample: Sample | None = None

    def begin_round(self, sub: Subproblem, point: Point) -> None:
        self.sub, self.proposal = sub, None
        if self.uses_dual_ascent and sub.penalty.l2:
            self.plan.note("dual ascent")
            if self._even is None or self._even.design is not sub.design:
                self._even = EvenRows(sub)
            self.phase = DualAscentRun(sub, point, self._even, self.accuracy)
        elif self._may_sample(sub, point):
            self.plan.note("sampled start")
            self.phase = start = SampledStart(sub, point)
            self.sample = start.sample
        else:
            self.phase = self._after_start(point)

    def _after_start(self, point: Point, loss_gradient: Array | None = None) -> Phase:
        """``loss_gradient`` has the point's duals, if it comes from dual ascent."""
        if not self._may_span(sub := self.sub):
            return self._newton(point)
        self.plan.note("implicit span")
        if self._span is None or self._span.design is not sub.design:
            self._span = ImplicitSpan(sub)
        if loss_gradient is not None:
            self._span.start_at(loss_gradient / -sub.penalty.l2, point)
        return ImplicitSpanRun(sub, point, self._span, self.accuracy)

    def _may_sample(self, sub: Subproblem, point: Point) -> bool:
        if self.before is not None or not self.plan.allows("sampled start"):
            return False
        return SampledStart.suits(sub, point)

    def _may_span(self, sub: Subproblem) -> bool:
        return sub.penalty.l2 > 0 and self.plan.allows("implicit span")

    def _newton(self, point: Point) -> NewtonRun:
        if self._directions is None or self._directions.design is not self.sub.design:
            self._directions = Directions(self.sub)
        return NewtonRun(self.sub, point, self._directions)

    def advance(self, point: Point, reduction: float, most: int) -> Step:
        assert self.phase is not None
        phase, self.before = self.phase, point
        passes = phase.passes
        reached = phase.advance(point, reduction)
        passes = phase.passes - passes
        has_gained = reached.objective < point.objective
        if phase.is_over(has_gained):
            reached = reached if has_gained else point
            if isinstance(phase, DualAscentRun):  # it is slower still at weaker alphas
                self.uses_dual_ascent, self._even = False, None
                duals = phase.loss_gradient if has_gained else None
                self.phase = self._after_start(reached, duals)
            else:
                self.phase = self._newton(reached)
            if not has_gained:
                return self.advance(point, reduction, most)
        return Step(reached, 1, passes, last=self._is_too_slow)

    @property
    def _is_too_slow(self) -> bool:
        if self.most_passes == math.inf:
            return False
        passes = self._directions.passes if self._directions else 0.0
        return passes > self.most_passes or self.plan.forces("late row span")

    def gives_up(self, test: Test, objective: float) -> bool:
        return self._is_too_slow

    def likely_gap(self, state: State) -> float | None:
        sub, point = state.sub, state.point
        if isinstance(self.phase, Shortcut) or self.uses_dual_ascent:
            return None
        if self.proposal or not state.complete:
            return None
        if self._may_sample(sub, point):
            return state.gap  # a start from a sample needs no gradient
        if sub.design.n_rows < sub.design.n_columns:
            gain = self.before.objective - point.objective if self.before else 0.0
            is_far = gain > _FAR * self.accuracy * state.gap > 0
            return state.gap if is_far and not sub.loss.quadratic else None
        return penalty_gap(sub, point, state.gradient_rounding)

    def dual_point(self, state: State, known: DualPoint | None) -> DualPoint | None:
        sub, point = state.sub, state.point
        is_cold = self.phase is None and not (self.proposal or point.coef[:, :-1].any())
        if is_cold and (self.uses_dual_ascent or self._may_span(sub)):
            return None  # these shortcuts need no gradient, and it is dear
        if self.sample and state.complete and point.coef.size <= LARGEST_DUAL:
            return dual_from_sample(self.sample, sub, point)
        return super().dual_point(state, known)

    def look_ahead(self, state: State) -> Array | None:
        sub, point = state.sub, state.point
        if self.proposal and sub.loss.of_residual:
            # It keeps its digits where the residuals are all rounding.
            return self.proposal.loss_gradient
        wanted = (
            self.tol * (point.objective - sub.loss.saturated()) / (state.gap or 1.0)
        )
        reduction = max(_POLISH_MARGIN * min(wanted, 1.0), MEASURING)
        return exact_step(sub, point, _POLISH_PASSES, reduction)[1]

    def distance(self, state: State, residual: float, limit: float) -> float:
        if self.proposal:
            return 0.0 if self.proposal.has_converged else math.inf
        if self.before is None or self.phase is None:
            return math.inf
        return self.phase.distance(self.before, state.point, residual)
