"""The Hessian as the norm of an L1 prox, while its matrix would cost too much.

The prox is then a lasso, which the default solver's sweeps over the sparse columns
solve roughly. They are slow in the flattest directions, which a dense metric finishes.
"""

import numpy as np

from ...problem import Coordinates, Point, Subproblem
from ...runtime import Array
from ..auto.conjugate_gradient import conjugate_gradients
from ..auto.directions import NEAR, candidates
from ..auto.model import column_minimum
from .iterated_geometry import IteratedGeometry, IteratedMetric

#: The share of its error that a prox, or a gradient's norm, may keep.
_REDUCTION = 0.3
#: The sweeps that a prox expects: at first, and however many the last ones have taken.
_FIRST_SWEEPS, _MOST_SWEEPS = 10.0, 200.0
#: The products for a gradient's norm, at most.
_MOST_PRODUCTS = 10


class SweptMetric(IteratedMetric):
    name = "sweeps"

    def __init__(self) -> None:
        self._sweeps = _FIRST_SWEEPS
        #: The passes that have not been reported.
        self.passes = 0.0

    def geometry_at(
        self, sub: Subproblem, point: Point, curvature: Array
    ) -> IteratedGeometry:
        self._sub, self._point, self._curvature = sub, point, curvature
        return IteratedGeometry(sub, point, self)

    def step(self, x: Array, gradient: Array, length: float) -> Array:
        sub, point = self._sub, self._point
        coef, gradient = (each.reshape(point.coef.shape) for each in (x, gradient))
        start = Point(coef, point.raw_prediction, point.terms, np.nan, gradient)
        chosen = Coordinates.of(candidates(sub, start, NEAR))
        if not (chosen.columns.size and np.isfinite(gradient).all()):
            return x
        scaled = sub.with_penalty(sub.penalty.times(length))
        coef[chosen], sweeps = column_minimum(
            scaled, self._curvature, chosen, length * gradient[chosen], coef[chosen],
            _REDUCTION, self._sweeps,
        )  # fmt: skip
        self.passes += sweeps
        self._sweeps = min(max(self._sweeps, sweeps), _MOST_SWEEPS)
        return x

    def _multiply(self, move: Array) -> Array:
        design, loss = self._sub.design, self._sub.loss
        self.passes += 1
        changes = design.dot(move.reshape(self._point.coef.shape))
        return design.tdot(loss.times_curvature(self._curvature, changes)).ravel()

    def square(self, move: Array) -> float:
        return float(self._multiply(move) @ move)

    def dual_square(self, gradient: Array) -> float:
        solved = conjugate_gradients(
            self._multiply, gradient.copy(), np.copy, _REDUCTION, _MOST_PRODUCTS
        )[0]
        return float(solved @ gradient)
