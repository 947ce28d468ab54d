"""The pinball loss at level q, max(q (y - m), (q - 1) (y - m))."""

import math

import numpy as np

from ..runtime.jit import Array, inline
from ..runtime.routines import Routine
from .base import Loss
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


class Quantile(Loss, name="quantile"):
    routine, dual_step = sum_of_rows(_terms, _dual), Routine(_dual_step)
    parameter_name = "quantile"
    smoothness = math.inf
    kinked = of_residual = True

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(self.parameter)])

    def dual_excess(self, dual: Array) -> float:
        slopes, level = dual * self.inverse_weights, self.parameter
        return float(max(slopes.max() / (1 - level), -slopes.min() / level))
