"""The duality gap at a dual point."""

import math
from collections.abc import Callable

import numpy as np

from ..penalties.proximal import penalty_value
from ..problem.point import Point, Subproblem
from .dual_points import DualPoint
from .optimality import less_multipliers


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
        lambda factor: loss.fenchel_gap(
            point.raw_prediction, value, factor * dual.rows
        ),
        penalty_value(sub.penalty, point.coef),
        float(
            np.vdot(
                less_multipliers(sub.penalty, point.coef, dual.gradient), point.coef
            )
        ),
        *conjugates,
        loss.dual_excess(dual.rows),
    )
