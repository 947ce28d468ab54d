"""The default solver: proximal Newton, and its shortcuts for a ridge."""

import math
from dataclasses import dataclass

import numpy as np

from ...certificate.certifier import State
from ...certificate.dual_points import DualPoint, penalty_gap
from ...certificate.optimality import residual_of
from ...linalg import Design, Matrix
from ...penalties import Penalty
from ...problem import Point, Problem, Subproblem
from ...problem.passes import after_step, takes_one_pass
from ...problem.result import Options, accuracy_for
from ...runtime import Array
from ..base import SolverState, Step
from .directions import Directions, NewtonRun, exact_step
from .dual_ascent import DualAscentRun, suits_dual_ascent
from .implicit_span import ImplicitSpan, ImplicitSpanRun, suits_implicit_span
from .newton import distance_left
from .row_span import RowSpan, RowSpanRun, span_pays
from .sampled_start import (
    LARGEST_DUAL,
    Sample,
    dual_from_sample,
    fit_sample,
    sample_size,
)

#: A shortcut needs a few passes where it suits, so it is given up after this many.
_MOST_PASSES = 25
#: After a step that gains this many times the accuracy, the gap is not worth a pass.
_FAR = 50
#: The passes that a better dual point may cost, when the gap alone holds a fit up.
_POLISH_PASSES = 200


@dataclass(frozen=True)
class Auto:
    """Proximal Newton, or dual coordinate ascent on wide, well-conditioned ridges."""

    def new_state(self, problem: Problem, options: Options) -> SolverState:
        return _AutoState(problem, options.tol)


class _AutoState(SolverState):
    """Takes a shortcut while that gains, and Newton steps from then on."""

    exhausted = 0.1

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self.directions: Directions | None = None
        self.shortcut: DualAscentRun | RowSpanRun | ImplicitSpanRun | None = None

    def design(self, source: Matrix, penalty: Penalty, point: Point | None) -> Design:
        problem = self.problem
        if not self.rescales and suits_dual_ascent(problem, penalty):
            return Design(source, problem.intercept)
        return Design.normalised(source, problem.intercept, problem.loss.weights)

    def begin_fit(self) -> None:
        self.before: Point | None = None
        self.sample: Sample | None = None

    def begin_round(self, sub: Subproblem, point: Point) -> None:
        if self.directions is None or self.directions.design is not sub.design:
            self.directions, self.passes = Directions(sub), 0.0
            self.span: RowSpan | None = None
            self.implicit: ImplicitSpan | None = None
        self.sub, self.newton = sub, NewtonRun(sub, point, self.directions)
        self.shortcut = None
        self.may_shortcut = True
        self.rescales = False
        if _is_raw(sub):
            self.shortcut = DualAscentRun(sub, accuracy_for(self.tol))

    def advance(self, point: Point, reduction: float, most: int) -> Step:
        sub, is_first, self.before = self.sub, self.before is None, point
        if is_first and (size := _start_rows(sub, point)):
            return self._from_sample(sub, point, size)
        if self.may_shortcut and not self.shortcut:
            self.shortcut = self._span_run(sub, point)
        run = self.shortcut or self.newton
        passes = run.passes
        reached = run.advance(point, reduction)
        if self.shortcut and not (
            reached.objective < point.objective and run.passes < _MOST_PASSES
        ):
            # The problem is harder than it looked, or the shortcut's rounding shows.
            self.shortcut, self.may_shortcut, self.rescales = None, False, _is_raw(sub)
            if not reached.objective < point.objective:
                reached = (
                    point if self.rescales else self.newton.advance(point, reduction)
                )
        self.passes += run.passes - passes
        return Step(reached, 1, run.passes - passes, self.rescales)

    def _from_sample(self, sub: Subproblem, null: Point, size: float) -> Step:
        sample = Sample.drawn(sub, null.terms, size)
        if not sample.rows.size:
            return Step(null, 1, 1.0)
        self.sample = sample
        coef = fit_sample(sample.subproblem(sub), null.coef)
        if takes_one_pass(sub.design, sub.loss):
            point = after_step(sub, null, coef - null.coef, coef)
        else:
            point = sub.at(coef)
        if not point.objective < null.objective:
            return Step(null, 1, 1.0)
        self.newton = NewtonRun(sub, point, self.newton.directions)
        return Step(point, 1, 2.0)

    def _span_run(
        self, sub: Subproblem, point: Point
    ) -> RowSpanRun | ImplicitSpanRun | None:
        if span_pays(sub, self.passes):
            self.span = self.span or RowSpan(sub)
            return RowSpanRun(sub, point, self.span, self.tol)
        if suits_implicit_span(sub):
            self.implicit = self.implicit or ImplicitSpan(sub)
            return ImplicitSpanRun(sub, point, self.implicit, accuracy_for(self.tol))
        return None

    def likely_gap(self, state: State) -> float | None:
        sub, point = state.sub, state.point
        if self.shortcut or _is_raw(sub) or not state.complete:
            return None
        if self.before is None and _start_rows(sub, point):
            return state.gap  # a start from a sample needs no gradient
        if sub.design.n_rows < sub.design.n_columns:
            gain = self.before.objective - point.objective if self.before else 0.0
            is_far = gain > _FAR * accuracy_for(self.tol) * state.gap > 0
            return state.gap if is_far and not sub.loss.quadratic else None
        return penalty_gap(sub, point, state.gradient_rounding)

    def dual_point(self, state: State, known: DualPoint | None) -> DualPoint | None:
        sub = state.sub
        is_cold = self.directions is None and not state.point.coef[:, :-1].any()
        if is_cold and (_is_raw(sub) or suits_implicit_span(sub)):
            return None  # these shortcuts need no gradient, and it is dear
        if self.sample and state.complete and state.point.coef.size <= LARGEST_DUAL:
            return dual_from_sample(self.sample, sub, state.point)
        return super().dual_point(state, known)

    def look_ahead(self, sub: Subproblem, point: Point) -> Array | None:
        if isinstance(self.shortcut, RowSpanRun) and sub.loss.of_residual:
            # These keep their digits where the residuals are all rounding.
            return -sub.penalty.l2 * self.shortcut.rows
        return exact_step(sub, point, _POLISH_PASSES)[1]

    def distance(self, state: State, residual: float, limit: float) -> float:
        sub, point = state.sub, state.point
        if (before := self.before) is None or self.rescales:
            return math.inf
        if isinstance(self.shortcut, DualAscentRun | ImplicitSpanRun):
            features = point.coef[:, : sub.design.n_features]
            norm = math.sqrt(np.einsum("kj,kj", features, features))
            return self.shortcut.remaining * norm
        step = (point.coef - before.coef)[:, : sub.design.n_features]
        earlier = residual_of(sub.penalty, before.coef, sub.gradient(before), 0.0).norm
        ridge = sub.penalty.least_ridge(sub.design.n_features)
        quadratic = sub.loss.quadratic and not sub.penalty.group  # norms are curved
        return distance_left(
            float(np.linalg.norm(step)), residual, earlier, quadratic,
            self.newton.directions.flattest, ridge,
        )  # fmt: skip


def _start_rows(sub: Subproblem, point: Point) -> float:
    """Return the rows of a sample to start from; zero to start from the point."""
    design = sub.design
    if point.coef[:, : design.n_features].any() or not design.n_features:
        return 0.0
    return sample_size(sub.loss, design.n_rows, design.n_columns, design.n_values)


def _is_raw(sub: Subproblem) -> bool:
    return sub.design.scale is None and sub.design.n_features > 0
