"""The duality gap.

Any dual point gives a bound, if it is feasible: inside the domain of the loss's
conjugate, orthogonal to the unpenalised columns and, without a ridge, small enough.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .hessian import Coordinates, loss_hessian, solve_semidefinite, times_curvature
from .jit import Array
from .optimality import residual_of
from .penalties import Penalty, entry_scores, penalty_value, ridge_conjugate
from .problem import Point, Subproblem

#: Making the dual point orthogonal to more coefficients than this costs too much.
MOST_FREE_COEFFICIENTS = 2000
#: Each correction may free more of the coefficients that positivity held.
_MOST_CORRECTIONS = 5


@dataclass
class DualPoint:
    """A value for each row, and its product with the design's columns."""

    rows: Array
    gradient: Array


def scores_of(penalty: Penalty, gradient: Array) -> Array:
    """Return each unit's score: above 1, it cannot stay at zero."""
    scores = np.empty(penalty.n_units)
    entry_scores(penalty, gradient, scores)
    return scores


def penalty_conjugates(penalty: Penalty, gradient: Array) -> tuple[float, float]:
    """Return the top score, and the conjugate at minus the gradient."""
    top = math.inf
    if penalty.sparsifies:
        top = float(scores_of(penalty, gradient).max(initial=0.0))
    return top, ridge_conjugate(penalty, gradient) if penalty.l2 > 0 else math.inf


def best_gap(
    loss_gap: Callable[[float], float],
    penalty: float,
    alignment: float,
    top_score: float,
    conjugate: float,
    excess: float,
) -> float:
    """Return the gap at the better of two multiples of a dual point.

    One is as large as the loss allows (see ``Loss.dual_excess``) and pays the
    penalty's conjugate; the other shrinks until that conjugate is zero.
    ``alignment`` is the product of the dual gradient with the coefficients.
    """
    gap = math.inf
    if top_score < math.inf:
        factor = 1.0 / max(top_score, excess, 1.0)
        gap = loss_gap(factor) + penalty + factor * alignment
    if conjugate < math.inf and top_score > 1.0:
        factor = 1.0 / max(excess, 1.0)
        # The conjugate is convex and zero at zero, so this bounds it from above.
        gap = min(gap, loss_gap(factor) + penalty + factor * (alignment + conjugate))
    return max(gap, 0.0)


def duality_gap(
    sub: Subproblem, point: Point, dual: DualPoint, conjugates: tuple[float, float]
) -> float:
    """Return the gap, given the penalty's :func:`penalty_conjugates` at the dual."""
    loss, value = sub.loss, point.terms.value
    return best_gap(
        lambda factor: loss.fenchel_gap(point.margins, value, factor * dual.rows),
        penalty_value(sub.penalty, point.coef),
        float(np.vdot(dual.gradient, point.coef)),
        *conjugates,
        loss.dual_excess(dual.rows),
    )


def is_balanced(slopes: Array) -> bool:
    """Tell whether each output's slopes sum to zero, up to rounding."""
    totals = slopes.sum(axis=1)
    return bool(np.dot(totals, totals) <= 1e-29 * slopes.size * np.vdot(slopes, slopes))


def dual_point(sub: Subproblem, point: Point) -> DualPoint | None:
    """Return the slopes, made orthogonal to the free columns; None if that fails."""
    if point.dual is not None:
        return DualPoint(*point.dual)
    slopes, free = point.terms.slopes, sub.free_columns
    if free.size == 0:
        return DualPoint(slopes, sub.gradient(point))
    only_intercept = free.size == 1 and sub.design.intercept
    if only_intercept and is_balanced(slopes):
        return DualPoint(slopes, sub.gradient(point))
    if not only_intercept or len(slopes) > 1:
        return corrected_dual(sub, point, DualPoint(slopes, sub.gradient(point)))
    # The usual case, an intercept alone, has a closed form.
    room = sub.loss.dual_room(point.terms)
    mass = room.sum()
    if not mass > 0:
        return None
    rows = slopes - room * (slopes.sum() / mass)
    products = sub.design.tdot(np.concatenate((slopes, rows)))
    point.gradient = products[:1]
    return DualPoint(rows, products[1:])


def corrected_dual(sub: Subproblem, point: Point, start: DualPoint) -> DualPoint | None:
    """Move a dual point until the free columns do not pull; None if that fails."""
    design, loss, free = sub.design, sub.loss, sub.free_columns
    # A free coefficient held at zero by positivity needs only a gradient >= 0.
    one_sided = (point.coef[:, free] == 0) & (free < sub.penalty.n_positive)
    tolerance = 1e-12 * np.abs(start.rows).sum()
    dual, moving = start, np.zeros(point.coef.shape, bool)
    for _ in range(_MOST_CORRECTIONS):
        pulls = dual.gradient[:, free]
        breach = np.where(one_sided, -pulls, np.abs(pulls)) > tolerance
        if not breach.any():
            return dual
        moving[:, free] |= breach | ~one_sided
        chosen, room = Coordinates.of(moving), loss.dual_room(point.terms)
        hessian = loss_hessian(design, loss, room, chosen)
        step = np.zeros_like(point.coef)
        step[chosen] = -solve_semidefinite(hessian, dual.gradient[chosen])
        rows = dual.rows + times_curvature(loss, room, design.dot(step))
        dual = DualPoint(rows, design.tdot(rows))
    return None


def polished_dual_point(
    sub: Subproblem, point: Point, rows: Array, rounding: float
) -> DualPoint | None:
    """Return the dual point from a guess at the optimum's slopes.

    Its product with the columns is taken at its best within ``rounding``, a share of
    the slopes. That closes the gap also where the penalty is tiny beside the data.
    """
    dual = corrected_dual(sub, point, DualPoint(rows, sub.design.tdot(rows)))
    if dual is None:
        return None
    floor = rounding * math.sqrt(np.vdot(rows * sub.loss.inverse_weights, rows))
    residual = residual_of(sub.penalty, point.coef, dual.gradient, floor)
    return DualPoint(dual.rows, residual.ideal + residual.values)
