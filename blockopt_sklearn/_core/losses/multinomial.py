"""The multinomial loss, log(sum_k exp(m_k)) - m_y."""

import math

import numpy as np

from ..runtime.jit import Array, inline
from ..runtime.routines import Routine
from ..runtime.vectormath import exp, log, log1p_unit, x_log_x
from .base import ABSENT, Loss, Terms
from .contrasts import bend_rows
from .rows import DUAL, SLACK, TERMS

#: At full damping, probabilities move this share of the way to the labels.
_TOWARDS_LABELS = 0.3


@inline
def _terms(
    count: int, n_outputs: int, stride: int, targets: Array, weights: Array,
    margins: Array, slopes: Array, shares: Array,
) -> float:  # fmt: skip
    """Go class by class, which vectorises. Two rows of ``slopes`` are work space."""
    total = 0.0
    for i in range(count):
        slopes[i], slopes[stride + i] = margins[i], 0.0
    for k in range(1, n_outputs):
        for i in range(count):
            margin = margins[k * stride + i]
            slopes[i] = margin if margin > slopes[i] else slopes[i]
    for k in range(n_outputs):
        for i in range(count):
            shares[k * stride + i] = share = exp(margins[k * stride + i] - slopes[i])
            slopes[stride + i] += 0.0 if targets[i] == k else share
    for i in range(count):
        own, others = int(targets[i]) * stride + i, slopes[stride + i]
        lead, normaliser = slopes[i] - margins[own], others + shares[own]
        near_one = lead == 0.0 and others <= 1.0  # its logarithm would lose digits
        total += weights[i] * (
            log1p_unit(others) if near_one else log(normaliser) + lead
        )
        slopes[i] = weights[i] / normaliser
        slopes[stride + i] = -others * slopes[i]
    for k in range(n_outputs):
        for i in range(count):
            shares[k * stride + i] *= slopes[i]
    for turn in range(n_outputs):
        k = (turn + 2) % n_outputs
        for i in range(count):
            own_slope, share = slopes[stride + i], shares[k * stride + i]
            slopes[k * stride + i] = own_slope if targets[i] == k else share
    return total


def _run(
    task: int, count: int, n_outputs: int, stride: int, parameter: float,
    targets: Array, weights: Array, margins: Array, first: Array, second: Array,
) -> float:  # fmt: skip
    total, end = 0.0, n_outputs * stride
    if task == DUAL:
        for k in range(n_outputs):
            for i in range(count):
                dual = first[k * stride + i]
                chance = dual * second[i] + (1.0 if targets[i] == k else 0.0)
                value = weights[i] * x_log_x(chance) - dual * margins[k * stride + i]
                total += value if chance >= -SLACK else math.inf
        return total
    if task == TERMS:
        return _terms(
            count, n_outputs, stride, targets, weights, margins, first, second
        )
    for i in range(count):  # for the few rows of a batch; first and second may be one
        own, top, normaliser = int(targets[i]) * stride + i, margins[i], 0.0
        for place in range(i, end, stride):
            top = max(top, margins[place])
        for place in range(i, end, stride):
            second[place] = exp(margins[place] - top)
            normaliser += second[place]
        others = 0.0  # p - 1 would cancel in a confident row
        for place in range(i, end, stride):
            first[place] = second[place] = second[place] * (weights[i] / normaliser)
            others += 0.0 if place == own else first[place]
        first[own] = -others
    return total


class Multinomial(Loss):
    """Its ``curvature`` is the weighted probabilities."""

    routine = Routine(_run)
    smoothness = 0.5
    contrasts = needs_overlap = True

    def best_constant(self, offset: Array | None) -> Array:
        masses = np.bincount(self.targets.astype(np.intp), self.weights, self.n_outputs)
        logarithms = np.log(np.where(masses > 0, masses, ABSENT))
        return logarithms - logarithms[masses > 0].mean()

    def times_curvature(self, curvature: Array, margins: Array) -> Array:
        out = np.array(margins, order="C")
        bend_rows(np.ascontiguousarray(curvature), self.inverse_weights, 0, out)
        return out

    def damped_curvature(self, margins: Array, terms: Terms, damping: float) -> Array:
        return terms.curvature - _TOWARDS_LABELS * damping * terms.slopes

    def variances(self, curvature: Array) -> Array:
        return np.maximum(curvature * (1.0 - curvature * self.inverse_weights), 0.0)

    def row_curvature(self, curvature: Array) -> Array:
        return self.variances(curvature).max(axis=0)

    def local_smoothness(self, margins: Array, terms: Terms) -> Array:
        return 2.0 * self.row_curvature(terms.curvature)

    def mean_curvature(self, terms: Terms) -> float:
        shares = terms.curvature
        total = shares.sum() - np.vdot(shares * self.inverse_weights, shares)
        return max(float(total), 0.0) / self.n_outputs

    def separates(self, margins: Array) -> bool:
        own = margins[self.targets.astype(np.intp), np.arange(self.targets.size)]
        return bool((((margins >= own).sum(axis=0) == 1) | (self.weights == 0)).all())
