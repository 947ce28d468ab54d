"""The nonconvex sigmoid loss, 1 / (1 + exp(y m))."""

import math

import numpy as np

from ..runtime.jit import Array, inline
from ..runtime.vectormath import exp
from .base import ABSENT, Loss
from .rows import sum_of_rows


@inline
def _terms(y: float, margin: float, parameter: float) -> tuple[float, float, float]:
    wrong = 1.0 / (1.0 + exp(y * margin))
    return wrong, -y * wrong * (1.0 - wrong), wrong * (1.0 - wrong)


class Sigmoid(Loss, name="sigmoid"):
    routine = sum_of_rows(_terms)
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
