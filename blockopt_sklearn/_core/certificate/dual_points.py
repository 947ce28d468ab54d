"""Dual points for the gap.

Any dual point gives a bound, if it is feasible: inside the domain of the loss's
conjugate, orthogonal to the unpenalised columns and, without a ridge, small enough.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..penalties import penalty_value
from ..penalties.box import at_bounds, held
from ..penalties.conjugate import penalty_conjugates
from ..penalties.penalty import NO_BOX, Penalty
from ..problem import Point, Subproblem
from ..problem.hessian import Coordinates, loss_hessian, solve_semidefinite
from ..runtime import Array
from .gap import balanced, duality_gap
from .optimality import residual_of

#: Making the dual point orthogonal to more coefficients than this costs too much.
MOST_FREE_COEFFICIENTS = 2000
#: Each correction may free more of the coefficients that bounds held.
_MOST_CORRECTIONS = 5
#: A product below this share of the dual point's size is rounding.
_ORTHOGONAL = 1e-12


@dataclass
class DualPoint:
    """A value for each row, and its product with the design's columns."""

    rows: Array
    gradient: Array

    def loss_part(self, sub: Subproblem, point: Point, factor: float) -> float:
        """Return the rows' part of the gap, at a multiple of this point."""
        value = point.terms.value
        return sub.loss.fenchel_gap(point.raw_prediction, value, factor * self.rows)

    def excess(self, sub: Subproblem) -> float:
        return sub.loss.dual_excess(self.rows)

    def conjugates(self, sub: Subproblem, point: Point) -> tuple[float, float]:
        gradient = _less_multipliers(sub.penalty, point.coef, self.gradient)
        return penalty_conjugates(sub.penalty, gradient)

    def gap(
        self, sub: Subproblem, point: Point, conjugates: tuple[float, float]
    ) -> float:
        gradient = _less_multipliers(sub.penalty, point.coef, self.gradient)
        return duality_gap(
            partial(self.loss_part, sub, point),
            penalty_value(sub.penalty, point.coef),
            float(np.vdot(gradient, point.coef)),
            conjugates,
            self.excess(sub),
        )


@dataclass
class SummedDual(DualPoint):
    """The loss gradient after a step, which it holds in place of ``rows``."""

    #: The rows' part of the gap at this point itself, or a bound on that, if known.
    unscaled: float | None
    largest_excess: float = 1.0

    def loss_part(self, sub: Subproblem, point: Point, factor: float) -> float:
        if factor == 1 and self.unscaled is not None:
            return self.unscaled
        return self.scaled_part(sub, point, factor)

    def scaled_part(self, sub: Subproblem, point: Point, factor: float) -> float:
        return math.inf

    def excess(self, sub: Subproblem) -> float:
        return self.largest_excess


class _PenaltyOnly(SummedDual):
    def scaled_part(self, sub: Subproblem, point: Point, factor: float) -> float:
        return 0.0


def penalty_gap(sub: Subproblem, point: Point, floor: float) -> float:
    """Return the penalty's part of the gap. It is most of it, and reads no rows."""
    gradient = sub.gradient(point) * (sub.penalty.weights > 0)
    gradient = within_rounding(sub.penalty, point.coef, gradient, floor)
    dual = _PenaltyOnly(np.empty(0), gradient, 0.0)
    return dual.gap(sub, point, dual.conjugates(sub, point))


def _less_multipliers(penalty: Penalty, coef: Array, gradient: Array) -> Array:
    """Return the gradient without the part that bounds away from zero take up.

    With those multipliers, the gap is that of the problem without these bounds.
    """
    if not penalty.box.size:
        return gradient
    optimal = residual_of(penalty._replace(box=NO_BOX), coef, gradient, 0.0).optimal
    taken = held(penalty.box, coef, gradient - optimal) & (coef != 0)
    return np.where(taken, optimal, gradient)


def within_rounding(
    penalty: Penalty, coef: Array, gradient: Array, floor: float
) -> Array:
    """Return the best gradient within a ``floor`` of rounding of the given one.

    That closes the gap also where the penalty is tiny beside the data.
    """
    residual = residual_of(penalty, coef, gradient, floor)
    return residual.optimal + residual.values


def dual_point(sub: Subproblem, point: Point) -> DualPoint | None:
    """Return the loss gradient, made orthogonal to the free columns, or else None."""
    if point.dual is not None:
        return DualPoint(*point.dual)
    loss_gradient, free, loss = point.terms.loss_gradient, sub.free_columns, sub.loss
    if free.size > sub.design.intercept:
        return corrected_dual(sub, point, DualPoint(loss_gradient, sub.gradient(point)))
    rows: Array | None = loss_gradient
    if free.size:
        rows = balanced(loss.kernel, loss.dual_room(point.terms), loss_gradient)
    if rows is None:
        return None
    if rows is loss_gradient:
        return DualPoint(rows, sub.gradient(point))
    if point.gradient is not None:
        return DualPoint(rows, sub.design.tdot(rows))
    # The usual case, an intercept alone, shares its pass with the gradient.
    products = sub.design.tdot(np.concatenate((loss_gradient, rows)))
    point.gradient = products[: len(rows)]
    return DualPoint(rows, products[len(rows) :])


def corrected_dual(sub: Subproblem, point: Point, start: DualPoint) -> DualPoint | None:
    """Make a dual point orthogonal to the free columns; None if that fails."""
    design, loss, free = sub.design, sub.loss, sub.free_columns
    # One that is at a bound may push against it.
    box, coef = sub.penalty.box, point.coef
    one_sided = at_bounds(box, coef)[:, free]
    tolerance = _ORTHOGONAL * np.abs(start.rows).sum()
    dual, moving = start, np.zeros(point.coef.shape, bool)
    for _ in range(_MOST_CORRECTIONS):
        breach = np.abs(dual.gradient[:, free]) > tolerance
        breach &= ~held(box, coef, dual.gradient)[:, free]
        if not breach.any():
            return dual
        moving[:, free] |= breach | ~one_sided
        chosen, room = Coordinates.of(moving), loss.dual_room(point.terms)
        hessian = loss_hessian(design, loss, room, chosen)
        step = np.zeros_like(point.coef)
        step[chosen] = -solve_semidefinite(hessian, dual.gradient[chosen])
        rows = dual.rows + loss.times_curvature(room, design.dot(step))
        dual = DualPoint(rows, design.tdot(rows))
    return None


def polished_dual_point(
    sub: Subproblem, point: Point, rows: Array, rounding: float
) -> DualPoint | None:
    """Return the dual point from a guess at the optimum's loss gradient.

    ``rounding`` is the share of its size by which its products may be off.
    """
    dual = corrected_dual(sub, point, DualPoint(rows, sub.design.tdot(rows)))
    if dual is None:
        return None
    floor = rounding * math.sqrt(np.vdot(rows * sub.loss.inverse_weights, rows))
    gradient = within_rounding(sub.penalty, point.coef, dual.gradient, floor)
    return DualPoint(dual.rows, gradient)
