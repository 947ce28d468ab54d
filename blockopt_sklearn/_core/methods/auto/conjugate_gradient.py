"""The Newton direction of a large smooth problem, by conjugate gradients."""

import numpy as np

from ...problem.point import Subproblem
from ...runtime.jit import Array

#: The share of the mean curvature that the preconditioner assumes, if wide and if not.
_WIDE_SHARE, _TALL_SHARE = 1e-3, 0.3
#: More products are better spent on a fresh model.
_MOST_PRODUCTS = 300


def newton_direction(
    sub: Subproblem, coef: Array, gradient: Array, curvature: Array, reduction: float
) -> tuple[Array, Array, int]:
    """Return the direction, its margins, and the number of products it took."""
    design, penalty = sub.design, sub.penalty
    ridge = penalty.ridge
    # Columns have unit norm. A wide Hessian is a low-rank term plus the ridge, and
    # evening out its diagonal would scatter the cluster of eigenvalues at the ridge.
    mean_curvature = curvature.sum() / len(curvature)
    share = _WIDE_SHARE if design.n_columns > design.n_rows else _TALL_SHARE
    inverse = 1.0 / (ridge + mean_curvature * np.where(ridge > 0, share, 1.0))
    residual = -(gradient + ridge * coef)
    step, margins = np.zeros_like(coef), np.zeros_like(curvature)
    direction = inverse * residual
    size = float(np.vdot(residual, direction))
    goal, count = size * reduction**2, 0
    while size > goal and count < _MOST_PRODUCTS:
        count += 1
        image = design.dot(direction)
        product = (
            design.tdot(sub.loss.times_curvature(curvature, image)) + ridge * direction
        )
        bend = float(np.vdot(direction, product))
        if not bend > 0:
            break
        step += size / bend * direction
        margins += size / bend * image
        residual -= size / bend * product
        scaled = inverse * residual
        size, last_size = float(np.vdot(residual, scaled)), size
        direction *= size / last_size
        direction += scaled
    return step, margins, count
