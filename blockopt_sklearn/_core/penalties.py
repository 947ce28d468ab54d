"""The one penalty: a weighted elastic net, with optional groups and positivity.

With v = scale * w, for a coefficient matrix w that has a row for each output,

    sum_j weights_j (l1 |v_j| + l2 / 2 v_j^2)  +  group * sum_u unit_weights_u |v_u|

A *unit* u is a run of adjacent columns that enters and leaves the model together:
a group, or else one feature. ``scale`` makes the form survive a change of variables.
"""

import math
from typing import NamedTuple

import numpy as np

from .jit import Array, inline, kernel, unsigned


class Penalty(NamedTuple):
    """Strengths, and where they apply. ``weights`` are constant within a unit."""

    l1: float
    l2: float
    group: float
    weights: Array
    scale: Array
    #: Unit u covers the columns from ``bounds[u]`` to ``bounds[u + 1]``.
    bounds: Array
    unit_weights: Array
    #: This many leading columns may not be negative.
    n_positive: int

    @property
    def n_units(self) -> int:
        return self.bounds.size - 1

    @property
    def sparsifies(self) -> bool:
        return self.l1 > 0 or self.group > 0

    @property
    def is_zero(self) -> bool:
        return not (self.sparsifies or self.l2 > 0) or not self.weights.any()

    def times(self, alpha: float) -> "Penalty":
        """Return the penalty with all its strengths multiplied."""
        return Penalty(alpha * self.l1, alpha * self.l2, alpha * self.group, *self[3:])

    def as_strong_as(self, other: "Penalty") -> "Penalty":
        """Return the penalty with another's strengths."""
        return Penalty(other.l1, other.l2, other.group, *self[3:])

    def least_ridge(self, n_features: int) -> float:
        """Return the least curvature that the ridge gives any feature."""
        if self.l2 == 0:
            return 0.0
        return self.l2 * float((self.weights * self.scale**2)[:n_features].min())

    def standardised(self, variance: Array) -> "Penalty":
        """Return the penalty on coefficients times their columns' deviations."""
        return self._replace(scale=np.sqrt(variance + (variance == 0)))

    def columns_of(self, units: Array) -> Array:
        """Return the columns that the given units cover."""
        if self.n_units == self.weights.size:
            return units
        starts = self.bounds[units]
        sizes = self.bounds[units + 1] - starts
        return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(
            sizes.sum()
        )

    def units_with(self, marked: Array) -> Array:
        """Return a mask of the units that have a marked column."""
        if self.n_units == self.weights.size:
            return marked
        return np.logical_or.reduceat(marked, self.bounds[:-1])

    def restrict(self, units: Array) -> "Penalty":
        """Return the penalty on some units, in ascending order."""
        columns = self.columns_of(units)
        bounds = np.zeros(units.size + 1, np.int64)
        np.cumsum(self.bounds[units + 1] - self.bounds[units], out=bounds[1:])
        return Penalty(
            *self[:3],
            self.weights[columns],
            self.scale[columns],
            bounds,
            self.unit_weights[units],
            int(np.searchsorted(columns, self.n_positive)),
        )

    def on_design(self, scale: Array | None, intercept: bool) -> "Penalty":
        """Return the penalty on scaled columns, followed by a free intercept."""
        weights, bounds, unit_weights = self.weights, self.bounds, self.unit_weights
        # A column of scale zero has no gradient, so any positive factor will do.
        scale = self.scale if scale is None else self.scale * (scale + (scale == 0))
        if intercept:
            weights = np.concatenate((weights, _ZERO))
            scale = np.concatenate((scale, _ONE))
            bounds = np.concatenate((bounds, bounds[-1:] + 1))
            unit_weights = np.concatenate((unit_weights, _ZERO))
        return Penalty(*self[:3], weights, scale, bounds, unit_weights, self.n_positive)


_ZERO, _ONE = np.zeros(1), np.ones(1)


def used_columns(coef: Array) -> Array:
    """Return a mask of the columns that have a nonzero coefficient."""
    return coef[0] != 0 if len(coef) == 1 else np.asarray(coef.any(axis=0))


