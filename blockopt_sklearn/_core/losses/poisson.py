"""The Poisson loss, exp(m) - y m."""

import math

import numpy as np
from scipy.special import xlogy

from ..runtime import Array
from . import pointwise
from .base import ABSENT, Loss


class Poisson(Loss, name="poisson"):
    formulas = pointwise.Poisson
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
