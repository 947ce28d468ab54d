"""The Newton direction of a large smooth problem, by conjugate gradients."""

from collections.abc import Callable

import numpy as np

from ...problem.point import Point, Subproblem
from ...problem.products import hessian_product
from ...runtime.arrays import Array

#: More products are better spent on a fresh model; with several classes, whose model
#: changes faster, the second number.
MOST_PRODUCTS, _MOST_FOR_CLASSES = 300, 40


def newton_direction(
    sub: Subproblem,
    point: Point,
    curvature: Array,
    precondition: Callable[[Array], Array],
    reduction: float,
) -> tuple[Array, int, float]:
    """Return the direction, its products, and their share of a whole one's cost."""
    ridge = sub.penalty.ridge
    multiply, share = hessian_product(sub.design, sub.loss, point.terms, curvature)
    most = _MOST_FOR_CLASSES if sub.loss.contrasts else MOST_PRODUCTS
    residual = -(sub.gradient(point) + ridge * point.coef)
    step, count = conjugate_gradients(
        multiply, ridge, residual, precondition, reduction, most
    )
    return step, count, share


def conjugate_gradients(
    multiply: Callable[[Array], Array],
    ridge: Array,
    residual: Array,
    precondition: Callable[[Array], Array],
    reduction: float,
    most: int,
) -> tuple[Array, int]:
    """Cut ``residual``, in place; return the step, and the products that it took."""
    step = np.zeros_like(residual)
    direction = precondition(residual)
    size = float(np.vdot(residual, direction))
    goal, count = size * reduction**2, 0
    while size > goal and count < most:
        count += 1
        product = multiply(direction)
        product += ridge * direction
        quadratic_form = float(np.vdot(direction, product))
        if not quadratic_form > 0:
            break
        step += size / quadratic_form * direction
        residual -= size / quadratic_form * product
        scaled = precondition(residual)
        size, last_size = float(np.vdot(residual, scaled)), size
        direction *= size / last_size
        direction += scaled
    return step, count
