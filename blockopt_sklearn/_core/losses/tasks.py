"""Least squares on several targets at once: the sum of (y_k - m_k)^2 / 2."""

from ..runtime import Array
from . import multi_output
from .base import Loss, Terms


class Tasks(Loss, name="squared_errors"):
    """Its ``targets`` have a row for each output."""

    formulas = multi_output.MultiTask
    quadratic = of_residual = joint_targets = True

    def best_constant(self, offset: Array | None) -> Array:
        origin = self.targets[:, self.weights.argmax()]
        return origin + (self.targets - origin[:, None]) @ self.weights

    def typical_curvature(self, null: Terms, intercept: bool) -> float:
        return 1.0
