"""Least squares: (y - m)^2 / 2."""

import numpy as np

from ..runtime.jit import Array, inline
from ..runtime.routines import Routine
from .base import Loss, Terms
from .rows import sum_of_rows


@inline
def _terms(y: float, margin: float, parameter: float) -> tuple[float, float, float]:
    residual = margin - y
    return 0.5 * residual * residual, residual, 1.0


@inline
def _dual(y: float, margin: float, slope: float, parameter: float) -> float:
    return slope * (0.5 * slope + (y - margin))


def _dual_step(
    y: float, slope: float, margin: float, stiffness: float, parameter: float
) -> float:
    return (margin - y + stiffness * slope) / (1.0 + stiffness)


class Squared(Loss, name="squared_error"):
    routine, dual_step = sum_of_rows(_terms, _dual), Routine(_dual_step)
    quadratic = of_residual = True

    def best_constant(self, offset: Array | None) -> Array:
        return np.array(
            [self._mean() - (0 if offset is None else self.weights @ offset)]
        )

    def damped_curvature(self, margins: Array, terms: Terms, damping: float) -> Array:
        return terms.curvature
