"""The objective along a Newton step, for the callers that are in Python."""

import math

import numpy as np

from ...penalties import confined, penalty_value
from ...problem import Point, Subproblem
from ...problem.passes import after_step
from ...runtime import Array
from .newton import Line, Newton


class PointLine(Line):
    """The points of a subproblem along a step; ``raw_step`` is its linear predictor."""

    def __init__(
        self, sub: Subproblem, start: Point, step: Array, raw_step: Array
    ) -> None:
        self.sub, self.start, self.step, self.raw_step = sub, start, step, raw_step
        self.objective, self.may_lengthen = start.objective, not sub.loss.quadratic
        self.slope, self.reach = self._at_start()
        self.last = start
        self._tried = {0.0: start}

    def search(self, newton: Newton) -> Point:
        """Return the point to go to; the start itself, if none is better."""
        self.length = newton.search(self)
        return self._tried[self.length]

    def _at_start(self) -> tuple[float, float]:
        start = self.start
        reach = self.sub.loss.kernel.reach(
            start.terms.loss_gradient, start.raw_prediction
        )
        return float(np.vdot(self.sub.gradient(start), self.step)), reach

    def _point(self, coef: Array, length: float) -> Point:
        raw_prediction = length * self.raw_step
        raw_prediction += self.start.raw_prediction
        return self.sub.at(coef, raw_prediction)

    def penalty_at(self, length: float) -> float:
        return penalty_value(self.sub.penalty, self.start.coef + length * self.step)

    def objective_at(self, length: float) -> float:
        coef, box = self.start.coef + length * self.step, self.sub.penalty.box
        if length > 1 and box.size and (np.clip(coef, *box) != coef).any():
            return math.inf
        if length < 1:  # the longer ones have failed, and only take memory
            self._tried = {0.0: self.start}
        self.last = self._tried[length] = self._point(confined(box, coef), length)
        return self.last.objective

    def slope_at_last(self) -> float:
        return float(np.vdot(self.last.terms.loss_gradient, self.raw_step))

    def curvature_at_last(self) -> float:
        product = self.sub.loss.times_curvature(
            self.last.terms.curvature, self.raw_step
        )
        return float(np.vdot(product, self.raw_step))


class WholeStepLine(PointLine):
    """Expects to take the whole step, and gets the gradient there in the same pass."""

    def __init__(self, sub: Subproblem, start: Point, step: Array) -> None:
        super().__init__(sub, start, step, np.empty(0))

    def _point(self, coef: Array, length: float) -> Point:
        if length == 1:
            return after_step(self.sub, self.start, self.step, coef)
        if not self.raw_step.size:
            self.raw_step = self.sub.design.dot(self.step)
        return super()._point(coef, length)

    def slope_at_last(self) -> float:
        if self.last.gradient is None:
            return super().slope_at_last()
        return float(np.vdot(self.last.gradient, self.step))

    def curvature_at_last(self) -> float:
        """Take the secant, which reads no rows."""
        return self.slope_at_last() - self.slope
