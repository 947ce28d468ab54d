"""The hinge loss, max(0, 1 - y m), and its square."""

import math

import numpy as np

from ..runtime.jit import Array, inline
from ..runtime.routines import Routine
from .base import Loss, Terms
from .rows import SLACK, sum_of_rows


@inline
def _terms(y: float, margin: float, parameter: float) -> tuple[float, float, float]:
    shortfall = max(1.0 - y * margin, 0.0)
    return shortfall, -y if shortfall > 0.0 else 0.0, 0.0


@inline
def _dual(y: float, margin: float, slope: float, parameter: float) -> float:
    return slope * (y - margin) if y * slope <= SLACK else math.inf


def _dual_step(
    y: float, slope: float, margin: float, stiffness: float, parameter: float
) -> float:
    wanted = (1.0 - y * margin) / max(stiffness, 1e-300) - y * slope
    return -y * min(max(wanted, 0.0), 1.0)


class Hinge(Loss, name="hinge"):
    routine, dual_step = sum_of_rows(_terms, _dual), Routine(_dual_step)
    smoothness = math.inf
    kinked = True

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(0.5)])

    def dual_excess(self, dual: Array) -> float:
        return float(np.abs(dual * self.inverse_weights).max())


@inline
def _squared_terms(
    y: float, margin: float, parameter: float
) -> tuple[float, float, float]:
    shortfall = max(1.0 - y * margin, 0.0)
    return shortfall * shortfall, -2.0 * y * shortfall, 2.0 if shortfall > 0.0 else 0.0


@inline
def _squared_dual(y: float, margin: float, slope: float, parameter: float) -> float:
    return 0.25 * slope * slope + _dual(y, margin, slope, parameter)


class SquaredHinge(Loss, name="squared_hinge"):
    routine = sum_of_rows(_squared_terms, _squared_dual)
    smoothness = 2.0
    piecewise = True

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._mean()])

    def damped_curvature(self, margins: Array, terms: Terms, damping: float) -> Array:
        return terms.curvature + damping * self.weights

    def dual_room(self, terms: Terms) -> Array:
        return np.abs(terms.slopes)
