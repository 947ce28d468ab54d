"""The nonconvex Cauchy loss, epsilon^2 log(1 + (r / epsilon)^2) / 2."""

import math

import numpy as np

from ..runtime.jit import Array, inline
from .base import Loss
from .rows import sum_of_rows


@inline
def _terms(y: float, margin: float, epsilon: float) -> tuple[float, float, float]:
    square = ((margin - y) / epsilon) ** 2
    value = 0.5 * epsilon * epsilon * math.log1p(square)
    return value, (margin - y) / (1.0 + square), 1.0 / (1.0 + square)


class Cauchy(Loss, name="cauchy"):
    routine = sum_of_rows(_terms)
    parameter_name = "epsilon"
    convex, of_residual = False, True

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(0.5)])
