"""The Newton direction of a large smooth problem, by conjugate gradients."""

import numpy as np

from ...hessian import times_curvature
from ...jit import Array
from ...problem import Subproblem


def newton_direction(
    sub: Subproblem, coef: Array, gradient: Array, curvature: Array, reduction: float
) -> tuple[Array, Array, int]:
    """Return the direction, its margins, and the number of products it took."""
    design, penalty = sub.design, sub.penalty
    ridge = penalty.l2 * penalty.weights * penalty.scale**2
    # Columns have unit norm. A wide Hessian is a low-rank term plus the ridge, and
    # evening out its diagonal would scatter the cluster of eigenvalues at the ridge.
    mean_curvature = curvature.sum() / len(curvature)
    share = 1e-3 if design.n_columns > design.n_rows else 0.3
    inverse = 1.0 / (ridge + mean_curvature * np.where(ridge > 0, share, 1.0))
    residual = -(gradient + ridge * coef)
    step, margins = np.zeros_like(coef), np.zeros_like(curvature)
    direction = inverse * residual
    size = float(np.vdot(residual, direction))
    goal, count = size * reduction**2, 0
    while size > goal and count < 300:
        count += 1
        image = design.dot(direction)
        product = (
            design.tdot(times_curvature(sub.loss, curvature, image)) + ridge * direction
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