def make_penalty(
    n_features: int,
    l1_ratio: float,
    *,
    sizes: Array | None = None,
    sparse_ratio: float = 0.0,
    weights: Array | None = None,
    positive: bool = False,
) -> Penalty:
    """Return the penalty for alpha = 1. ``weights`` go by unit, as ``sizes`` do."""
    ones = np.ones(n_features)
    l1, l2, n_positive = float(l1_ratio), 1.0 - l1_ratio, n_features if positive else 0
    if sizes is None:
        weights = ones if weights is None else weights
        bounds = np.arange(n_features + 1, dtype=np.int64)
        return Penalty(l1, l2, 0.0, weights, ones, bounds, weights, n_positive)
    weights = np.ones(sizes.size) if weights is None else weights
    return Penalty(
        l1 * sparse_ratio,
        l2,
        l1 * (1.0 - sparse_ratio),
        np.repeat(weights, sizes),
        ones,
        np.concatenate(([0], np.cumsum(sizes))).astype(np.int64),
        weights * np.sqrt(sizes),
        n_positive,
    )


@inline
def shrink(value: float, threshold: float, positive: bool) -> float:
    """Soft-threshold a value; with ``positive``, also clip it at zero."""
    if value > threshold:
        return value - threshold
    return value + threshold if value < -threshold and not positive else 0.0


@kernel
def group_shrink(penalty: Penalty, coef: Array, unit: int, step: float) -> None:
    """Finish the proximal step of a group that is already soft-thresholded.

    With unequal scales there is no closed form: the new norm solves a secular
    equation, on which Newton's method rises monotonically from zero.
    """
    low, high = penalty.bounds[unit], penalty.bounds[unit + 1]
    threshold = step * penalty.group * penalty.unit_weights[unit]
    ridge = step * penalty.l2 * penalty.weights[low]
    norm = 0.0
    for _ in range(60):
        total = derivative = 0.0
        for k in range(coef.shape[0]):
            for j in range(low, high):
                square = penalty.scale[j] * penalty.scale[j]
                inverse = 1.0 / (norm * (1.0 + ridge * square) + threshold * square)
                term = penalty.scale[j] * coef[k, j] * inverse
                total += term * term
                derivative += term * term * (1.0 + ridge * square) * inverse
        if not total > 1.0 + 1e-15:
            break
        norm += total * (math.sqrt(total) - 1.0) / derivative
    for k in range(coef.shape[0]):
        for j in range(low, high):
            square = penalty.scale[j] * penalty.scale[j]
            coef[k, j] *= norm / (norm * (1.0 + ridge * square) + threshold * square)


@kernel
def prox(penalty: Penalty, coef: Array, first: int, last: int, step: float) -> None:
    """Replace the units from ``first`` to ``last`` by their proximal point."""
    l1, l2 = step * penalty.l1, step * penalty.l2
    grouped = penalty.group > 0.0
    weights, scale, n_positive = (
        penalty.weights,
        penalty.scale,
        unsigned(penalty.n_positive),
    )
    for k in range(coef.shape[0]):
        row = coef[k]
        for j in range(unsigned(penalty.bounds[first]), unsigned(penalty.bounds[last])):
            weight = weights[j] * scale[j]
            value = shrink(row[j], l1 * weight, j < n_positive)
            row[j] = value if grouped else value / (1.0 + l2 * weight * scale[j])
    if grouped:
        for unit in range(first, last):
            if penalty.unit_weights[unit] > 0.0:
                group_shrink(penalty, coef, unit, step)


@kernel
def penalty_value(penalty: Penalty, coef: Array) -> float:
    """Return the penalty at feasible coefficients."""
    total = 0.0
    for k in range(coef.shape[0]):
        for j in range(unsigned(coef.shape[1])):
            size = abs(coef[k, j]) * penalty.scale[j]
            total += penalty.weights[j] * size * (penalty.l1 + 0.5 * penalty.l2 * size)
    if penalty.group > 0.0:
        for unit in range(penalty.bounds.size - 1):
            square = 0.0
            for k in range(coef.shape[0]):
                for j in range(penalty.bounds[unit], penalty.bounds[unit + 1]):
                    square += (coef[k, j] * penalty.scale[j]) ** 2
            total += penalty.group * penalty.unit_weights[unit] * math.sqrt(square)
    return total


@inline
def _pull(penalty: Penalty, gradient: float, j: int) -> float:
    """Return how hard the loss pulls a coefficient at zero in an allowed direction."""
    pull = -gradient if j < penalty.n_positive else abs(gradient)
    return pull / penalty.scale[j] if pull > 0.0 else 0.0


