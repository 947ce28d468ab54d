"""Improvements of a Newton step that need no pass over the data."""

import numpy as np

from ...certificate import is_balanced
from ...hessian import solve_semidefinite, times_curvature
from ...jit import Array
from ...penalties import penalty_value
from ...problem import Point, Subproblem


def go_further(sub: Subproblem, point: Point, step: Array, margins: Array) -> Point:
    """Lengthen a step: where the loss flattens out, Newton's is too short."""
    size = point.objective - point.terms.value
    slope = float(np.vdot(point.terms.slopes, margins))
    slope += 2 * (penalty_value(sub.penalty, point.coef + step / 2) - size)
    bent = times_curvature(sub.loss, point.terms.curvature, margins)
    length = min(-1.5 * slope / max(float(np.vdot(bent, margins)), 1e-300), 3.0)
    coef = point.coef + length * step
    if length < 0.1 or coef[:, : sub.penalty.n_positive].min(initial=0.0) < 0:
        return point
    trial = sub.at(coef, point.margins + length * margins)
    return trial if trial.objective < point.objective else point


def settle_intercept(sub: Subproblem, point: Point) -> Point:
    """Minimise over the intercept alone, which spares the certificate a pass."""
    for _ in range(5):
        slopes, shares = point.terms.slopes, point.terms.curvature
        totals, hessian = slopes.sum(axis=1), np.diag(shares.sum(axis=1))
        if is_balanced(slopes) or not hessian.diagonal().all():
            break
        if len(slopes) > 1:
            hessian -= (shares * sub.loss.inverse_weights) @ shares.T
            step = -solve_semidefinite(hessian, totals)
        else:
            step = -totals / hessian[0]
        coef = point.coef.copy()
        coef[:, -1] += step
        trial = sub.at(coef, point.margins + step[:, None])
        if not trial.objective <= point.objective + 1e-14 * abs(point.objective):
            break
        point = trial
    return point
