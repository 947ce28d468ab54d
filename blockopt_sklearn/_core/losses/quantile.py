"""The pinball loss at level q, max(q (y - m), (q - 1) (y - m))."""

import math

import numpy as np

from ..runtime.arrays import Array
from . import pointwise
from .base import Loss, Terms
from .huber import Huber


class _Pinball(Loss):
    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(self.parameter)])

    def dual_excess(self, dual: Array) -> float:
        slopes, level = dual * self.inverse_weights, self.parameter
        return float(max(slopes.max() / (1 - level), -slopes.min() / level))


class SmoothQuantile(_Pinball, Huber):
    """Huber's loss with the pinball's slopes. Its constant is only near the best."""

    formulas = pointwise.SmoothQuantile

    def local_smoothness(self, margins: Array, terms: Terms) -> Array:
        return self.weights / np.maximum(2 * np.abs(margins[0] - self.targets), 1.0)


class Quantile(_Pinball, name="quantile"):
    formulas = pointwise.Quantile
    has_dual_step = True
    envelope = SmoothQuantile
    parameter_name = "quantile"
    smoothness = math.inf
    kinked = of_residual = True

    def evaluate(self, margins: Array) -> Terms:
        terms, level = super().evaluate(margins), self.parameter
        tied = margins[0] == self.targets
        if mass := self.weights @ tied:  # at the kink, take the slope that balances
            slope = np.clip(-(terms.slopes[0] @ ~tied) / mass, -level, 1 - level)
            terms.slopes[0, tied] = slope * self.weights[tied]
        return terms
