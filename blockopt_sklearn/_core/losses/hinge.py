"""The hinge loss, max(0, 1 - y m), and its square."""

import math

import numpy as np

from ..runtime import Array
from . import pointwise
from .base import Loss, Terms, Tube


class Hinge(Loss, name="hinge"):
    formulas = pointwise.Hinge
    smoothness = math.inf
    nonsmooth = True
    tube = Tube(0.0, is_squared=False, is_one_sided=True)

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(0.5)])

    def dual_excess(self, dual: Array) -> float:
        return float(np.abs(dual * self.inverse_weights).max())


class SquaredHinge(Loss, name="squared_hinge"):
    formulas = pointwise.SquaredHinge
    smoothness = 2.0
    piecewise = True
    tube = Tube(0.0, is_squared=True, is_one_sided=True)

    def best_constant(self, offset: Array | None) -> Array:
        return self._beside(offset, self._mean())

    def damped_curvature(
        self, raw_prediction: Array, terms: Terms, damping: float
    ) -> Array:
        # A row beyond the margin counts as far as a typical miss could bring it back.
        room = np.maximum(self.targets * raw_prediction - 1, 0.0)
        miss = np.abs(terms.loss_gradient).sum() / (terms.curvature.sum() or 1.0) or 1.0
        return terms.curvature + damping * miss * self.weights / (room + miss)

    def dual_room(self, terms: Terms) -> Array:
        return np.abs(terms.loss_gradient)
