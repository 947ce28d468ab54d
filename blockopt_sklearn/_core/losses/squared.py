"""Least squares: (y - m)^2 / 2."""

import numpy as np

from ..runtime import Array
from . import pointwise
from .family import PowerFamily


class Squared(PowerFamily, name="squared_error"):
    formulas = pointwise.Squared
    has_dual_ascent = True
    quadratic = of_residual = True

    def best_constant(self, offset: Array | None) -> Array:
        return np.array(
            [self._mean() - (0 if offset is None else self.weights @ offset)]
        )
