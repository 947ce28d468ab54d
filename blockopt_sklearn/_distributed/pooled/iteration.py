"""A Newton step whose Hessian is too large to send: each product with it is a pass."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..._core.methods.auto.column_model import ProductModel
from ..._core.methods.auto.conjugate_gradient import (
    MOST_PRODUCTS,
    Operator,
    conjugate_gradients,
    with_ridge,
)
from ..._core.methods.auto.preconditioner import diagonal_inverse
from ..._core.problem import Coordinates, Point, Subproblem
from ..._core.runtime import Array


def iterated_step(
    sub: Subproblem,
    point: Point,
    damping: float,
    reduction: float,
    precondition: Operator | None,
) -> tuple[Array, float]:
    """Return a step that cuts the model's error, and the curvature along it."""
    loss: Any = sub.loss
    multiply = partial(loss.ask, "times_hessian", point.coef, damping)
    coef, gradient, ridge = point.coef, sub.gradient(point), sub.penalty.ridge
    _, slope, curvature = loss.means(point.terms)
    curvature += damping * slope + 1e-300
    if sub.penalty.smooth:
        right_side = -(gradient + ridge * coef)
        precondition = precondition or diagonal_inverse(sub, np.array([[curvature]]))
        step, left, _ = conjugate_gradients(
            with_ridge(multiply, ridge), right_side.copy(), precondition, reduction
        )
        product = right_side - left
    else:
        every = Coordinates.of(np.ones(coef.shape, bool))
        penalty = sub.penalty.flattened(every.columns)
        scatter = partial(every.scatter, shape=coef.shape)
        model = ProductModel(
            coef.size, lambda x: multiply(scatter(x))[every], curvature
        )
        origin = coef[every]
        minimum, _ = model.iterate(
            gradient[every], penalty, origin, reduction, MOST_PRODUCTS
        )
        step = scatter(minimum - origin)
        product = scatter(model.product) + ridge * step
    along = float(np.vdot(product, step))
    return step, along / float(np.vdot(step, step)) if along > 0 else math.inf
