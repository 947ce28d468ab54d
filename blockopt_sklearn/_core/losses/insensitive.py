"""For support vector regression: max(0, |y - m| - epsilon), and its square."""

import math

import numpy as np
from scipy.optimize import brentq

from ..runtime import Array
from . import pointwise
from .base import Loss, Tube


class _Insensitive(Loss):
    parameter_name = "epsilon"
    of_residual = True

    @property
    def tube(self) -> Tube:
        return Tube(self.parameter, not self.nonsmooth, is_one_sided=False)

    def best_constant(self, offset: Array | None) -> Array:
        def slope(intercept: float) -> float:
            constant = np.full((1, self.weights.size), intercept)
            return float(self.evaluate(constant).loss_gradient.sum())

        low, high = self.targets.min(), self.targets.max()
        if low == high:
            return np.array([low])
        precision = 1e-15 * (high - low)
        return np.array([brentq(slope, low, high, xtol=precision, maxiter=500)])


class Insensitive(_Insensitive, name="epsilon_insensitive"):
    formulas = pointwise.Insensitive
    smoothness = math.inf
    nonsmooth = True

    def dual_excess(self, dual: Array) -> float:
        return float(np.abs(dual * self.inverse_weights).max())


class SquaredInsensitive(_Insensitive, name="squared_epsilon_insensitive"):
    formulas = pointwise.SquaredInsensitive
    smoothness = 2.0
    piecewise = True
