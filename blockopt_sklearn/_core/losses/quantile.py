"""The pinball loss at level q, max(q (y - m), (q - 1) (y - m))."""

import math

import numpy as np

from ..runtime.jit import Array, inline
from ..runtime.routines import Routine
from .base import Loss, Terms
from .huber import Huber
from .rows import sum_of_rows


@inline
def _terms(y: float, margin: float, level: float) -> tuple[float, float, float]:
    slope = 1.0 - level if margin > y else -level
    return slope * (margin - y), slope, 0.0


@inline
def _dual(y: float, margin: float, slope: float, level: float) -> float:
    return slope * (y - margin)


def _dual_step(
    y: float, slope: float, margin: float, stiffness: float, level: float
) -> float:
    return min(max(slope + (margin - y) / max(stiffness, 1e-300), -level), 1.0 - level)


@inline
def _smooth_terms(y: float, margin: float, level: float) -> tuple[float, float, float]:
    residual = margin - y
    slope = min(max(residual, -level), 1.0 - level)
    return slope * (residual - 0.5 * slope), slope, 1.0 if slope == residual else 0.0


@inline
def _smooth_dual(y: float, margin: float, slope: float, level: float) -> float:
    return slope * (0.5 * slope + (y - margin))


class _Pinball(Loss):
    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(self.parameter)])

    def dual_excess(self, dual: Array) -> float:
        slopes, level = dual * self.inverse_weights, self.parameter
        return float(max(slopes.max() / (1 - level), -slopes.min() / level))


class SmoothQuantile(_Pinball, Huber):
    """Huber's loss with the pinball's slopes. Its constant is only near the best."""

    routine = sum_of_rows(_smooth_terms, _smooth_dual)

    def local_smoothness(self, margins: Array, terms: Terms) -> Array:
        return self.weights / np.maximum(2 * np.abs(margins[0] - self.targets), 1.0)


class Quantile(_Pinball, name="quantile"):
    routine, dual_step = sum_of_rows(_terms, _dual), Routine(_dual_step)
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
