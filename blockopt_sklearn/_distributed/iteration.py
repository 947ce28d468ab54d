"""A Newton step whose Hessian is too large to send: each product with it is a pass."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core.methods.auto.conjugate_gradient import MOST_PRODUCTS, conjugate_gradients
from .._core.methods.auto.preconditioner import diagonal_inverse
from .._core.penalties.penalty import Penalty
from .._core.penalties.proximal import prox
from .._core.problem.point import Point, Subproblem
from .._core.runtime.arrays import Array

#: The metric is raised this far beyond any curvature that a move has shown.
_MARGIN = 1.2


def iterated_step(
    sub: Subproblem, point: Point, damping: float, reduction: float
) -> tuple[Array, float]:
    """Return a step that cuts the model's error, and the curvature along it."""
    loss: Any = sub.loss
    multiply = partial(loss.ask, "times_hessian", point.coef, damping)
    penalty, gradient, ridge = sub.penalty, sub.gradient(point), sub.penalty.ridge
    _, slope, curvature = loss.means(point.terms)
    curvature += damping * slope + 1e-300
    if penalty.smooth:
        right_side = -(gradient + ridge * point.coef)
        left, precondition = (
            right_side.copy(),
            diagonal_inverse(sub, np.array([[curvature]])),
        )
        step, _ = conjugate_gradients(
            multiply, ridge, left, precondition, reduction, MOST_PRODUCTS
        )
        hessian_product = right_side - left
    else:
        step, hessian_product = _accelerated(
            multiply, penalty, point.coef, gradient, curvature, reduction
        )
        hessian_product += ridge * step
    quadratic_form = float(np.vdot(hessian_product, step))
    return step, quadratic_form / float(
        np.vdot(step, step)
    ) if quadratic_form > 0 else math.inf


def _accelerated(
    multiply: Callable[[Array], Array],
    penalty: Penalty,
    coef: Array,
    gradient: Array,
    metric: float,
    reduction: float,
) -> tuple[Array, Array]:
    """Return a step by restarted proximal momentum, and the Hessian times it."""
    now = before = np.zeros((2, *coef.shape))
    age, goal = 0, None
    for _ in range(MOST_PRODUCTS):
        ahead = now + age / (age + 3) * (now - before)
        target = coef + ahead[0] - (gradient + ahead[1]) / metric
        prox(penalty, target, 1 / metric)
        new = np.stack((target - coef, multiply(target - coef)))
        move, hessian_product = new - ahead
        square, quadratic_form = (
            float(np.vdot(move, move)),
            float(np.vdot(move, hessian_product)),
        )
        if quadratic_form > metric * square > 0:
            metric = _MARGIN * quadratic_form / square
            continue
        age = 0 if np.vdot(move, new[0] - now[0]) < 0 else age + 1
        now, before, size = new, now, metric * math.sqrt(square)
        goal = reduction * size if goal is None else goal
        if size <= goal:
            break
    return now[0], now[1]
