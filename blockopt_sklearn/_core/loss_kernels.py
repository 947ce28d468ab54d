"""Each loss's value and derivatives, as compiled code.

Margins have a row for each output. Only the multinomial loss has more than one.
"""

import math
from typing import NamedTuple

import numpy as np

from .jit import Array, inline, kernel, unsigned
from .vectormath import exp, log1p_unit, x_log_x

(
    SQUARED,
    LOGISTIC,
    MULTINOMIAL,
    POISSON,
    SQUARED_HINGE,
    HUBER,
    SIGMOID,
    CAUCHY,
    HINGE,
    QUANTILE,
) = np.arange(10, dtype=np.int64)


class Rows(NamedTuple):
    """A loss on some rows: what a kernel needs to differentiate it."""

    kind: int
    parameter: float
    targets: Array
    weights: Array


@inline
def _logistic(y: float, margin: float) -> tuple[float, float, float]:
    signed = y * margin
    small = exp(-abs(signed))
    large_share = 1.0 / (1.0 + small)
    wrong = small * large_share if signed > 0.0 else large_share
    value = log1p_unit(small) - (signed if signed < 0.0 else 0.0)
    return value, -y * wrong, small * large_share * large_share


@inline
def _other(
    kind: int, parameter: float, y: float, margin: float
) -> tuple[float, float, float]:
    """Return value, slope and curvature; for a nonconvex loss, a bound on the last."""
    residual = margin - y
    if kind == SQUARED:
        return 0.5 * residual * residual, residual, 1.0
    if kind == POISSON:
        mean = exp(margin)
        return mean - y * margin, mean - y, mean
    if kind == HUBER:
        slope = min(max(residual, -parameter), parameter)
        return (
            slope * (residual - 0.5 * slope),
            slope,
            1.0 if slope == residual else 0.0,
        )
    if kind == CAUCHY:
        square = (residual / parameter) * (residual / parameter)
        value = 0.5 * parameter * parameter * math.log1p(square)
        return value, residual / (1.0 + square), 1.0 / (1.0 + square)
    if kind == QUANTILE:
        slope = 1.0 - parameter if residual > 0.0 else -parameter
        return slope * residual, slope, 0.0
    if kind == SIGMOID:
        wrong = 1.0 / (1.0 + exp(y * margin))
        return wrong, -y * wrong * (1.0 - wrong), wrong * (1.0 - wrong)
    shortfall = max(1.0 - y * margin, 0.0)
    inside = 1.0 if shortfall > 0.0 else 0.0
    if kind == HINGE:
        return shortfall, -y * inside, 0.0
    return shortfall * shortfall, -2.0 * y * shortfall, 2.0 * inside


@inline
def _softmax(rows: Rows, margins: Array, i: int, shares: Array) -> tuple[float, float]:
    """Write row i's weighted probabilities; return its top margin and normaliser."""
    top = margins[0, i]
    for k in range(1, margins.shape[0]):
        top = max(top, margins[k, i])
    total = 0.0
    for k in range(margins.shape[0]):
        shares[k, i] = exp(margins[k, i] - top)
        total += shares[k, i]
    factor = rows.weights[i] / total
    for k in range(margins.shape[0]):
        shares[k, i] *= factor
    return top, total


@kernel
def loss_terms(rows: Rows, margins: Array, slopes: Array, curvature: Array) -> float:
    """Return the weighted loss, and write its weighted derivatives in the margins.

    The multinomial Hessian of a row is diag(c) - c c' / weight, for ``curvature`` c.
    """
    total = 0.0
    targets, weights = rows.targets, rows.weights
    if rows.kind == MULTINOMIAL:
        for i in range(targets.size):
            top, normaliser = _softmax(rows, margins, i, curvature)
            label = int(targets[i])
            total += weights[i] * (math.log(normaliser) + (top - margins[label, i]))
            others = 0.0  # p - 1 would cancel in a confident row
            for k in range(margins.shape[0]):
                slopes[k, i] = curvature[k, i]
                others += 0.0 if k == label else curvature[k, i]
            slopes[label, i] = -others
    elif rows.kind == LOGISTIC:
        for i in range(unsigned(targets.size)):
            value, slope, bend = _logistic(targets[i], margins[0, i])
            total += weights[i] * value
            slopes[0, i], curvature[0, i] = weights[i] * slope, weights[i] * bend
    elif rows.kind == POISSON:
        for i in range(unsigned(targets.size)):
            mean = exp(margins[0, i])
            total += weights[i] * (mean - targets[i] * margins[0, i])
            slopes[0, i] = weights[i] * (mean - targets[i])
            curvature[0, i] = weights[i] * mean
    else:
        for i in range(unsigned(targets.size)):
            value, slope, bend = _other(
                rows.kind, rows.parameter, targets[i], margins[0, i]
            )
            total += weights[i] * value
            slopes[0, i], curvature[0, i] = weights[i] * slope, weights[i] * bend
    return total


@kernel
def loss_slopes(rows: Rows, count: int, margins: Array, slopes: Array) -> None:
    """Write the weighted first derivatives of the first ``count`` rows."""
    targets, weights = rows.targets, rows.weights
    if rows.kind == MULTINOMIAL:
        for i in range(count):
            _softmax(rows, margins, i, slopes)
            slopes[int(targets[i]), i] -= weights[i]
    elif rows.kind == LOGISTIC:
        for i in range(unsigned(count)):
            slopes[0, i] = weights[i] * _logistic(targets[i], margins[0, i])[1]
    elif rows.kind == SQUARED:
        for i in range(unsigned(count)):
            slopes[0, i] = weights[i] * (margins[0, i] - targets[i])
    else:
        for i in range(unsigned(count)):
            terms = _other(rows.kind, rows.parameter, targets[i], margins[0, i])
            slopes[0, i] = weights[i] * terms[1]


@kernel
def logistic_conjugate(rows: Rows, inverse_weights: Array, dual: Array) -> float:
    """Return the weighted sum of the conjugates; infinite outside their domain."""
    total = outside = 0.0
    for i in range(unsigned(dual.size)):
        wrong = -rows.targets[i] * dual[i] * inverse_weights[i]
        outside += 0.0 if abs(wrong - 0.5) <= 0.5 + 1e-14 else 1.0
        total += rows.weights[i] * (x_log_x(wrong) + x_log_x(1.0 - wrong))
    return math.inf if outside else total
