"""The multinomial loss, log(sum_k exp(m_k)) - m_y."""

import numpy as np

from ..runtime import Array
from . import multi_output
from .base import ABSENT, Loss, Terms


class Multinomial(Loss):
    """Its ``curvature`` is the weighted probabilities."""

    formulas = multi_output.Multinomial
    smoothness = 0.5
    contrasts = needs_overlap = has_dual_ascent = True

    def best_constant(self, offset: Array | None) -> Array:
        masses = np.bincount(self.targets.astype(np.intp), self.weights, self.n_outputs)
        logarithms = np.log(np.where(masses > 0, masses, ABSENT))
        return logarithms - logarithms[masses > 0].mean()

    def variances(self, curvature: Array) -> Array:
        return np.maximum(curvature * (1.0 - curvature * self.inverse_weights), 0.0)

    def row_curvature(self, curvature: Array) -> Array:
        return self.variances(curvature).max(axis=0)

    def local_smoothness(self, raw_prediction: Array, terms: Terms) -> Array:
        return 2.0 * self.row_curvature(terms.curvature)

    def separates(self, raw_prediction: Array) -> bool:
        own = raw_prediction[self.targets.astype(np.intp), np.arange(self.targets.size)]
        return bool(
            (((raw_prediction >= own).sum(axis=0) == 1) | (self.weights == 0)).all()
        )
