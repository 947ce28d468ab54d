"""The pinball loss at level q, max(q (y - m), (q - 1) (y - m))."""

import math

import numpy as np

from ..runtime import Array
from . import pointwise
from .base import Loss, Terms
from .huber import Huber


class _Pinball(Loss):
    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(self.parameter)])

    def dual_excess(self, dual: Array) -> float:
        loss_gradient, level = dual * self.inverse_weights, self.parameter
        return float(
            max(loss_gradient.max() / (1 - level), -loss_gradient.min() / level)
        )


class SmoothQuantile(_Pinball, Huber):
    """Huber's loss with the pinball's slopes. Its constant is only near the best."""

    formulas = pointwise.SmoothQuantile

    def local_smoothness(self, raw_prediction: Array, terms: Terms) -> Array:
        distances = np.abs(raw_prediction[0] - self.targets)
        return self.weights / np.maximum(2 * distances, 1.0)


class Quantile(_Pinball, name="quantile"):
    formulas = pointwise.Quantile
    envelope = SmoothQuantile
    parameter_name = "quantile"
    smoothness = math.inf
    nonsmooth = of_residual = True

    def evaluate(self, raw_prediction: Array) -> Terms:
        terms, level = super().evaluate(raw_prediction), self.parameter
        tied = raw_prediction[0] == self.targets
        if mass := self.weights @ tied:  # at the kink, take the slope that balances
            slope = np.clip(-(terms.loss_gradient[0] @ ~tied) / mass, -level, 1 - level)
            terms.loss_gradient[0, tied] = slope * self.weights[tied]
        return terms