@inline
def _unit_excess(
    penalty: Penalty, gradient: Array, unit: int, threshold: float
) -> tuple[float, float, float]:
    """Return the sum, norm and maximum of a unit's pulls beyond a threshold."""
    total = square = largest = 0.0
    for k in range(gradient.shape[0]):
        for j in range(penalty.bounds[unit], penalty.bounds[unit + 1]):
            excess = max(_pull(penalty, gradient[k, j], j) - threshold, 0.0)
            total += excess
            square += excess * excess
            largest = max(largest, excess)
    return total, math.sqrt(square), largest


@kernel
def entry_scores(penalty: Penalty, gradient: Array, scores: Array) -> None:
    """Write, for each unit, the factor on the penalty that just holds it at zero.

    A unit at zero violates optimality if its score exceeds 1. Free units score 0.
    """
    if penalty.group == 0.0 and scores.size == gradient.shape[1]:
        for k in range(gradient.shape[0]):
            for j in range(unsigned(scores.size)):
                limit = penalty.l1 * penalty.weights[j] * penalty.scale[j]
                slope = gradient[k, j]
                pull = -slope if j < unsigned(penalty.n_positive) else abs(slope)
                score = pull / limit
                score = score if (limit > 0.0) & (pull > 0.0) else 0.0
                scores[j] = score if k == 0 or score > scores[j] else scores[j]
        return
    for unit in range(scores.size):
        l1 = penalty.l1 * penalty.weights[penalty.bounds[unit]]
        group = penalty.group * penalty.unit_weights[unit]
        score = 0.0
        # Newton's method on a convex, falling function of the score.
        for _ in range(60 if l1 + group > 0.0 else 0):
            total, norm, largest = _unit_excess(penalty, gradient, unit, score * l1)
            if group == 0.0:
                score = largest / l1
                break
            if not norm > score * group * (1.0 + 1e-15):
                break
            score += (norm - score * group) / (l1 * total / norm + group)
        scores[unit] = score


@kernel
def ridge_conjugate(penalty: Penalty, gradient: Array) -> float:
    """Return the conjugate at minus the gradient, over the penalised units; l2 > 0."""
    total = 0.0
    if penalty.group == 0.0:
        for k in range(gradient.shape[0]):
            for j in range(gradient.shape[1]):
                weight = penalty.weights[j]
                excess = _pull(penalty, gradient[k, j], j) - penalty.l1 * weight
                total += (
                    excess * excess / weight if weight > 0.0 and excess > 0.0 else 0.0
                )
    else:
        for unit in range(penalty.bounds.size - 1):
            weight = penalty.weights[penalty.bounds[unit]]
            norm = _unit_excess(penalty, gradient, unit, penalty.l1 * weight)[1]
            excess = norm - penalty.group * penalty.unit_weights[unit]
            total += excess * excess / weight if weight > 0.0 and excess > 0.0 else 0.0
    return total / (2.0 * penalty.l2)


@kernel
def level_outputs(penalty: Penalty, coef: Array) -> None:
    """Shift each column's coefficients alike, to where their penalty is least."""
    count, grouped = coef.shape[0], penalty.group > 0.0
    if grouped and (penalty.l1 > 0.0 or penalty.n_positive):
        return  # this would couple the columns
    for j in range(coef.shape[1]):
        l1, l2 = penalty.l1, 1.0 if grouped else penalty.l2 * penalty.scale[j]
        # Walk downhill from kink to kink.
        for _ in range(count + 1 if penalty.weights[j] > 0.0 else 0):
            pull, zeros, up, down = 0.0, 0, math.inf, math.inf
            for k in range(count):
                value = coef[k, j]
                pull += l2 * value + (math.copysign(l1, value) if value else 0.0)
                zeros += value == 0.0
                up = min(up, value) if value > 0.0 else up
                down = min(down, -value) if value < 0.0 else down
            bounded = j < penalty.n_positive
            pull = shrink(pull, (zeros + 1e-9) * l1, False)
            if pull == 0.0 or (bounded and zeros):
                break
            kink = (up if pull > 0.0 else down) if l1 > 0.0 or bounded else math.inf
            length = min(abs(pull) / (count * l2), kink)
            for k in range(count):
                coef[k, j] -= math.copysign(length, pull)
            if length < kink:
                break
