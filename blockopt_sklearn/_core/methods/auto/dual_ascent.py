"""Dual ascent as a phase of the default solver, on sparse X."""

import numpy as np

from ...linalg import Matrix
from ...linalg.lines import with_values
from ...problem import Point, Subproblem
from ...problem.hessian import solve_semidefinite
from ...runtime import Array
from ..ascent.classes import SparseClassDuals
from ..ascent.duals import Duals, RowDuals
from ..ascent.schedule import Ascent, Ridge
from .phase import AIM, Shortcut

#: Where the ascent is slow, Newton's method takes about as long as so many sweeps: on
#: wide X, and on other.
_WIDE_BUDGET, _BUDGET = 400, 120
#: So many steps balance the intercepts within rounding, which spares the certificate a
#: product. One that is longer than the second number could overshoot.
_INTERCEPT_STEPS, _LONGEST_STEP = 2, 0.5
#: A ridge counts as even if its weights differ by less than float32's rounding.
_EVEN = 1e-6


class EvenRows:
    """X's rows, in units in which the ridge weighs every column alike."""

    def __init__(self, sub: Subproblem) -> None:
        self.design, penalty = (design := sub.design), sub.penalty
        rows, scale = design.raw_rows, design.transform[1]
        roots = np.sqrt(penalty.weights) * penalty.scale
        #: The factors on the columns of X.
        self.units = (scale + (scale == 0)) / roots[: design.n_features]
        values = rows.values
        dtype = np.float32 if sub.loss.contrasts else values.dtype
        if np.abs(self.units - 1).max() > _EVEN:
            values = values * self.units[rows.indices]
        self.rows = with_values(rows, values.astype(dtype, copy=False))
        self.squares = self.rows.squares()


class DualAscentRun(Shortcut):
    """It runs to the accuracy that the fit needs, unless that proves slow."""

    def __init__(
        self, sub: Subproblem, point: Point, even: EvenRows, accuracy: float
    ) -> None:
        self.sub, self.even, self.accuracy = sub, even, accuracy
        design, loss = sub.design, sub.loss
        ridge = Ridge.of(loss, sub.penalty.l2, None, even.squares, design.intercept)
        duals: Duals
        if loss.contrasts:
            labels = loss.targets.astype(np.uint32)
            duals = SparseClassDuals(ridge, even.rows, labels, loss.n_outputs)
        else:
            duals = RowDuals(ridge, even.rows, loss.kernel, sub.row_offsets)
        is_wide = design.n_features > design.n_rows
        self.ascent = Ascent(duals, ridge, _WIDE_BUDGET if is_wide else _BUDGET)
        self._start_near(point)

    @property
    def _coef(self) -> Array:
        """A view of the coefficients on the even rows, a row for each output."""
        lanes = self.ascent.intercepts.size
        return self.ascent.coef.reshape(-1, lanes).T[: self.sub.loss.n_outputs]

    def _start_near(self, point: Point) -> None:
        sub, design, ascent = self.sub, self.sub.design, self.ascent
        intercepts = design.to_original(point.coef)[1]
        if not point.coef[:, : design.n_features].any():
            return ascent.start(intercepts)
        rows = point.terms.loss_gradient
        ascent.duals.values[:, : len(rows)] = (rows * sub.loss.inverse_weights).T
        products = Matrix(self.even.rows, True, design.source.workers).tdot(rows)
        self._coef[:], sums = products / -sub.penalty.l2, rows.sum(axis=1)
        pull = -float(np.vdot(sub.gradient(point), point.coef))
        return ascent.start(intercepts, sums, pull)

    @property
    def loss_gradient(self) -> Array:
        """The duals, as a loss gradient."""
        values = self.ascent.duals.values[:, : self.sub.loss.n_outputs]
        return np.multiply(values.T, self.sub.loss.weights, order="C")

    def advance(self, point: Point, reduction: float) -> Point:
        sub, design, ascent = self.sub, self.sub.design, self.ascent
        ascent.run(min(AIM * self.accuracy, reduction * self.remaining))
        self.passes, self.remaining = ascent.work, ascent.remaining
        weights = np.multiply(self._coef, self.even.units, order="C")
        coef = design.from_original(weights, ascent.intercepts[: len(weights)])
        reached = sub.at(coef)
        for _ in range(_INTERCEPT_STEPS * design.intercept * (not ascent.is_slow)):
            reached = _settled(sub, reached)
        return reached

    def is_over(self, has_gained: bool) -> bool:
        return self.ascent.is_slow or not has_gained


def _settled(sub: Subproblem, point: Point) -> Point:
    """Take Newton's step in the intercepts, which the last few rows have shaken."""
    loss, (_, loss_gradient, curvature) = sub.loss, point.terms
    hessian = np.diag(curvature.sum(axis=1))
    if loss.contrasts:
        hessian -= (curvature * loss.inverse_weights) @ curvature.T
    step = -solve_semidefinite(hessian, loss_gradient.sum(axis=1))[:, None]
    if not (loss.quadratic or np.abs(step).max() < _LONGEST_STEP):
        return point
    point.coef[:, -1:] += step
    raw_prediction = point.raw_prediction + step
    terms = loss.evaluate(raw_prediction)
    objective = point.objective + (terms.value - point.terms.value)
    return Point(point.coef, raw_prediction, terms, objective)
