"""The nonconvex sigmoid loss, 1 / (1 + exp(y m))."""

import math

import numpy as np

from ..runtime import Array
from . import pointwise
from .base import ABSENT, Loss


class Sigmoid(Loss, name="sigmoid"):
    formulas = pointwise.Sigmoid
    smoothness = math.sqrt(3) / 18
    convex, needs_overlap = False, True

    @property
    def negligible(self) -> float:
        # Giving up on a rare class can be best, and its intercept then falls for ever.
        return 1e-9

    def best_constant(self, offset: Array | None) -> Array:
        # The infimum is on a plateau at infinity: a poor place to start from, unless
        # there is only one class.
        side = self._mean()
        return np.array([-side * math.log(ABSENT) if abs(side) == 1 else 0.0])
