"""The Poisson loss, exp(m) - y m."""

import math

import numpy as np
from scipy.special import xlogy

from ..runtime import Array
from . import pointwise
from .base import ABSENT
from .family import PowerFamily
from .links import LOG


class Poisson(PowerFamily, name="poisson"):
    formulas = pointwise.Poisson
    smoothness = math.inf
    link, power, has_dispersion = LOG, 1.0, False

    def saturated(self) -> float:
        return float(self.weights @ (self.targets - xlogy(self.targets, self.targets)))

    def best_constant(self, offset: Array | None) -> Array:
        constant = math.log(self._mean() or ABSENT)
        return np.array(
            [constant - (0 if offset is None else self.log_sums(offset)[1])]
        )
