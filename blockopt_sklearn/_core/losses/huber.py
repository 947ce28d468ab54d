"""Huber's loss: r^2 / 2 up to |r| = epsilon, and linear beyond."""

import numpy as np
from scipy.optimize import brentq

from ..runtime import Array
from . import pointwise
from .base import Loss, Terms

#: Straight rows get this much room, so that a dual point can move when all are so.
_LEAST_ROOM = 1e-8


class Huber(Loss, name="huber"):
    formulas = pointwise.Huber
    parameter_name = "epsilon"
    piecewise = of_residual = True

    def best_constant(self, offset: Array | None) -> Array:
        def slope(intercept: float) -> float:
            clipped = np.clip(intercept - self.targets, -self.parameter, self.parameter)
            # The nudge picks the same end of a flat optimum however the sum rounds.
            nudge = 1e-13 * min(self.parameter, width)
            return float(np.dot(self.weights, clipped)) + nudge

        # The optimum is within ``parameter`` of the median, wherever outliers are.
        used, median = self.targets[self.weights > 0], self._quantile(0.5)
        low = max(used.min(), median - self.parameter)
        high = min(used.max(), median + self.parameter)
        width = high - low
        if slope(high) < 0:
            return np.array([high])
        if width == 0 or slope(low) >= 0:
            return np.array([low])
        return np.array([brentq(slope, low, high, xtol=1e-15 * width, maxiter=500)])

    def local_smoothness(self, raw_prediction: Array, terms: Terms) -> Array:
        # The secant through zero: the linear part curves once the residual is gone.
        distances = np.maximum(np.abs(raw_prediction[0] - self.targets), self.parameter)
        return self.weights * (self.parameter / distances)

    def damped_curvature(
        self, raw_prediction: Array, terms: Terms, damping: float
    ) -> Array:
        return terms.curvature + damping * self.local_smoothness(raw_prediction, terms)

    def dual_room(self, terms: Terms) -> Array:
        return terms.curvature + _LEAST_ROOM * self.weights

    def dual_excess(self, dual: Array) -> float:
        return float(np.abs(dual * self.inverse_weights).max()) / self.parameter
