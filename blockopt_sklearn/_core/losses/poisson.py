"""The Poisson loss, exp(m) - y m."""

import math

import numpy as np
from scipy.special import xlogy

from ..runtime.jit import Array, inline
from ..runtime.vectormath import exp, x_log_x
from .base import ABSENT, Loss
from .rows import SLACK, sum_of_rows


@inline
def _terms(y: float, margin: float, parameter: float) -> tuple[float, float, float]:
    mean = exp(margin)
    return mean - y * margin, mean - y, mean


@inline
def _dual(y: float, margin: float, slope: float, parameter: float) -> float:
    mean = slope + y
    return x_log_x(mean) - mean - slope * margin if mean >= -SLACK * y else math.inf


class Poisson(Loss, name="poisson"):
    routine = sum_of_rows(_terms, _dual)
    smoothness = math.inf
    log_link = True

    def saturated(self) -> float:
        return float(self.weights @ (self.targets - xlogy(self.targets, self.targets)))

    def best_constant(self, offset: Array | None) -> Array:
        exposure = 0.0
        if offset is not None:
            top = offset[self.weights > 0].max()
            relative = np.exp(np.minimum(offset - top, 0.0))
            exposure = top + math.log(np.dot(self.weights, relative))
        return np.array([math.log(self._mean() or ABSENT) - exposure])
