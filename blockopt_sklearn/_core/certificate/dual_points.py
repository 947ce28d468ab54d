"""Dual points for the gap.

Any dual point gives a bound, if it is feasible: inside the domain of the loss's
conjugate, orthogonal to the unpenalised columns and, without a ridge, small enough.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..losses.base import Loss
from ..penalties.box import at_bounds, held
from ..problem.hessian import Coordinates, loss_hessian, solve_semidefinite
from ..problem.point import Point, Subproblem
from ..runtime.arrays import Array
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


def is_balanced(loss_gradient: Array) -> bool:
    """Tell whether each output's dual values sum to zero, up to rounding."""
    totals = loss_gradient.sum(axis=1)
    return bool(
        np.dot(totals, totals)
        <= 1e-29 * loss_gradient.size * np.vdot(loss_gradient, loss_gradient)
    )


def intercept_step(loss: Loss, curvature: Array, loss_gradient: Array) -> Array:
    """Return the intercepts' Newton step, towards a loss gradient of sum zero."""
    masses, totals = curvature.sum(axis=1), loss_gradient.sum(axis=1)
    if not loss.contrasts:
        return -(totals / np.where(masses > 0, masses, np.nan))[:, None]
    hessian = np.diag(masses) - (curvature * loss.inverse_weights) @ curvature.T
    return -solve_semidefinite(hessian, totals)[:, None]


def dual_point(sub: Subproblem, point: Point) -> DualPoint | None:
    """Return the loss gradient, made orthogonal to the free columns, or else None."""
    if point.dual is not None:
        return DualPoint(*point.dual)
    loss_gradient, free, loss = point.terms.loss_gradient, sub.free_columns, sub.loss
    if free.size > sub.design.intercept:
        return corrected_dual(sub, point, DualPoint(loss_gradient, sub.gradient(point)))
    if free.size == 0 or is_balanced(loss_gradient):
        return DualPoint(loss_gradient, sub.gradient(point))
    # The usual case, an intercept alone, shares its pass with the gradient.
    room = loss.dual_room(point.terms)
    step = intercept_step(loss, room, loss_gradient) + np.zeros(loss_gradient.shape)
    rows = loss_gradient + loss.times_curvature(room, step)
    if not np.abs(rows.sum(axis=1)).max() <= _ORTHOGONAL * np.abs(loss_gradient).sum():
        return None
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

    Its product with the columns is taken at its best within ``rounding``, a share of
    that guess. That closes the gap also where the penalty is tiny beside the data.
    """
    dual = corrected_dual(sub, point, DualPoint(rows, sub.design.tdot(rows)))
    if dual is None:
        return None
    floor = rounding * math.sqrt(np.vdot(rows * sub.loss.inverse_weights, rows))
    residual = residual_of(sub.penalty, point.coef, dual.gradient, floor)
    return DualPoint(dual.rows, residual.optimal + residual.values)
