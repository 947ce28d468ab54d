"""The logistic loss, log(1 + exp(-y m))."""

import math

import numpy as np
from scipy.special import expit

from ..runtime import Array
from . import pointwise
from .base import ABSENT
from .family import Family, RowStatistics
from .links import LOGIT
from .multinomial import Multinomial


class Logistic(Family, name="log_loss"):
    formulas = pointwise.Logistic
    has_dual_ascent = True
    multiclass = Multinomial
    smoothness = 0.25
    needs_overlap = True
    link = LOGIT

    def best_constant(self, offset: Array | None) -> Array:
        positive = self.targets > 0
        masses = self.weights @ positive, self.weights @ ~positive
        odds = (masses[0] or ABSENT) / (masses[1] or ABSENT)
        return self._beside(offset, math.log(odds))

    def variance(self, means: Array) -> Array:
        return means * (1 - means)

    def half_deviances(self, means: Array) -> Array:
        return -np.log(np.where(self.targets > 0, means, 1 - means))

    def deviances(self, raw_prediction: Array) -> Array:
        return 2 * np.logaddexp(0, -self.targets * raw_prediction)

    def log_likelihood(
        self, raw_prediction: Array, weights: Array, counted: bool
    ) -> float:
        return -float(weights @ self.deviances(raw_prediction)) / 2

    def row_statistics(self, raw_prediction: Array) -> RowStatistics:
        # From the margins, as one less a mean would lose its digits.
        margins = np.minimum(self.targets * raw_prediction, 700)
        misses, variances = expit(-margins), expit(margins) * expit(-margins)
        odds = np.exp(np.minimum(-margins, 700))
        return RowStatistics(-self.targets * misses, variances, variances, odds)
