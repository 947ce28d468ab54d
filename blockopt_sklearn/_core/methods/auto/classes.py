"""A large L1 model with several classes, minimised class by class.

This is the accelerated proximal gradient method in the metric of each class's own Gram
matrix, so that every proximal step is a small lasso with a factor that is kept.
"""

from functools import partial

import numpy as np

from ...linalg.design import Design
from ...penalties.penalty import Penalty
from ...penalties.proximal import penalty_value
from ...problem.point import Point, Subproblem
from ...problem.products import hessian_product
from ...runtime.arrays import Array
from .costs import FIRST_SWEEPS
from .gram_model import ON_GRAM, GramModel
from .preconditioner import JITTER, class_block, product_cost, rows_for

#: The most entries of all the classes' matrices: 200 MB, and as much for the factors.
_MOST_ENTRIES = 25_000_000
#: The Hessian is at most twice its blocks. Their factor starts here, and grows by the
#: second one beyond any curvature that a step has shown.
_FIRST_STIFFNESS, _MARGIN = 1.3, 1.1
#: More products are better spent on a fresh model.
_MOST_PRODUCTS = 40


def suits_classes(sub: Subproblem, mask: Array, sweeps: float) -> bool:
    """Tell whether this should beat so many sweeps over the ``mask``'s coefficients."""
    design, sizes = sub.design, np.count_nonzero(mask, axis=1)
    if not sub.loss.contrasts or sub.penalty.group > 0 or sizes @ sizes > _MOST_ENTRIES:
        return False
    product = product_cost(design, len(mask)) + 4.0 * (sizes @ sizes)
    return bool(
        product
        < 4 * sizes.sum() * design.pass_cost / design.n_columns * sweeps / FIRST_SWEEPS
    )


class _Block:
    """One class's lasso."""

    def __init__(
        self, design: Design, penalty: Penalty, variances: Array, columns: Array
    ) -> None:
        self.columns, self.penalty = columns, penalty.flattened(columns)
        self.matrix = class_block(design, variances, columns, rows_for(columns.size))
        self.matrix.flat[:: columns.size + 1] *= 1 + JITTER
        self.model = GramModel(columns.size)

    def step(
        self, coef: Array, ahead: Array, gradient: Array, stiffness: float
    ) -> tuple[Array, float]:
        """Return the proximal point of ``ahead``, and the squared way to it."""
        coef, ahead = coef[self.columns], ahead[self.columns]
        gradient = gradient[self.columns] / stiffness + self.matrix @ (coef - ahead)
        penalty = self.penalty.times(1 / stiffness)
        out = self.model.minimise(self.matrix, gradient, penalty, coef, ON_GRAM)
        return out, float((out - ahead) @ self.matrix @ (out - ahead))


def class_minimum(
    sub: Subproblem, point: Point, curvature: Array, mask: Array, reduction: float
) -> tuple[Array, int]:
    """Cut the size of the model's proximal steps by a factor; count the products."""
    design, workers = sub.design.on_one_thread(), sub.design.source.workers
    variances = np.maximum(curvature * (1 - curvature * sub.loss.inverse_weights), 0.0)
    present = [k for k, row in enumerate(mask) if row.any()]
    made = workers.map(
        lambda k: _Block(design, sub.penalty, variances[k], mask[k].nonzero()[0]),
        present,
    )
    blocks = dict(zip(present, made, strict=True))
    multiply = hessian_product(sub.design, sub.loss, point.terms, curvature)[0]
    coef = ahead = point.coef
    gradient = gradient_ahead = sub.gradient(point)
    stiffness, momentum, goal, count = _FIRST_STIFFNESS, 0, 0.0, 0
    while count < _MOST_PRODUCTS:
        new, way, count = coef.copy(), 0.0, count + 1
        step = partial(_step, blocks, coef, ahead, gradient_ahead, stiffness)
        for k, (values, square) in zip(
            present, workers.map(step, present), strict=True
        ):
            new[k, blocks[k].columns], way = values, way + square
        new_gradient = gradient_ahead + multiply(new - ahead)
        quadratic_form = float(np.vdot(new - ahead, new_gradient - gradient_ahead))
        goal, size = goal or way * (stiffness * reduction) ** 2, way * stiffness**2
        if stiffened := quadratic_form > stiffness * way > 0:
            stiffness = _MARGIN * quadratic_form / way
            for block in blocks.values() if sub.penalty.l2 else ():
                block.model.forget_factor()
        change = np.vdot(new - coef, gradient + new_gradient) / 2
        if change + penalty_value(sub.penalty, new) >= penalty_value(sub.penalty, coef):
            if not (momentum or stiffened):
                break  # only rounding is left
            ahead, gradient_ahead, momentum = coef, gradient, 0
            continue
        momentum += 1
        share = momentum / (momentum + 3)
        ahead = new + share * (new - coef)
        gradient_ahead = new_gradient + share * (new_gradient - gradient)
        coef, gradient = new, new_gradient
        if size <= goal:
            break
    return coef, count


def _step(
    blocks: dict[int, _Block],
    coef: Array,
    ahead: Array,
    gradient: Array,
    stiffness: float,
    k: int,
) -> tuple[Array, float]:
    return blocks[k].step(coef[k], ahead[k], gradient[k], stiffness)
