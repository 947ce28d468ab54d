"""A metric for a ridge on many classes or on wide text, where no matrix would fit:

    M = the Hessian, on each row's likely classes + ridge

M is never formed. A step solves with it by conjugate gradients, on the products and the
preconditioners of the default solver: ``methods/classes`` for dense X, and
``methods/auto`` otherwise. It couples all the coefficients, so they are one block.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...linalg import Matrix
from ...linalg.lines import with_values
from ...problem import Point, Subproblem
from ...problem.products import hessian_product
from ...runtime import Array
from ..auto import preconditioner as on_products
from ..auto.conjugate_gradient import (
    MOST_FOR_CLASSES,
    Operator,
    conjugate_gradients,
    with_ridge,
)
from ..classes.curvature import Hessian, KeptBlocks
from ..classes.margins import Margins
from ..classes.table import Table
from .iterated_geometry import IteratedGeometry, IteratedMetric

#: The share of its residual that a solve leaves: for a step, and for a gradient's norm.
_FOR_STEP, _FOR_NORM = 0.25, 0.5
#: A solve that measures the distance to the optimum leaves this, in so many products.
_FOR_DISTANCE, _MOST_FOR_DISTANCE = 0.05, 200
#: M counts more curvature in the rows that are missed, or the steps would throw them
#: too far. This damping is for a cold start, and at least the second after a failure.
#: Each success multiplies it by the last number.
_FIRST_DAMPING, _AFTER_FAILURE, _EASED = 0.5, 0.3, 0.5
#: With less damping than this, the point is near enough for its blocks to be kept.
_NEAR = 0.03
#: Besides its solves, an epoch and its check take about so many products with X.
_EPOCH_PRODUCTS = 4
#: A diagonal counts this share of the curvature. All of it would scatter the many
#: eigenvalues that lie at the ridge.
_OF_DIAGONAL = 0.1


class _Operators(NamedTuple):
    multiply: Operator
    #: Multiplies by a Hessian that is never too stiff.
    least: Operator
    precondition: Operator


class _LowRank:
    """Products in float32 with the likely pairs; a low-rank block for each class."""

    name = "low rank"

    def __init__(self, sub: Subproblem) -> None:
        self._margins, self._blocks = Margins(Table(sub.design), sub.loss), KeptBlocks()

    def at(self, sub: Subproblem, point: Point, damping: float) -> _Operators | None:
        """Return None if the ridge is too weak for float32."""
        self._margins.adopt(point.terms.loss_gradient)
        self._hessian = hessian = Hessian(self._margins, sub.penalty.ridge, damping, 0)
        if hessian.hides_ridge:
            return None
        self._blocks.work += _EPOCH_PRODUCTS * self._margins.cost
        self._blocks.renew(hessian, is_near=damping < _NEAR)
        return _Operators(hessian.whole, hessian.least, self._blocks)

    def note(self, count: int, reduction: float) -> float:
        """Learn of a solve, and return its passes."""
        work = count * (self._hessian.cost + self._blocks.cost)
        self._blocks.work += work
        return work / self._margins.cost / 2


class _Products:
    """Products with X itself. Wide sparse X has room only for a diagonal by class."""

    name = "products"

    def __init__(self, sub: Subproblem) -> None:
        design, self._squares = sub.design, None
        self._preconditioner = on_products.Preconditioner(sub)
        if design.n_columns > design.n_rows and not design.source.dense:
            squares = with_values(design.rows, np.square(design.rows.values))
            self._squares = Matrix(squares, True, design.source.workers)

    def at(self, sub: Subproblem, point: Point, damping: float) -> _Operators:
        terms = point.terms
        if sub.loss.contrasts:
            curvature = terms.curvature - damping * terms.loss_gradient
        else:
            curvature = sub.loss.damped_curvature(point.raw_prediction, terms, damping)
        multiply, self._share = hessian_product(sub, terms, curvature)
        multiply = with_ridge(multiply, sub.penalty.ridge)
        if self._squares is None:
            return _Operators(
                multiply, multiply, self._preconditioner.at(sub, curvature)
            )
        diagonal = self._squares.tdot(_OF_DIAGONAL * sub.loss.variances(curvature))
        diagonal += sub.penalty.ridge + 1e-300
        return _Operators(multiply, multiply, partial(np.multiply, 1 / diagonal))

    def note(self, count: int, reduction: float) -> float:
        self._preconditioner.note(count, reduction, self._share)
        return count * self._share


class IteratedPreconditioning:
    """It serves as ``Preconditioning`` does. M follows the point at every check."""

    def __init__(self, draws_rows: bool) -> None:
        self.geometry: IteratedGeometry | None = None
        self._draws_rows, self._damping = draws_rows, _FIRST_DAMPING

    def begin_fit(self) -> None:
        self._damping = max(self._damping, _AFTER_FAILURE * _EASED)

    def spend(self, sub: Subproblem, passes: float) -> float:
        added, self._metric.passes = self._metric.passes, 0.0
        return added

    def fail(self, start: Point, end: Point) -> None:
        self._damping = max(self._damping, _AFTER_FAILURE)

    def note_distance(self) -> None:
        """This metric is as good in the flattest directions as in the others."""

    def is_due(self, sub: Subproblem, point: Point) -> bool:
        return True

    def update(self, sub: Subproblem, point: Point) -> float:
        last = self.geometry
        if last is None or last.sub.design is not sub.design:
            self._metric: RidgeMetric = RidgeMetric(sub)
        self._metric.follow(sub, point, self._damping)
        self._damping *= _EASED
        # A method that draws no rows can go on, with its momentum and its steps.
        if last is None or last.sub is not sub or self._draws_rows:
            self.geometry = IteratedGeometry(sub, point, self._metric)
        return 0.0


class RidgeMetric(IteratedMetric):
    def __init__(self, sub: Subproblem) -> None:
        self._source = _LowRank(sub) if sub.plan.takes("low rank") else _Products(sub)
        #: The passes of the solves that have not been reported.
        self.passes = 0.0

    def follow(self, sub: Subproblem, point: Point, damping: float) -> None:
        if (operators := self._source.at(sub, point, damping)) is None:
            self._source = _Products(sub)
            operators = self._source.at(sub, point, damping)
        self.name = self._source.name
        self._operators, self._shape = operators, point.coef.shape

    def _solve(
        self, multiply: Operator, vector: Array, reduction: float, most: int
    ) -> Array:
        size = float(np.abs(vector).max()) or 1.0  # float32 has a narrow range
        residual = _contrasts(vector.reshape(self._shape) / size)
        step, _, count = conjugate_gradients(
            multiply, residual, self._operators.precondition, reduction, most
        )
        self.passes += self._source.note(count, reduction)
        return size * _contrasts(step)

    def step(self, x: Array, gradient: Array, length: float) -> Array:
        multiply = self._operators.multiply
        solved = self._solve(multiply, gradient, _FOR_STEP, MOST_FOR_CLASSES)
        return x - length * solved.ravel()

    def square(self, move: Array) -> float:
        size = float(np.abs(move).max()) or 1.0
        image = self._operators.multiply(move.reshape(self._shape) / size)
        return size * float(np.vdot(image, move))

    def dual_square(self, gradient: Array) -> float:
        multiply = self._operators.multiply
        solved = self._solve(multiply, gradient, _FOR_NORM, MOST_FOR_CLASSES)
        return float(np.vdot(solved, gradient))

    def newton_step(self, sub: Subproblem, point: Point) -> Array:
        self.follow(sub, point, 0.0)
        descent = -(sub.gradient(point) + sub.penalty.ridge * point.coef)
        least = self._operators.least
        return self._solve(least, descent, _FOR_DISTANCE, _MOST_FOR_DISTANCE)


def _contrasts(coef: Array) -> Array:
    """A shift of all the classes changes no loss, and is left to ``levelled``."""
    return coef - coef.mean(axis=0) if len(coef) > 1 else coef
