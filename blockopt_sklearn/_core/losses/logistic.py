"""The logistic loss, log(1 + exp(-y m))."""

import math

from ..runtime import Array
from . import pointwise
from .base import ABSENT, Loss
from .multinomial import Multinomial


class Logistic(Loss, name="log_loss"):
    formulas = pointwise.Logistic
    has_dual_step = True
    multiclass = Multinomial
    smoothness = 0.25
    needs_overlap = True

    def best_constant(self, offset: Array | None) -> Array:
        positive = self.targets > 0
        masses = self.weights @ positive, self.weights @ ~positive
        odds = (masses[0] or ABSENT) / (masses[1] or ABSENT)
        return self._beside(offset, math.log(odds))
