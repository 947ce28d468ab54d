"""The multinomial loss, log(sum_k exp(m_k)) - m_y."""

import numpy as np

from ..runtime.arrays import Array
from . import multi_output
from .base import ABSENT, Loss, Terms

#: At full damping, probabilities move this share of the way to the labels.
_TOWARDS_LABELS = 0.3


class Multinomial(Loss):
    """Its ``curvature`` is the weighted probabilities."""

    formulas = multi_output.Multinomial
    smoothness = 0.5
    contrasts = needs_overlap = True

    def best_constant(self, offset: Array | None) -> Array:
        masses = np.bincount(self.targets.astype(np.intp), self.weights, self.n_outputs)
        logarithms = np.log(np.where(masses > 0, masses, ABSENT))
        return logarithms - logarithms[masses > 0].mean()

    def times_curvature(self, curvature: Array, raw_step: Array) -> Array:
        out = np.array(raw_step, order="C")
        multi_output.times_multinomial_hessian(curvature, self.inverse_weights, out)
        return out

    def damped_curvature(
        self, raw_prediction: Array, terms: Terms, damping: float
    ) -> Array:
        return terms.curvature - _TOWARDS_LABELS * damping * terms.loss_gradient

    def variances(self, curvature: Array) -> Array:
        return np.maximum(curvature * (1.0 - curvature * self.inverse_weights), 0.0)

    def row_curvature(self, curvature: Array) -> Array:
        return self.variances(curvature).max(axis=0)

    def local_smoothness(self, raw_prediction: Array, terms: Terms) -> Array:
        return 2.0 * self.row_curvature(terms.curvature)

    def mean_curvature(self, terms: Terms) -> float:
        shares = terms.curvature
        total = shares.sum() - np.vdot(shares * self.inverse_weights, shares)
        return max(float(total), 0.0) / self.n_outputs

    def separates(self, raw_prediction: Array) -> bool:
        own = raw_prediction[self.targets.astype(np.intp), np.arange(self.targets.size)]
        return bool(
            (((raw_prediction >= own).sum(axis=0) == 1) | (self.weights == 0)).all()
        )
