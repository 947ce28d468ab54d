"""The nonconvex Cauchy loss, epsilon^2 log(1 + (r / epsilon)^2) / 2."""

import numpy as np

from ..runtime import Array
from . import pointwise
from .base import Loss


class Cauchy(Loss, name="cauchy"):
    formulas = pointwise.Cauchy
    parameter_name = "epsilon"
    convex, of_residual = False, True

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(0.5)])
